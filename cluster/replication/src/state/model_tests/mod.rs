//! Schedules, history, past answers and undo, beside a reference that keeps a whole copy of every level.
//!
//! The clock is virtual. Each run begins in Paris on the eve of a change to or from summer time, and
//! times are given as people there would write them.

mod reference;

use std::collections::BTreeSet;
use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_config::{Block, Digits, Entity, EntityKind, Time};
use enumd_numbers::{Change, Provenance, Record, Sorter, Step, Target, Timed};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use self::reference::{Reference, cells};
use super::State;
use super::tests::System;
use crate::format::{
    Cancellation, Finish, Format, Operation, Payload, Proposal, ProposalResult, Refusal,
};

const MINUTE_MS: u64 = 60_000;
const HOUR_MS: u64 = 60 * MINUTE_MS;
/// Summer time in Paris in 2027, from 28 March to 31 October, each at 01:00 UTC.
const SUMMER_MS: [u64; 2] = [1_806_195_600_000, 1_824_944_400_000];
/// The numbers in play. They have six digits, so that `maxdndigs=5` gives them other keys.
const NUMBERS: std::ops::Range<u64> = 100_095..100_107;
const PREFIXES: [u64; 4] = [1, 1000, 10_009, 10_010];

#[derive(Clone, Debug)]
enum Act {
    Port(Vec<Change>),
    /// The time is in minutes from now, by the clocks on the wall.
    Schedule(u64, Vec<Change>),
    Load {
        rows: Vec<Change>,
        replace: bool,
        timed: Vec<(u64, Target, Step)>,
        at: Option<u64>,
    },
    /// The dated rows of the last file come again, without the one at this index.
    RepeatedFile(usize),
    CancelTarget(Target),
    /// So many levels back.
    CancelLevel(u64),
    Undo(u64),
    Script(&'static str),
    Pass(u64),
    Restart,
}

fn digits(value: u64) -> Digits {
    Digits::from_value(value).unwrap()
}

fn record() -> impl Strategy<Value = Record> {
    let entity = |rn: u8| Entity { kind: EntityKind::Rn, id: rn.to_string().parse().unwrap() };
    option::weighted(0.9, 1..4_u8)
        .prop_map(move |rn| Record { entity: rn.map(entity), label_set: None })
}

fn point() -> impl Strategy<Value = Target> {
    prop_oneof![
        3 => NUMBERS.prop_map(|value| Target::Number(digits(value).number().unwrap())),
        1 => (0..PREFIXES.len()).prop_map(|nth| Target::Prefix(digits(PREFIXES[nth]))),
    ]
}

fn block() -> impl Strategy<Value = Target> {
    (NUMBERS, NUMBERS).prop_map(|(one, other)| {
        let [start, end] =
            [one.min(other), one.max(other)].map(|value| digits(value).number().unwrap());
        Target::Block(Block::new(start, end).unwrap())
    })
}

fn target() -> impl Strategy<Value = Target> {
    prop_oneof![3 => point(), 2 => block()]
}

fn change(target: impl Strategy<Value = Target>) -> impl Strategy<Value = Change> {
    (target, option::weighted(0.75, record()))
        .prop_map(|(target, record)| Change { target, record })
}

fn act() -> impl Strategy<Value = Act> {
    const SCRIPTS: [&str; 8] = [
        "chg-enumopts:ttl=1",
        "chg-enumopts:ttl=2:maxdndigs=5",
        "chg-enumopts:maxdndigs=15",
        "chg-enumopts:histrows=160",
        "chg-enumopts:histrows=48",
        "chg-enumopts:histrows=3",
        "chg-enumopts:histdays=1",
        "chg-enumopts:histdays=400:histrows=50000000",
    ];
    let minutes = || (0..12_u64).prop_map(|steps| 20 * steps);
    let step = prop_oneof![
        record().prop_map(Step::Set),
        Just(Step::Delete),
        record().prop_map(Step::Expire)
    ];
    let period =
        (minutes(), minutes(), target(), record()).prop_map(|(from, length, target, record)| {
            vec![
                (from, target, Step::Set(record)),
                (from + length + 20, target, Step::Expire(record)),
            ]
        });
    // A file has one block at most, so that the reference need not know how blocks cut each other.
    let rows = (vec(change(point()), 0..8), option::of(change(block())));
    let load = (
        rows,
        any::<bool>(),
        vec(prop_oneof![(minutes(), target(), step).prop_map(|row| vec![row]), period], 0..4)
            .prop_map(|rows| rows.concat()),
        option::weighted(0.3, minutes()),
    );
    prop_oneof![
        8 => vec(change(target()), 1..4).prop_map(Act::Port),
        4 => (minutes(), vec(change(target()), 1..4)).prop_map(|(at, changes)| Act::Schedule(at, changes)),
        3 => load.prop_map(|((mut rows, block), replace, timed, at)| {
            rows.extend(block);
            Act::Load { rows, replace, timed, at }
        }),
        2 => (0..6_usize).prop_map(Act::RepeatedFile),
        1 => target().prop_map(Act::CancelTarget),
        1 => (0..8_u64).prop_map(Act::CancelLevel),
        6 => (0..6_u64).prop_map(Act::Undo),
        1 => (0..SCRIPTS.len()).prop_map(|nth| Act::Script(SCRIPTS[nth])),
        6 => prop_oneof![8 => 1..45_u64, 1 => Just(1500)].prop_map(Act::Pass),
        1 => Just(Act::Restart),
    ]
}

struct Run {
    /// One card is restarted from its snapshot now and then, and the other never.
    cards: [System; 2],
    reference: Reference,
    now_ms: u64,
    began: u64,
    is_bounded: bool,
    last_timed: Vec<Timed>,
}

fn snapshot(state: &State) -> Vec<u8> {
    let mut bytes = Vec::new();
    state.write_to(&mut bytes).unwrap();
    bytes
}

impl Run {
    fn new(now_ms: u64) -> Self {
        let cards = [System::default(), System::default()];
        let reference = Reference::default();
        let last_timed = Vec::new();
        let mut run =
            Self { cards, reference, now_ms, began: now_ms, is_bounded: false, last_timed };
        run.commit(Operation::RaiseFormat(Format::V2)).unwrap();
        run.reference.commit(now_ms, "");
        run
    }

