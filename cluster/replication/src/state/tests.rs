use std::sync::Arc;

use enumd_config::commands::{Liveness, Script};
use enumd_config::{Entity, EntityKind, Number};
use enumd_numbers::{Change, Provenance, Record, Sorter, Summary, Target};

use super::*;
use crate::format::{FeedStep, Finish, Position};

#[derive(Default)]
pub(crate) struct System {
    pub state: State,
    pub term: u64,
}

pub(super) fn number(digits: u64) -> Number {
    digits.to_string().parse().unwrap()
}

pub(super) fn change(digits: u64, rn: Option<&str>) -> Change {
    let record = |id: &str| Record {
        entity: Some(Entity { kind: EntityKind::Rn, id: id.parse().unwrap() }),
        label_set: None,
    };
    Change { target: Target::Number(number(digits)), record: rn.map(record) }
}

pub(crate) fn port(digits: u64, rn: Option<&str>) -> Operation {
    Operation::Port { changes: vec![change(digits, rn)], feed: None }
}

fn follow(file: &str) -> Operation {
    let feed = Some(FeedStep { feed: "default".into(), file: file.into(), checksum: 1 });
    Operation::Port { changes: vec![change(12025550199, Some("1"))], feed }
}

impl System {
    /// A state with something of every kind in it.
    pub(crate) fn busy() -> Self {
        let mut system = Self::default();
        system.run(system.edit("ent-enum-acl:ipaddr=10.1.*.*\nent-card:loc=1101")).unwrap();
        system.run(follow("a.csv")).unwrap();
        system.stage(12025550100..12025550110, "12");
        system.run(port(12025550101, None)).unwrap();
        system
    }

    /// The same in format 2, with a history and pending changes.
    pub(crate) fn busy_with_time() -> Self {
        let mut system = Self::busy();
        system.run(Operation::RaiseFormat(Format::V2)).unwrap();
        system.run(system.edit("chg-enumopts:histrows=64")).unwrap();
        for nth in 0..6 {
            system.run(port(12025550100 + nth % 3, Some(&nth.to_string()))).unwrap();
        }
        system
            .run(Operation::Schedule { at_ms: 99, changes: vec![change(12025550101, Some("4"))] })
            .unwrap();
        system
    }

    pub(crate) fn entry(&self, operation: Operation) -> Entry {
        let index = self.state.applied.last.map_or(0, |last| last.index + 1);
        let proposal =
            Proposal { id: index.into(), at_ms: index, author: "test".into(), operation };
        Entry {
            position: Position { term: self.term, leader: 1, index },
            payload: Payload::Proposal(Arc::new(proposal)),
        }
    }

    pub(crate) fn edit(&self, script: &str) -> Operation {
        let new = Script::parse(script)
            .unwrap()
            .run(self.state.tables(), &Liveness::default())
            .unwrap()
            .tables;
        self.state.edit_to(&new, script.into())
    }

    pub(super) fn run(&mut self, operation: Operation) -> ProposalResult {
        self.state.apply(&self.entry(operation)).unwrap()
    }

    /// Begins a load and stages these numbers, each chunk twice over.
    fn stage(&mut self, numbers: std::ops::Range<u64>, rn: &str) -> Finish {
        self.run(Operation::BeginLoad { description: "file".into() }).unwrap();
        let load = self.state.main().load.as_ref().unwrap().id;
        let mut sorter = Sorter::new(&std::env::temp_dir());
        numbers.for_each(|digits| sorter.push(change(digits, Some(rn))).unwrap());
        let mut chunks = 0;
        for chunk in sorter.finish().unwrap() {
            let operation = Operation::Chunk { load, sequence: chunks, chunk: chunk.unwrap() };
            self.run(operation.clone()).unwrap();
            self.run(operation).unwrap();
            chunks += 1;
        }
        Finish { load, chunks, replace: true, force: false, dry_run: false, feed: None }
    }

    pub(super) fn rn(&self, digits: u64) -> Option<String> {
        Some(self.state.numbers().find(number(digits))?.record.entity?.id.to_string())
    }
}

#[test]
fn a_proposal_that_is_committed_twice_takes_effect_once() {
    let mut system = System::default();
    let first = system.entry(port(12025550101, Some("1")));
    let outcome = system.state.apply(&first);
    system.run(port(12025550101, Some("2"))).unwrap();
    assert_eq!(system.state.apply(&first), outcome);
    assert_eq!((system.rn(12025550101).as_deref(), system.state.level()), (Some("2"), 2));
}

