//! What the model test leaves out of layers: moves, loads that end together, deletions and formats.

use enumd_config::{Entity, EntityKind};
use enumd_numbers::{Change, Provenance, Sorter, Step, Target, Timed};

use super::tests::{System, change, number, port};
use super::*;
use crate::format::{Cancellation, FeedStep, Finish, codec};

const A: u64 = 12025550101;
const B: u64 = 12025550102;

fn name(text: &str) -> LayerName {
    text.parse().unwrap()
}

fn rn(id: &str) -> Entity {
    Entity { kind: EntityKind::Rn, id: id.parse().unwrap() }
}

impl System {
    /// `crm` wins over `main`.
    fn with_crm() -> Self {
        let mut system = Self::default();
        system.run(Operation::RaiseFormat(Format::V3)).unwrap();
        system.script("ent-enum-layer:layer=crm:rank=10");
        system
    }

    fn script(&mut self, script: &str) -> u64 {
        self.run(self.edit(script)).unwrap().level
    }

    fn in_crm(&mut self, operation: Operation) -> ProposalResult {
        self.run(operation.in_layer(&name("crm")))
    }

    fn restart(&mut self) {
        let mut bytes = Vec::new();
        self.state.write_to(&mut bytes).unwrap();
        let read = State::read_from(&mut &bytes[..], Provenance::Unknown).unwrap();
        self.state = State { format: self.state.format, ..read };
    }

    fn stage_in(&mut self, layer: &str, rows: &[Change]) -> Finish {
        self.run(Operation::BeginLoad { description: "file".into() }.in_layer(&name(layer)))
            .unwrap();
        let load = self.state.layer(&name(layer)).unwrap().load.as_ref().unwrap().id;
        let mut sorter = Sorter::new(&std::env::temp_dir());
        rows.iter().for_each(|row| sorter.push(*row).unwrap());
        let mut chunks = 0;
        for chunk in sorter.finish().unwrap() {
            self.run(Operation::Chunk { load, sequence: chunks, chunk: chunk.unwrap() }).unwrap();
            chunks += 1;
        }
        Finish { load, chunks, replace: true, force: false, dry_run: false, feed: None }
    }

    /// Gives `A` the routing number 1 in `crm`, until `end_ms`.
    fn port_until(&mut self, end_ms: u64) {
        let row = change(A, Some("1"));
        let finish = self.stage_in("crm", &[row]);
        let end =
            Timed { at_ms: end_ms, target: row.target, step: Step::Expire(row.record.unwrap()) };
        self.run(Operation::StageTimed { load: finish.load, first: 0, rows: vec![end] }).unwrap();
        self.run(Operation::FinishTimed { finish, timed: 1, at_ms: None }).unwrap();
    }

    fn rns(&self) -> [String; 2] {
        [A, B].map(|digits| self.rn(digits).unwrap_or("-".into()))
    }

    fn projected_rn(&self, at_ms: u64) -> Option<String> {
        let state = self.state.projected_at(at_ms, |_| Some(number(A).into()));
        Self { state, term: 0 }.rn(A)
    }
}

fn move_1_to_2(at_ms: Option<u64>) -> Operation {
    Operation::Move { from: rn("1"), to: rn("2"), at_ms }
}

#[test]
fn a_scheduled_move_takes_the_rows_of_its_own_time_and_layer_and_can_be_undone() {
    let mut system = System::with_crm();
    system.run(port(B + 1, Some("1"))).unwrap();
    system.in_crm(port(A, Some("1"))).unwrap();
    system.in_crm(move_1_to_2(Some(500))).unwrap();
    system.in_crm(port(B, Some("1"))).unwrap();
    system.restart();
    assert_eq!([499, 500].map(|at_ms| system.projected_rn(at_ms).unwrap()), ["1", "2"]);
    let crm = system.state.layer(&name("crm")).unwrap();
    let pending_for = |digits| crm.pending_for(Target::Number(number(digits)), 9).len();
    assert_eq!([B, B + 1].map(pending_for), [1, 0]);

    let level = system.run(Operation::Fire { until_ms: 500 }).unwrap().level;
    assert_eq!((system.rns(), system.rn(B + 1).unwrap()), (["2".into(), "2".into()], "1".into()));
    system.in_crm(Operation::Undo(level)).unwrap();
    assert_eq!(system.rns(), ["1", "1"]);
}

#[test]
fn a_cancelled_move_moves_nothing() {
    let mut system = System::with_crm();
    system.in_crm(port(A, Some("1"))).unwrap();
    let level = system.in_crm(move_1_to_2(Some(500))).unwrap().level;
    let cancelled = system.in_crm(Operation::Cancel(Cancellation::Level(level))).unwrap();
    system.run(Operation::Fire { until_ms: 500 }).unwrap();
    assert_eq!((cancelled.summary.deleted, system.rn(A).unwrap()), (1, "1".into()));
}

#[test]
fn a_moved_row_keeps_its_end_whether_the_move_is_scheduled_or_undone() {
    for (at_ms, is_undone) in [(None, false), (None, true), (Some(500), false), (Some(500), true)] {
        let mut system = System::with_crm();
        system.port_until(900);
        system.in_crm(move_1_to_2(at_ms)).unwrap();
        assert_eq!([899, 900].map(|at| system.projected_rn(at)), [Some("2".into()), None]);
        let level = system.run(Operation::Fire { until_ms: 500 }).unwrap().level;
        if is_undone {
            system.in_crm(Operation::Undo(level)).unwrap();
        }
        assert_eq!(system.rn(A).unwrap(), if is_undone { "1" } else { "2" });
        system.run(Operation::Fire { until_ms: 900 }).unwrap();
        assert_eq!(system.rn(A), None, "{at_ms:?} {is_undone}");
    }
}