    fn state(&self) -> &State {
        &self.cards[0].state
    }

    fn author(&self) -> String {
        format!("user {}", self.state().level() / 3 % 2)
    }

    /// Each entry comes twice, as after a change of leader.
    fn commit(&mut self, operation: Operation) -> ProposalResult {
        let mut entry = self.cards[0].entry(operation);
        if let Payload::Proposal(proposal) = &mut entry.payload {
            *proposal = Arc::new(Proposal {
                at_ms: self.now_ms,
                author: self.author(),
                ..Proposal::clone(proposal)
            });
        }
        let [one, other] = self
            .cards
            .each_mut()
            .map(|card| card.state.apply(&entry).and(card.state.apply(&entry)));
        assert_eq!(one, other);
        one.unwrap()
    }

    /// Writes the local time in Paris so many minutes from now, and parses it. `None` if the clocks skip or repeat it.
    fn written_time(&self, minutes: u64) -> Option<u64> {
        let offset = |at_ms| {
            if (SUMMER_MS[0]..SUMMER_MS[1]).contains(&at_ms) { 2 * HOUR_MS } else { HOUR_MS }
        };
        let on_the_wall =
            (self.now_ms + offset(self.now_ms)) / MINUTE_MS * MINUTE_MS + minutes * MINUTE_MS;
        let meant = [HOUR_MS, 2 * HOUR_MS].map(|it| on_the_wall - it).into_iter();
        let meant = Vec::from_iter(meant.filter(|&at_ms| at_ms + offset(at_ms) == on_the_wall));
        let text = Time::from_ms(on_the_wall).to_string().replace('Z', " Europe/Paris");
        let read = text.parse().ok().map(Time::ms);
        assert_eq!(read, meant.first().copied().filter(|_| meant.len() == 1), "{text}");
        read
    }