#[test]
fn refusals_leave_the_level_alone() {
    let mut system = System::default();
    let one = system.edit("chg-enumopts:ttl=1");
    let other = system.edit("chg-enumopts:ttl=2");
    system.run(one).unwrap();
    assert_eq!(system.run(other), Err(Refusal::Stale));
    assert!(matches!(
        system.run(Operation::Delete(Target::Number(number(12025550101)))),
        Err(Refusal::NotFound(_))
    ));
    assert_eq!((system.state.level(), system.state.tables().options.ttl), (1, 1));
}

#[test]
fn a_load_shows_only_when_it_is_finished_and_ports_made_meanwhile_outlive_it() {
    let mut system = System::default();
    system.run(port(12025550102, Some("1"))).unwrap();
    let finish = system.stage(12025550100..12025550110, "2");
    system.run(port(12025550101, Some("3"))).unwrap();
    system.run(port(12025550150, Some("3"))).unwrap();
    system.run(port(12025550102, None)).unwrap();
    assert!(matches!(
        system.run(Operation::BeginLoad { description: String::new() }),
        Err(Refusal::Busy(_))
    ));
    assert_eq!((system.rn(12025550100), system.state.level()), (None, 4));

    let receipt = system.run(Operation::FinishLoad(finish)).unwrap();
    assert_eq!(
        receipt,
        Receipt { level: 5, summary: Summary { added: 8, changed: 0, deleted: 0, unchanged: 3 } }
    );
    let served =
        [12025550100, 12025550101, 12025550102, 12025550150].map(|digits| system.rn(digits));
    assert_eq!(served.each_ref().map(Option::as_deref), [Some("2"), Some("3"), None, Some("3")]);
}

#[test]
fn a_replacement_that_drops_over_a_tenth_needs_force() {
    let mut system = System::default();
    let mut replace = |end, force, dry_run| {
        let finish = Finish { force, dry_run, ..system.stage(12025550100..end, "1") };
        let outcome =
            system.run(Operation::FinishLoad(finish)).map(|receipt| receipt.summary.deleted);
        assert!(system.state.main().load.is_none());
        (outcome, system.state.numbers().numbers())
    };
    assert_eq!(replace(12025550200, false, false), (Ok(0), 100));
    assert!(matches!(
        replace(12025550189, false, false),
        (Err(Refusal::DropsTooMany { dropped: 11, held: 100, .. }), 100)
    ));
    assert_eq!(replace(12025550190, false, true), (Ok(10), 100));
    assert_eq!(replace(12025550110, true, false), (Ok(90), 10));
}

#[test]
fn a_replacement_that_drops_one_large_block_needs_force() {
    let mut system = System::default();
    let finish = system.stage(12025550100..12025550200, "1");
    system.run(Operation::FinishLoad(finish)).unwrap();
    let [start, end] = ["447700900000", "447700900999"].map(|digits| digits.parse().unwrap());
    let target = Target::Block(enumd_config::Block::new(start, end).unwrap());
    let record = Some(Record { entity: None, label_set: None });
    system.run(Operation::Port { changes: vec![Change { target, record }], feed: None }).unwrap();
    let finish = Finish { force: false, ..system.stage(12025550100..12025550200, "1") };
    let refusal = system.run(Operation::FinishLoad(finish)).unwrap_err();
    assert!(matches!(refusal, Refusal::DropsTooMany { dropped: 1000, held: 1100, .. }));
}

#[test]
fn only_a_load_that_is_large_beside_the_database_calls_for_a_snapshot() {
    let mut system = System::default();
    let mut import = |numbers| {
        let finish = Finish { replace: false, ..system.stage(numbers, "1") };
        system.run(Operation::FinishLoad(finish)).unwrap();
        system.state.load_ended_at == system.state.applied.index()
    };
    assert!(import(12025550000..12025551000));
    assert!(!import(12025552000..12025552003));
}

#[test]
fn a_load_that_lacks_a_chunk_or_was_abandoned_changes_nothing() {
    let mut system = System::default();
    let finish = system.stage(12025550100..12025550110, "1");
    let short = Finish { chunks: finish.chunks + 1, ..finish };
    assert!(matches!(system.run(Operation::FinishLoad(short)), Err(Refusal::BadLoad(_))));
    let finish = system.stage(12025550100..12025550110, "1");
    system.run(Operation::AbandonLoad(finish.load)).unwrap();
    assert_eq!(system.run(Operation::FinishLoad(finish)), Err(Refusal::NoLoad));
    assert_eq!((system.state.level(), system.state.digest()), (0, State::default().digest()));
}

