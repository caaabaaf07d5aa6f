//! Compares two copies of a database that went separate ways after one level, and finds what only
//! one of them has.

use std::collections::HashMap;

use itertools::EitherOrBoth::{Both, Left, Right};
use itertools::Itertools;

use crate::index::{Entry, TargetKind};
use crate::{Change, Database, History, Schedule, Step, Target};

/// The histories are searched for this many rows at a time, which bounds the memory used.
const SLICE_ROWS: usize = 1 << 16;

/// A change as a feed's row gives it. The times are in Unix milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatedChange {
    pub change: Change,
    /// When it was made, or is to take effect.
    pub effective_ms: Option<u64>,
    pub until_ms: Option<u64>,
}

/// One of the two copies.
#[derive(Clone, Copy)]
pub struct Branch<'a> {
    pub numbers: &'a Database,
    pub history: Option<&'a History>,
    pub schedule: &'a Schedule,
}

impl<'a> Branch<'a> {
    /// Whether its history has every change after `level`.
    pub fn remembers_since(self, level: u64) -> bool {
        self.history.is_some_and(|history| history.horizon().level <= level)
    }

    /// For each of `targets`, when it was last changed, if that was after `level`.
    fn changed_at_ms(self, targets: &[Target], level: u64) -> Vec<Option<u64>> {
        let Some(history) = self.history else { return vec![None; targets.len()] };
        let moments = history.last_transactions(targets).into_iter();
        moments.map(|moment| moment.filter(|it| it.level > level).map(|it| it.at_ms)).collect()
    }

    /// The changes that give `kept` what this branch did after `level`, the last that they share:
    /// its rows and deletions, and then its pending rows. Where both changed a row, the later change
    /// stands. If neither history tells who changed a row, it is included.
    pub fn changes_missing_from(self, kept: Self, level: u64) -> impl Iterator<Item = DatedChange> {
        let (mut ends, pending) = self.pending_since(level);
        let is_own_unless_known = kept.remembers_since(level) || !self.remembers_since(level);
        let own_changes = move |mut slice: Vec<Change>| {
            slice.sort_by_key(|change| (change.target.kind(), change.target.entry(0).start));
            let targets = Vec::from_iter(slice.iter().map(|change| change.target));
            let own = self.changed_at_ms(&targets, level);
            let theirs = kept.changed_at_ms(&targets, level);
            let is_own = move |(_, own, theirs): &(Change, Option<u64>, Option<u64>)| {
                own > theirs || (own == theirs && (own.is_some() || is_own_unless_known))
            };
            itertools::izip!(slice, own, theirs).filter(is_own)
        };
        let mut differences = differences(kept.numbers, self.numbers);
        let slices =
            std::iter::repeat_with(move || differences.by_ref().take(SLICE_ROWS).collect_vec());
        let mut made = slices.take_while(|slice| !slice.is_empty()).flat_map(own_changes).fuse();
        let mut rest = None;
        std::iter::from_fn(move || {
            if let Some((change, effective_ms, _)) = made.next() {
                return Some(DatedChange { change, effective_ms, until_ms: ends.remove(&change) });
            }
            // The ends that are left belong to rows that both branches have.
            let with_end =
                |(change, end)| DatedChange { change, effective_ms: None, until_ms: Some(end) };
            rest.get_or_insert_with(|| {
                let ending = ends
                    .drain()
                    .map(with_end)
                    .sorted_by_key(|row| row.change.target.entry(0).start);
                ending.chain(pending.clone())
            })
            .next()
        })
    }

    /// What was scheduled after `level`: the ends of present rows, and the future rows.
    fn pending_since(self, level: u64) -> (HashMap<Change, u64>, Vec<DatedChange>) {
        let mut ends = HashMap::new();
        let mut future = Vec::new();
        let mut last_future = HashMap::new();
        let own = self.schedule.list(None, None).filter(|pending| pending.ticket.level > level);
        for pending in own.filter(|pending| pending.file_rows.is_none()) {
            let Some((target, step)) = pending.row else { continue };
            let at_ms = pending.ticket.at_ms;
            let record = match step {
                Step::Set(record) | Step::Expire(record) => Some(record),
                Step::Delete => None,
            };
            let change = Change { target, record };
            if !matches!(step, Step::Expire(_)) {
                last_future.insert(change, future.len());
                future.push(DatedChange { change, effective_ms: Some(at_ms), until_ms: None });
            } else if let Some(at) = last_future.remove(&change) {
                future[at].until_ms = Some(at_ms);
            } else if self.numbers.already_has(change) {
                ends.insert(change, at_ms);
            }
        }
        (ends, future)
    }
}