    fn act(&mut self, act: Act) {
        self.now_ms += 7;
        let now_ms = self.now_ms;
        let author = self.author();
        let level = self.state().level();
        match act {
            Act::Port(changes) => {
                self.reference.port(now_ms, &author, &changes);
                self.commit(Operation::Port { changes, feed: None }).unwrap();
            }
            Act::Schedule(minutes, changes) => {
                let Some(at_ms) = self.written_time(minutes) else { return };
                self.reference.schedule(
                    now_ms,
                    &author,
                    changes.iter().map(|&it| Timed::new(at_ms, it)),
                );
                self.commit(Operation::Schedule { at_ms, changes }).unwrap();
            }
            Act::Load { rows, replace, timed, at } => {
                let timed = timed.into_iter().filter_map(|(minutes, target, step)| {
                    Some(Timed { at_ms: self.written_time(minutes)?, target, step })
                });
                let timed = Vec::from_iter(timed);
                let at_ms = at.and_then(|minutes| self.written_time(minutes));
                self.reference.load(now_ms, &author, (&rows, replace, at_ms), &timed);
                self.last_timed = timed.clone();
                self.load(&rows, replace, timed, at_ms);
            }
            Act::RepeatedFile(left_out) => {
                let rows = self.last_timed.iter().enumerate().filter(|(nth, _)| *nth != left_out);
                let timed = Vec::from_iter(rows.map(|(_, row)| *row));
                self.reference.load(now_ms, &author, (&[], false, None), &timed);
                self.load(&[], false, timed, None);
            }
            Act::CancelTarget(target) => {
                let cancelled = self.commit(Operation::Cancel(Cancellation::Target(target)));
                assert_eq!(
                    cancelled.map_or(0, |it| it.summary.deleted),
                    self.reference.cancel_target(now_ms, target)
                );
            }
            Act::CancelLevel(back) => {
                let level = level.saturating_sub(back);
                let cancelled = self.commit(Operation::Cancel(Cancellation::Level(level)));
                assert_eq!(cancelled.is_ok(), self.reference.cancel_level(now_ms, level));
            }
            Act::Undo(back) => self.undo(level.saturating_sub(back)),
            Act::Script(script) => {
                self.is_bounded |= script.contains("hist");
                self.commit(self.cards[0].edit(script)).unwrap();
                self.reference.options = self.state().tables().options.clone();
                self.reference.commit(now_ms, &author);
            }
            Act::Pass(minutes) => {
                self.now_ms += minutes * MINUTE_MS;
                self.reference.fire(self.now_ms);
                self.commit(Operation::Fire { until_ms: self.now_ms }).unwrap();
            }
            Act::Restart => self.restart(),
        }
    }

    fn restart(&mut self) {
        self.cards[0].state =
            State::read_from(&mut &snapshot(self.state())[..], Provenance::Unknown).unwrap();
        self.cards[0].state.format = Format::V2;
    }

    fn load(&mut self, rows: &[Change], replace: bool, timed: Vec<Timed>, at_ms: Option<u64>) {
        self.commit(Operation::BeginLoad { description: "file".into() }).unwrap();
        let load = self.state().load().unwrap().id;
        let mut sorter = Sorter::new(&std::env::temp_dir());
        let mut chunks = 0;
        rows.iter().for_each(|&row| sorter.push(row).unwrap());
        for chunk in sorter.finish().unwrap() {
            self.commit(Operation::Chunk { load, sequence: chunks, chunk: chunk.unwrap() })
                .unwrap();
            chunks += 1;
        }
        let count = timed.len() as u64;
        self.commit(Operation::StageTimed { load, first: 0, rows: timed }).unwrap();
        if replace {
            self.restart();
        }
        let finish = Finish { load, chunks, replace, force: true, dry_run: false, feed: None };
        self.commit(Operation::FinishTimed { finish, timed: count, at_ms }).unwrap();
    }