#[test]
fn a_feed_takes_each_file_once_and_in_order() {
    let mut system = System::default();
    system.run(follow("b.csv")).unwrap();
    assert_eq!(system.run(follow("b.csv")), Err(Refusal::FeedPassed("b.csv".into())));
    assert_eq!(system.run(follow("a.csv")), Err(Refusal::FeedPassed("b.csv".into())));
    assert_eq!(system.run(follow("c.csv")).unwrap().level, 2);
}

#[test]
fn the_digest_covers_tables_and_numbers_but_not_cards() {
    let mut system = System::default();
    let mut digest_after = |operation: &dyn Fn(&System) -> Operation| {
        system.run(operation(&system)).unwrap();
        system.state.digest()
    };
    let with_card = digest_after(&|system| system.edit("ent-card:loc=1101"));
    let with_option = digest_after(&|system| system.edit("chg-enumopts:ttl=1"));
    let with_number = digest_after(&|_| port(12025550101, Some("1")));
    assert!(
        with_card == State::default().digest()
            && with_option != with_card
            && with_number != with_option
    );
}

#[test]
fn the_format_rises_once_and_leaves_the_digest_alone() {
    let mut system = System::busy();
    let level = system.state.level();
    let digest = system.state.digest();
    for format in [Format::V2, Format::V2, Format::V1] {
        system.run(Operation::RaiseFormat(format)).unwrap();
    }
    let state = &system.state;
    assert_eq!((state.format(), state.level(), state.digest()), (Format::V2, level + 1, digest));
}

/// Cards of different releases compare these digests, so they never change.
#[test]
fn a_row_that_format_1_cannot_hold_needs_format_2_and_comes_back_whole() {
    const PROFILES: &str = "ent-enum-prof:prn=a\nent-enum-prof:prn=b:sparm=sip:rrdomain=b.example";
    let mut digests = Vec::new();
    for (wide, narrow_again) in [
        (r#"chg-enum-prof:prn=a:uri="sip:+{dn}<;rn={rn}>@A\b""#, "chg-enum-prof:prn=a:uri=none"),
        (r#"chg-enum-prof:prn=a:regexp="!^\+(.*)$!tel:\1!""#, "chg-enum-prof:prn=a:regexp=none"),
        ("chg-enum-prof:prn=b:service=E2U+sip", "chg-enum-prof:prn=b:service=none"),
        ("chg-enum-prof:prn=b:order=5:preference=7", "chg-enum-prof:prn=b:order=10:pref=no"),
        ("ent-enum-profsel:entityid=1:prn3=a:prn10=b", "dlt-enum-profsel:entityid=1"),
        ("ent-enum-profsel:sdn=10000:edn=10009:prn5=b", "dlt-enum-profsel:sdn=10000"),
        ("ent-enum-suffix:domain=uk.example:cc=44", "dlt-enum-suffix:domain=uk.example"),
        ("ent-enum-suffix:domain=4.4.example", "dlt-enum-suffix:domain=4.4.example"),
        ("chg-enumopts:notfound=none", "chg-enumopts:notfound=default"),
    ] {
        let mut system = System::default();
        assert_eq!(system.edit(PROFILES).first_format(), Format::V1);
        system.run(system.edit(PROFILES)).unwrap();
        system.run(Operation::RaiseFormat(Format::V2)).unwrap();
        let before = system.state.digest();
        let meant = Script::parse(wide).unwrap().run(system.state.tables(), &Liveness::default());
        assert_eq!(system.edit(wide).first_format(), Format::V2, "{wide}");
        system.run(system.edit(wide)).unwrap();
        digests.push(system.state.digest());

        let mut snapshot = Vec::new();
        system.state.write_to(&mut snapshot).unwrap();
        let read = State::read_from(&mut &snapshot[..], Provenance::Unknown).unwrap();
        assert!(read.verify() && *read.tables() == meant.unwrap().tables, "{wide}");
        system.run(system.edit(narrow_again)).unwrap();
        assert_eq!(system.state.digest(), before, "{narrow_again}");
    }
    assert_eq!(
        digests,
        [
            0x9dffe9db09d03628,
            0xf04b6579fd2979ef,
            0x4218193588421f2,
            0x725a76b3ca360731,
            0xf466d1b5da536e1,
            0x9fc2fe82de2943ca,
            0x23dc9279baa0e83,
            0xf2dd0f6316719ccf,
            0xd608c0aa8efda7df
        ]
    );
}
