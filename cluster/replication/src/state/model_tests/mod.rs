//! Layers, loads, schedules, history, past answers and undo, beside a reference that keeps a whole copy of every level.
//!
//! The clock is virtual. Each run begins in Paris on the eve of a change to or from summer time, and
//! times are given as people there would write them.

mod acts;
mod cells;
mod driver;
mod layered;
mod open_load;
mod reference;

use std::collections::BTreeSet;
use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_config::{Digits, LayerName, Time};
use enumd_numbers::{Change, Conditional, Expected, Provenance, Record, Sorter, Target, Timed};
use proptest::collection::vec;
use proptest::prelude::*;

use self::acts::{Act, LAYERS, NUMBERS, act, digits};
use self::cells::cells;
use self::layered::Layered;
use self::open_load::File;
use self::reference::Reference;
use super::tests::System;
use super::{Layer, Prepared, State};
use crate::format::{
    Cancellation, Entry, Finish, Format, Operation, Payload, Proposal, ProposalResult, Refusal,
};

const MINUTE_MS: u64 = 60_000;
const HOUR_MS: u64 = 60 * MINUTE_MS;
/// Summer time in Paris in 2027, from 28 March to 31 October, each at 01:00 UTC.
const SUMMER_MS: [u64; 2] = [1_806_195_600_000, 1_824_944_400_000];

#[derive(Default)]
struct Run {
    /// One card is restarted from its snapshot now and then, and the other never.
    cards: [System; 2],
    /// A third card, which works transactions out ahead.
    preparing: (State, Prepared),
    log: Vec<Entry>,
    model: Layered,
    /// The index of the layer that the acts are in.
    layer: usize,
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
    fn new(now_ms: u64, format: Format) -> Self {
        let mut run = Self { now_ms, began: now_ms, ..Self::default() };
        run.model.layers.iter_mut().for_each(|it| it.remembers_ends = format >= Format::V3);
        run.commit(Operation::RaiseFormat(format)).unwrap();
        run.reference().commit(now_ms, "");
        run.model.align();
        run
    }

    fn state(&self) -> &State {
        &self.cards[0].state
    }

    fn layer(&self) -> &Layer {
        self.state().layer(&layer_name(self.layer)).unwrap()
    }

    fn reference(&mut self) -> &mut Reference {
        &mut self.model.layers[self.layer]
    }

    fn author(&self) -> String {
        format!("user {}", self.state().level() / 3 % 2)
    }

    fn in_own_layer(&self, operation: Operation) -> Operation {
        use Operation::{BeginLoad, Cancel, Delete, Port, PortIf, Schedule, Undo};
        match operation {
            BeginLoad { .. }
            | Cancel(_)
            | Delete(_)
            | Port { .. }
            | PortIf { .. }
            | Schedule { .. }
            | Undo(_) => operation.in_layer(&layer_name(self.layer)),
            other => other,
        }
    }