/// The changes that turn `old` into `new`. No two of one kind overlap.
fn differences<'a>(old: &'a Database, new: &'a Database) -> impl Iterator<Item = Change> {
    let of_kind = move |kind: TargetKind| {
        let record_in = |database: &Database, entry: Entry| database.palette.record(entry.code);
        old.index(kind).diff(new.index(kind)).flat_map(move |pair| match pair {
            Both(before, after) if record_in(old, before) == record_in(new, after) => Vec::new(),
            Both(_, after) | Right(after) => {
                let record = record_in(new, after);
                let parts = kind.target(after).into_iter().flat_map(|row| old.parts_of(row));
                let changed = parts.filter(|part| part.record != record);
                changed.map(|part| Change { target: part.target, record }).collect()
            }
            Left(before) => {
                let parts = kind.target(before).into_iter().flat_map(|row| new.parts_of(row));
                let gaps = parts.filter(|part| part.is_gap);
                gaps.map(|part| Change { target: part.target, record: None }).collect()
            }
        })
    };
    TargetKind::ALL.into_iter().flat_map(of_kind)
}

#[cfg(test)]
mod tests {
    use enumd_config::{Block, Entity, EntityKind, Number};
    use proptest::prelude::*;

    use super::*;
    use crate::{HistoryLimits, HistoryTransaction, Moment, Origin, Record};

    const FIRST: u64 = 12_025_550_100;
    const NUMBERS: u64 = 24;

    fn number(offset: u64) -> Number {
        (FIRST + offset).to_string().parse().unwrap()
    }

    /// A number or a block, with a routing number or, for 0, deleted.
    fn change((start, length, rn): (u64, u64, u8)) -> Change {
        let block = || Block::new(number(start), number(start + length)).unwrap();
        let target =
            if length == 0 { Target::Number(number(start)) } else { Target::Block(block()) };
        let entity = Some(Entity { kind: EntityKind::Rn, id: rn.to_string().parse().unwrap() });
        Change { target, record: (rn > 0).then_some(Record { entity, label_set: None }) }
    }

    #[derive(Clone, Default)]
    struct Copy {
        numbers: Database,
        history: History,
        schedule: Schedule,
        level: u64,
    }

    impl Copy {
        fn apply(&mut self, at_ms: u64, change: Change) {
            let old = self.numbers.clone();
            let summary = self.numbers.apply(&change);
            self.level += 1;
            let moment = Moment { level: self.level, at_ms };
            let transaction =
                HistoryTransaction { moment, origin: Origin::new("", ""), cause: None };
            let limits = HistoryLimits { days: 1, rows: 1000 };
            self.history.record(transaction, [&old, &self.numbers], None, summary, limits);
        }

        fn branch(&self, has_history: bool) -> Branch<'_> {
            let history = has_history.then_some(&self.history);
            Branch { numbers: &self.numbers, history, schedule: &self.schedule }
        }

        fn routes(&self) -> Vec<Option<Record>> {
            (0..NUMBERS + 8).map(|at| Some(self.numbers.find(number(at))?.record)).collect()
        }
    }

    fn copy_with(start: &Copy, first_ms: u64, changes: impl IntoIterator<Item = Change>) -> Copy {
        let mut copy = start.clone();
        (first_ms..).zip(changes).for_each(|(at_ms, change)| copy.apply(at_ms, change));
        copy
    }

    fn changes() -> impl Strategy<Value = Vec<Change>> {
        let one = (0..NUMBERS, prop_oneof![Just(0), 0..8_u64], 0..4_u8).prop_map(change);
        prop::collection::vec(one, 0..12)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 1000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_copy_that_stood_still_gets_all_that_the_other_did(shared in changes(), own in changes(), has_history: bool) {
            let kept = copy_with(&Copy::default(), 1, shared);
            let lost = copy_with(&kept, 100, own);
            let missing = lost.branch(has_history).changes_missing_from(kept.branch(has_history), kept.level);
            prop_assert_eq!(copy_with(&kept, 200, missing.map(|row| row.change)).routes(), lost.routes());
        }

        #[test]
        fn nothing_is_missing_from_a_copy_that_alone_went_on(shared in changes(), theirs in changes()) {
            let still = copy_with(&Copy::default(), 1, shared);
            let kept = copy_with(&still, 100, theirs);
            prop_assert_eq!(still.branch(true).changes_missing_from(kept.branch(true), still.level).count(), 0);
        }
    }

    #[test]
    fn where_both_changed_a_number_the_later_change_stands() {
        let shared = copy_with(&Copy::default(), 1, [change((0, 0, 1))]);
        let lost = copy_with(&shared, 100, [change((0, 0, 2))]);
        let missing_after_change_at = |at_ms| {
            let kept = copy_with(&shared, at_ms, [change((0, 0, 3))]);
            Vec::from_iter(lost.branch(true).changes_missing_from(kept.branch(true), 1))
        };
        let own =
            DatedChange { change: change((0, 0, 2)), effective_ms: Some(100), until_ms: None };
        assert_eq!(
            (missing_after_change_at(50), missing_after_change_at(150)),
            (vec![own], vec![])
        );
    }

    #[test]
    fn a_later_change_to_part_of_a_block_leaves_the_rest_of_it_missing() {
        let lost = copy_with(&Copy::default(), 100, [change((0, 7, 2))]);
        let kept = copy_with(&Copy::default(), 150, [change((2, 1, 3))]);
        let missing = lost.branch(true).changes_missing_from(kept.branch(true), 0);
        assert_eq!(
            Vec::from_iter(missing.map(|row| row.change)),
            [(0, 1, 2), (4, 3, 2)].map(change)
        );
    }
}