    fn undo(&mut self, level: u64) {
        let author = self.author();
        let horizon = self.state().past().unwrap().numbers().horizon().level;
        let listed = self.state().reversal(level, u64::MAX).map(|reversal| reversal.listed);
        match self.commit(Operation::Undo(level)) {
            Ok(_) => {
                assert!(level > horizon);
                let listed = listed.unwrap().into_iter();
                let listed =
                    listed.flat_map(|(target, level)| cells(target).map(move |cell| (cell, level)));
                assert_eq!(
                    BTreeSet::from_iter(listed),
                    self.reference.undo(self.now_ms, &author, level)
                );
            }
            Err(
                Refusal::TooLargeToUndo(_) | Refusal::TooOldToUndo { .. } | Refusal::NoSuchLevel(0),
            ) => {
                assert!(level <= horizon);
            }
            Err(_) => assert!(
                level <= horizon || !self.reference.has_changed_rows(level),
                "level {level}"
            ),
        }
    }

    /// The options and the route that `state` has for a number.
    fn answer(state: &State, number: u64) -> (u32, Option<Record>) {
        (
            state.tables().options.ttl,
            state.numbers().find(key(number, state.tables()).unwrap()).map(|it| it.record),
        )
    }

    fn check_now(&self) {
        let state = self.state();
        let reference = &self.reference;
        assert_eq!(state.level(), reference.level());
        assert!(
            state.verify() && state.past().unwrap().numbers().rows() <= state.history_limits().rows
        );
        for number in NUMBERS {
            assert_eq!(
                Self::answer(state, number),
                reference.answer_at(u64::MAX, number),
                "{number}"
            );
        }
    }

    fn check_all_times(&self) {
        let state = self.state();
        let reference = &self.reference;
        assert!(
            snapshot(state) == snapshot(&self.cards[1].state),
            "a restart has changed the state"
        );
        let past = state.past().unwrap();
        let horizon = past.numbers().horizon();
        assert!(self.is_bounded || (horizon.level, horizon.at_ms) == (1, self.began));
        for number in NUMBERS {
            let changes = past
                .numbers()
                .changes(state.numbers(), digits(number), 0, usize::MAX)
                .into_iter()
                .map(|it| {
                    assert!(cells(it.target).any(|cell| cell.holds(number)));
                    let enumd_numbers::HistoryTransaction { moment, origin, .. } = it.transaction;
                    (moment.level, moment.at_ms, origin.author.to_string(), it.old, it.new)
                });
            assert_eq!(
                Vec::from_iter(changes),
                reference.changes(number, horizon.level),
                "{number}"
            );

            for at_ms in reference.times().flat_map(|at_ms| [at_ms - 1, at_ms]) {
                let then = state.as_of(at_ms, |tables| key(number, tables));
                let expected = (at_ms >= horizon.at_ms).then(|| reference.answer_at(at_ms, number));
                assert_eq!(
                    then.map(|then| Self::answer(&then, number)),
                    expected,
                    "{number} at {at_ms}"
                );
            }

            let target = Target::Number(digits(number).number().unwrap());
            let listed = Vec::from_iter(state.schedule().list(Some(target), None));
            assert_eq!(listed, state.schedule().affecting(target, usize::MAX));
            assert_eq!(
                Vec::from_iter(listed.iter().map(|it| (it.ticket.at_ms, it.ticket.level))),
                reference.pending_for(number)
            );
        }
        for at_ms in [30, 100, 400].map(|minutes| self.now_ms + minutes * MINUTE_MS) {
            let mut future = reference.clone();
            future.fire(at_ms);
            for number in NUMBERS {
                let then = state.projected_at(at_ms, |tables| key(number, tables));
                assert_eq!(
                    Self::answer(&then, number),
                    future.answer_at(u64::MAX, number),
                    "{number} at {at_ms}"
                );
            }
        }
    }
}

fn key(number: u64, tables: &Tables) -> Option<Digits> {
    Some(digits(number).first(6.min(tables.options.max_key_digits.into())))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn schedules_history_past_answers_and_undo_are_those_of_the_reference(change in 0..2_usize, acts in vec(act(), 1..70)) {
        let mut run = Run::new(SUMMER_MS[change] - 3 * HOUR_MS);
        for (nth, act) in acts.into_iter().enumerate() {
            run.act(act);
            run.check_now();
            if nth % 25 == 24 {
                run.check_all_times();
            }
        }
        run.check_all_times();
    }
}