    /// Each entry comes twice, as after a change of leader.
    fn commit(&mut self, operation: Operation) -> ProposalResult {
        let mut entry = self.cards[0].entry(self.in_own_layer(operation));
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
        self.log.extend([entry.clone(), entry.clone()]);
        let (third, prepared) = &mut self.preparing;
        assert_eq!([&other, &third.apply_prepared(&entry, prepared)], [&one; 2]);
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

    /// A moment passes. In format 3, which has loads open, the leader then makes what is due, as it does
    /// before each change. In format 2 that waits, as it does while clocks disagree.
    fn tick(&mut self) {
        self.now_ms += 7;
        if self.state().format() >= Format::V3 {
            self.fire();
        }
    }

    fn fire(&mut self) {
        self.model.fire(self.now_ms);
        self.commit(Operation::Fire { until_ms: self.now_ms }).unwrap();
    }

    fn act(&mut self, act: Act) {
        self.tick();
        self.carry_out(act);
        self.model.align();
    }

    /// Enters a layer, changes its rank or, with `None`, deletes it. A rank that is taken is passed over.
    fn set_rank(&mut self, layer: usize, rank: Option<u16>) {
        let mut ranks = self.model.ranks_at(u64::MAX);
        let name = layer_name(layer);
        let script = match (ranks[layer], rank) {
            (_, Some(_)) if ranks.contains(&rank) => return,
            (None, Some(rank)) => format!("ent-enum-layer:layer={name}:rank={rank}"),
            (Some(_), Some(rank)) => format!("chg-enum-layer:layer={name}:rank={rank}"),
            (Some(_), None) => format!("dlt-enum-layer:layer={name}"),
            (None, None) => return,
        };
        let author = self.author();
        self.commit(self.cards[0].edit(&script)).unwrap();
        if rank.is_none() {
            self.model.layers[layer].clear();
        }
        self.model.layers[layer].commit(self.now_ms, &author);
        self.model.align();
        ranks[layer] = rank;
        self.model.ranks.push((self.model.level(), ranks));
    }

    fn use_layer(&mut self, layer: usize) {
        if self.model.ranks_at(u64::MAX)[layer].is_none() {
            self.set_rank(layer, Some(70 * layer as u16 + 1));
        }
        self.layer = layer;
    }

    fn is_loading(&self, layer: usize) -> bool {
        self.state().layer(&layer_name(layer)).is_ok_and(|layer| layer.load.is_some())
    }

    fn carry_out(&mut self, act: Act) {
        let now_ms = self.now_ms;
        let author = self.author();
        let level = self.state().level();
        match act {
            Act::Port(changes) => {
                self.reference().port(now_ms, &author, &changes);
                self.commit(Operation::Port { changes, feed: None }).unwrap();
            }
            Act::PortIf(change) => {
                self.reference().port(now_ms, &author, &[change]);
                let changes = vec![Conditional { expected: Expected::Anything, change }];
                self.commit(Operation::PortIf { changes, source: "pdbi".into() }).unwrap();
            }
            Act::FeedBatch(changes) => {
                self.reference().port(now_ms, &author, &changes);
                self.commit(Operation::Port { changes, feed: Some(self.next_feed_file()) })
                    .unwrap();
            }
            Act::Delete(target) => {
                let is_stored = self.reference().has_row_in(target);
                if is_stored {
                    self.reference().port(now_ms, &author, &[Change { target, record: None }]);
                }
                assert_eq!(self.commit(Operation::Delete(target)).is_ok(), is_stored);
            }
            Act::SlowClockPort(change) if self.state().format() >= Format::V3 => {
                self.now_ms -= HOUR_MS;
                self.reference().port(now_ms - HOUR_MS, &author, &[change]);
                self.commit(Operation::Port { changes: vec![change], feed: None }).unwrap();
                self.now_ms += HOUR_MS;
            }
            Act::SlowClockPort(_) => {}
            Act::Import { door, rows, meanwhile } => self.import(door, &rows, meanwhile),
            Act::Prepare(back) => {
                let (state, earlier) = &mut self.preparing;
                *earlier = Prepared {
                    scheduled: state.prepare_scheduled(u64::MAX, 0, earlier),
                    undo: state.prepare_undo(level.saturating_sub(back), earlier),
                };
            }
            Act::UndoPrepared => {
                if let Some(undo) = &self.preparing.1.undo {
                    self.undo(undo.plan.level);
                }
            }
            Act::Schedule(minutes, changes) => {
                let Some(at_ms) = self.written_time(minutes) else { return };
                self.reference().schedule(
                    now_ms,
                    &author,
                    changes.iter().map(|&it| Timed::new(at_ms, it)),
                );
                self.commit(Operation::Schedule { at_ms, changes }).unwrap();
            }
            Act::Load { rows, replace, timed, at, meanwhile } => {
                let timed = timed.into_iter().filter_map(|(minutes, target, step)| {
                    Some(Timed { at_ms: self.written_time(minutes)?, target, step })
                });
                let timed = Vec::from_iter(timed);
                let at_ms = at.and_then(|minutes| self.written_time(minutes));
                self.last_timed = timed.clone();
                // The reader never gives a file rows that are earlier than the file's own time.
                let is_in_order = timed.iter().all(|row| Some(row.at_ms) > at_ms);
                let meanwhile = if is_in_order { meanwhile } else { Vec::new() };
                self.load(File { rows, replace, at_ms, timed }, meanwhile);
            }
            Act::RepeatedFile(left_out) => {
                let rows = self.last_timed.iter().enumerate().filter(|(nth, _)| *nth != left_out);
                let timed = Vec::from_iter(rows.map(|(_, row)| *row));
                self.load(
                    File { rows: Vec::new(), replace: false, at_ms: None, timed },
                    Vec::new(),
                );
            }
            Act::CancelTarget(target) => {
                let cancelled = self.commit(Operation::Cancel(Cancellation::Target(target)));
                assert_eq!(
                    cancelled.map_or(0, |it| it.summary.deleted),
                    self.reference().cancel_target(now_ms, target)
                );
            }
            Act::CancelLevel(back) => {
                let level = level.saturating_sub(back);
                let cancelled = self.commit(Operation::Cancel(Cancellation::Level(level)));
                assert_eq!(cancelled.is_ok(), self.reference().cancel_level(now_ms, level));
            }
            Act::Undo(back) => self.undo(level.saturating_sub(back)),
            Act::Script(script) => {
                self.is_bounded |= script.contains("hist");
                self.commit(self.cards[0].edit(script)).unwrap();
                self.reference().options = self.state().tables().options.clone();
                self.reference().commit(now_ms, &author);
            }
            Act::UseLayer(_) | Act::Rank(_) | Act::DeleteLayer(_) | Act::LoadElsewhere { .. }
                if self.state().format() < Format::V3 => {}
            Act::UseLayer(layer) => self.use_layer(layer),
            Act::Rank(rank) => self.set_rank(self.layer, Some(rank)),
            Act::DeleteLayer(layer) if layer > 0 && !self.is_loading(layer) => {
                self.layer = 0;
                self.set_rank(layer, None);
            }
            Act::LoadElsewhere { layer, rows, replace } if !self.is_loading(layer) => {
                self.use_layer(layer);
                self.load(File { rows, replace, at_ms: None, timed: Vec::new() }, Vec::new());
            }
            Act::DeleteLayer(_) | Act::LoadElsewhere { .. } => {}
            Act::Pass(minutes) => {
                self.now_ms += minutes * MINUTE_MS;
                self.fire();
            }
            Act::Restart => self.restart(),
        }
    }

    fn restart(&mut self) {
        let read = State::read_from(&mut &snapshot(self.state())[..], Provenance::Unknown).unwrap();
        self.cards[0].state = State { format: self.state().format, ..read };
    }

    fn begin_load(&mut self) -> u128 {
        self.commit(Operation::BeginLoad { description: "file".into() }).unwrap();
        self.layer().load.as_ref().unwrap().id
    }

    /// Has `acts` happen while a file is being read. The rule of order is that of format 3.
    fn while_open(&mut self, acts: Vec<Act>) {
        let layer = self.layer;
        self.reference().open_load();
        if self.state().format() >= Format::V3 {
            for act in acts {
                self.act(act);
                self.check_now();
            }
        }
        self.layer = layer;
        self.tick();
    }

    fn load(&mut self, file: File, meanwhile: Vec<Act>) {
        let load = self.begin_load();
        let mut sorter = Sorter::new(&std::env::temp_dir());
        let mut chunks = 0;
        file.rows.iter().for_each(|&row| sorter.push(row).unwrap());
        for chunk in sorter.finish().unwrap() {
            self.commit(Operation::Chunk { load, sequence: chunks, chunk: chunk.unwrap() })
                .unwrap();
            chunks += 1;
        }
        self.commit(Operation::StageTimed { load, first: 0, rows: file.timed.clone() }).unwrap();
        self.while_open(meanwhile);
        let replace = file.replace;
        if replace {
            self.restart();
        }
        self.finish_load(
            Finish { load, chunks, replace, force: true, dry_run: false, feed: None },
            file,
        );
    }

    fn finish_load(&mut self, finish: Finish, file: File) {
        let author = self.author();
        let timed = file.timed.len() as u64;
        let outcome = self.commit(Operation::FinishTimed { finish, timed, at_ms: file.at_ms });
        let is_accepted = self.model.layers[self.layer].finish_load(self.now_ms, &author, file);
        assert_eq!(outcome.err(), (!is_accepted).then_some(Refusal::LoadSuperseded));
    }

    fn undo(&mut self, level: u64) {
        let author = self.author();
        let horizon = self.layer().history.horizon().level;
        // A layer that was deleted before this is forgotten with all that it did.
        let of_main = self.state().main().history.horizon().level;
        let listed =
            self.state().reversal(self.layer(), level, u64::MAX).map(|reversal| reversal.listed);
        match self.commit(Operation::Undo(level)) {
            Ok(_) => {
                assert!(level > horizon);
                let listed = listed.unwrap().into_iter();
                let listed =
                    listed.flat_map(|(target, level)| cells(target).map(move |cell| (cell, level)));
                assert_eq!(
                    BTreeSet::from_iter(listed),
                    self.model.layers[self.layer].undo(self.now_ms, &author, level)
                );
            }
            Err(
                Refusal::TooLargeToUndo(_) | Refusal::TooOldToUndo { .. } | Refusal::NoSuchLevel(0),
            ) => {
                assert!(level <= horizon);
            }
            Err(_) => assert!(
                level <= horizon.max(of_main) || !self.reference().has_changed_rows(level),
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
        let reference = &self.model;
        assert_eq!(state.level(), reference.level());
        let is_within_limit = |layer: &Layer| layer.history.rows() <= state.history_limits().rows;
        assert!(state.verify() && state.layers_ever().all(is_within_limit));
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
        let reference = &self.model;
        assert!(
            snapshot(state) == snapshot(&self.cards[1].state),
            "a restart has changed the state"
        );
        let remembered = |state: &State| {
            let mut bytes = Vec::new();
            state.table_history.as_ref().unwrap().write_to(&mut bytes).unwrap();
            state.layers_ever().for_each(|layer| layer.history.write_to(&mut bytes).unwrap());
            (bytes, state.digest(), Vec::from_iter(state.journal().into_iter().cloned()))
        };
        let mut replayed = State::default();
        replayed.replay(&self.log);
        assert!(
            replayed.verify() && remembered(&replayed) == remembered(state),
            "a replay differs"
        );
        let prepared = &self.preparing.0;
        assert!(
            prepared.verify() && remembered(prepared) == remembered(state),
            "preparing has changed the state"
        );
        let horizon = state.history_horizon().unwrap();
        assert!(self.is_bounded || (horizon.level, horizon.at_ms) == (1, self.began));
        for number in NUMBERS {
            let page = |after, limit| {
                Vec::from_iter(
                    state.route_changes(digits(number), after, limit).into_iter().map(|(_, it)| it),
                )
            };
            let all = page(0, usize::MAX);
            for (nth, change) in all.iter().enumerate() {
                assert!(
                    page(change.transaction.moment.level, 2)
                        .iter()
                        .eq(all[nth + 1..].iter().take(2))
                );
            }
            assert_eq!(
                state.last_route_change(digits(number)),
                all.last().map(|last| last.transaction.moment.level)
            );
            let changes = all.into_iter().map(|it| {
                assert!(cells(it.target).any(|cell| cell.holds(number)));
                let enumd_numbers::HistoryTransaction { moment, origin, .. } = it.transaction;
                (moment.level, moment.at_ms, origin.author.to_string(), it.old, it.new)
            });
            assert_eq!(
                Vec::from_iter(changes),
                reference.changes(number, horizon.level),
                "{number}"
            );

            for at_ms in reference.layers[0].times().flat_map(|at_ms| [at_ms - 1, at_ms]) {
                let then = state.as_of(at_ms, |tables| key(number, tables));
                let expected = (at_ms >= horizon.at_ms).then(|| reference.answer_at(at_ms, number));
                assert_eq!(
                    then.map(|then| Self::answer(&then, number)),
                    expected,
                    "{number} at {at_ms}"
                );
            }

            let target = Target::Number(digits(number).number().unwrap());
            for (nth, reference) in reference.layers.iter().enumerate() {
                let Ok(Layer { schedule, .. }) = state.layer(&layer_name(nth)) else { continue };
                let listed = Vec::from_iter(schedule.list(Some(target), None));
                assert_eq!(listed, schedule.affecting(target, usize::MAX));
                assert_eq!(
                    Vec::from_iter(listed.iter().map(|it| (it.ticket.at_ms, it.ticket.level))),
                    reference.pending_for(number)
                );
            }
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

fn layer_name(index: usize) -> LayerName {
    LAYERS[index].parse().unwrap()
}

fn key(number: u64, tables: &Tables) -> Option<Digits> {
    Some(digits(number).first(6.min(tables.options.max_key_digits.into())))
}

fn check(format: Format, change: usize, acts: Vec<Act>) {
    let mut run = Run::new(SUMMER_MS[change] - 3 * HOUR_MS, format);
    for (nth, act) in acts.into_iter().enumerate() {
        run.act(act);
        run.check_now();
        if nth % 25 == 24 {
            run.check_all_times();
        }
    }
    run.check_all_times();
}

proptest! {
    #![proptest_config(ProptestConfig { cases: std::env::var("PROPTEST_CASES").map_or(128, |cases| cases.parse().unwrap()), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn format_2_has_the_schedules_history_and_undo_of_the_reference(change in 0..2_usize, acts in vec(act(), 1..70)) {
        check(Format::V2, change, acts);
    }

    #[test]
    fn layers_ranks_and_whatever_overlaps_a_load_are_as_in_the_reference(change in 0..2_usize, acts in vec(act(), 1..70)) {
        check(Format::V3, change, acts);
    }
}