#[test]
fn a_move_during_a_load_outlives_the_file() {
    let mut system = System::with_crm();
    system.in_crm(port(A, Some("1"))).unwrap();
    let finish = system.stage_in("crm", &[change(A, Some("1")), change(B, Some("3"))]);
    system.in_crm(move_1_to_2(None)).unwrap();
    system.run(Operation::FinishLoad(finish)).unwrap();
    assert_eq!(system.rns(), ["2", "3"]);
}

#[test]
fn loads_that_end_together_end_all_or_none() {
    let mut system = System::with_crm();
    system.run(port(B, Some("1"))).unwrap();
    for (rows_of_main, expected) in [(&[][..], ["-", "1"]), (&[change(B, Some("3"))], ["2", "3"])] {
        let of_crm = system.stage_in("crm", &[change(A, Some("2"))]);
        let finishes = vec![of_crm, system.stage_in("main", rows_of_main)];
        system.restart();
        let result = system.run(Operation::FinishLoads { finishes, at_ms: None });
        assert_eq!(matches!(result, Err(Refusal::DropsTooMany { .. })), rows_of_main.is_empty());
        assert_eq!((system.rns(), system.state.loads().count()), (expected.map(String::from), 0));
    }
}

#[test]
fn a_deleted_layer_loses_its_load_its_schedule_and_its_feeds_and_an_undo_brings_its_rows_back() {
    let mut system = System::with_crm();
    let feed = Some(FeedStep { feed: "crm".into(), file: "a.csv".into(), checksum: 1 });
    system.in_crm(Operation::Port { changes: vec![change(A, Some("1"))], feed }).unwrap();
    let feed = Some(FeedStep { feed: "crm".into(), file: "b.csv".into(), checksum: 2 });
    let into_main = system.run(Operation::Port { changes: vec![change(B, Some("1"))], feed });
    assert_eq!(into_main, Err(Refusal::FeedOfLayer("crm".into(), name("crm"))));
    system.in_crm(Operation::Schedule { at_ms: 500, changes: vec![change(B, Some("1"))] }).unwrap();
    let finish = system.stage_in("crm", &[change(B, Some("2"))]);
    let level = system.script("dlt-enum-layer:layer=crm");
    system.restart();
    assert_eq!(system.in_crm(port(A, None)), Err(Refusal::NoSuchLayer(name("crm"))));

    system.script("ent-enum-layer:layer=crm:rank=10");
    assert_eq!(system.run(Operation::FinishLoad(finish)), Err(Refusal::NoLoad));
    assert!(system.state.next_pending().is_none() && system.state.feeds().is_empty());
    assert_eq!(system.rns(), ["-", "-"]);
    system.in_crm(Operation::Undo(level)).unwrap();
    assert_eq!(system.rns(), ["1", "-"]);
}

#[test]
fn a_change_that_is_too_large_for_the_history_of_one_layer_leaves_the_undos_of_another() {
    let mut system = System::with_crm();
    system.script("chg-enumopts:histrows=16");
    let level = system.in_crm(port(A, Some("1"))).unwrap().level;
    let finish =
        system.stage_in("main", &Vec::from_iter((0..17).map(|nth| change(B + nth, Some("2")))));
    let too_large = system.run(Operation::FinishLoad(finish)).unwrap().level;
    assert_eq!(system.state.history_horizon().unwrap().level, too_large);
    system.in_crm(Operation::Undo(level)).unwrap();
    assert_eq!(system.rns(), ["-", "2"]);
}

#[test]
fn only_so_many_deleted_layers_are_kept() {
    let mut system = System::with_crm();
    for nth in 0..100 {
        system.script(&format!("ent-enum-layer:layer=l{nth}:rank=1"));
        system.script(&format!("dlt-enum-layer:layer=l{nth}"));
    }
    assert_eq!(system.state.deleted_layers.len(), enumd_config::tables::MAX_LAYERS);
}

#[test]
fn the_digest_tells_which_layer_has_a_row() {
    let [mut one, mut other] = [(); 2].map(|()| System::with_crm());
    one.run(port(A, Some("1"))).unwrap();
    other.in_crm(port(A, Some("1"))).unwrap();
    assert_ne!(one.state.digest(), other.state.digest());
}

#[test]
fn a_backup_for_an_older_release_stays_in_format_3_while_it_remembers_a_layer_or_has_a_move() {
    let format_for = |system: &System, reads| system.state.backup_for(reads).format();
    let mut system = System::with_crm();
    assert_eq!([Format::V1, Format::V2].map(|it| format_for(&system, it)), [Format::V3; 2]);
    system.script("dlt-enum-layer:layer=crm");
    assert_eq!(
        [Format::V1, Format::V2].map(|it| format_for(&system, it)),
        [Format::V1, Format::V3]
    );
    assert_eq!(system.state.backup_for(Format::V1).layers_ever().count(), 1);
    system.run(move_1_to_2(Some(500))).unwrap();
    assert_eq!(format_for(&system, Format::V1), Format::V3);
}

#[test]
fn an_operation_that_names_two_layers_is_not_decoded() {
    let once = port(A, None).in_layer(&name("a"));
    let twice = once.clone().in_layer(&name("b"));
    let decodes = |operation| codec::decode::<Operation>(&codec::encode(operation)).is_ok();
    assert_eq!([&once, &twice, &once].map(decodes), [true, false, true]);
}
