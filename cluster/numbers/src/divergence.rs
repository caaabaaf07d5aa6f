//! Compares two copies of a database that went separate ways after one level, and finds what only
//! one of them has.

use std::collections::{BTreeMap, HashMap};
use std::iter;

use itertools::EitherOrBoth::{Both, Left, Right};
use itertools::Itertools;

use crate::index::{Entry, TargetKind};
use crate::{Cause, Change, Database, History, Moment, Schedule, Step, Target};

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

/// A change that only one branch has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MissingChange {
    pub row: DatedChange,
    /// The other branch has changed the same row later, or has its own say on the scheduled change that
    /// this was.
    pub is_superseded: bool,
}

/// The last transaction on a row since the branches parted.
#[derive(Clone, Copy)]
struct LastChange {
    at_ms: u64,
    /// If it carried out what was scheduled before they parted, the level that scheduled it.
    shared_schedule: Option<u64>,
}

/// One of the two copies.
#[derive(Clone, Copy)]
pub struct Branch<'a> {
    pub numbers: &'a Database,
    pub history: Option<&'a History>,
    pub schedule: &'a Schedule,
}

impl Branch<'_> {
    /// Whether its history has every change after `level`.
    pub fn remembers_since(self, level: u64) -> bool {
        self.history.is_some_and(|history| history.horizon().level <= level)
    }

    fn last_changes(self, targets: &[Target], level: u64) -> Vec<Option<LastChange>> {
        let Some(history) = self.history else { return vec![None; targets.len()] };
        let last_change = |(moment, cause): (Moment, Option<Cause>)| LastChange {
            at_ms: moment.at_ms,
            shared_schedule: match cause {
                Some(Cause::Scheduled(by)) if by <= level => Some(by),
                _ => None,
            },
        };
        let transactions = history.last_transactions(self.numbers, targets, level);
        transactions.into_iter().map(|transaction| transaction.map(last_change)).collect()
    }

    /// Whether this branch's change to a row yields to the other's.
    fn is_superseded(self, own: Option<LastChange>, theirs: Option<LastChange>) -> bool {
        match (own, theirs) {
            // The other makes it too, unless it was cancelled there.
            (Some(LastChange { shared_schedule: Some(_), .. }), _) => true,
            // The other may have made it late. It is the later change only if it is still pending here.
            (Some(_), Some(LastChange { shared_schedule: Some(by), .. })) => {
                self.schedule.has_level(by)
            }
            (Some(own), Some(theirs)) => own.at_ms < theirs.at_ms,
            (None, Some(_)) => true,
            (_, None) => false,
        }
    }

    /// What this branch did after `level`, the last that it shares with `kept`: its rows and deletions
    /// that `kept` lacks, and then its pending rows. If the histories cannot tell who changed a row, it is
    /// included.
    pub fn changes_missing_from(
        self,
        kept: Self,
        level: u64,
    ) -> impl Iterator<Item = MissingChange> {
        let (mut ends, future) = self.pending_since(level);
        let judge = move |mut slice: Vec<Change>| {
            slice.sort_by_key(|change| (change.target.kind(), change.target.entry(0).start));
            let targets = Vec::from_iter(slice.iter().map(|change| change.target));
            let own = self.last_changes(&targets, level);
            let theirs = kept.last_changes(&targets, level);
            let may_be_own = move |(_, own, _): &(Change, Option<LastChange>, _)| {
                own.is_some() || !self.remembers_since(level)
            };
            itertools::izip!(slice, own, theirs).filter(may_be_own)
        };
        let mut differences = differences(kept.numbers, self.numbers);
        let slices = iter::repeat_with(move || differences.by_ref().take(SLICE_ROWS).collect_vec());
        let mut made = slices.take_while(|slice| !slice.is_empty()).flat_map(judge).fuse();
        let mut future = future.into_iter();
        iter::from_fn(move || {
            if let Some((change, own, theirs)) = made.next() {
                let effective_ms = own.map(|own| own.at_ms);
                let until_ms = ends.remove(&change.target).map(|(_, at_ms)| at_ms);
                let row = DatedChange { change, effective_ms, until_ms };
                return Some(MissingChange { row, is_superseded: self.is_superseded(own, theirs) });
            }
            // The ends that are left belong to rows that both branches have.
            let with_end = |(_, (change, at_ms))| DatedChange {
                change,
                effective_ms: None,
                until_ms: Some(at_ms),
            };
            let row = ends.pop_first().map(with_end).or_else(|| future.next())?;
            Some(MissingChange { row, is_superseded: false })
        })
    }

    /// What was scheduled after `level`: the ends of present rows, and the future rows.
    fn pending_since(self, level: u64) -> (BTreeMap<Target, (Change, u64)>, Vec<DatedChange>) {
        let mut ends = BTreeMap::new();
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
                ends.insert(target, (change, at_ms));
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
    use crate::{HistoryLimits, HistoryTransaction, Origin, Record, Timed};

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
        fn apply(&mut self, at_ms: u64, change: Change, cause: Option<Cause>) {
            let old = self.numbers.clone();
            let summary = self.numbers.apply(&change);
            self.level += 1;
            let moment = Moment { level: self.level, at_ms };
            let transaction = HistoryTransaction { moment, origin: Origin::new("", ""), cause };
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
        (first_ms..).zip(changes).for_each(|(at_ms, change)| copy.apply(at_ms, change, None));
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
            prop_assert_eq!(copy_with(&kept, 200, missing.map(|it| it.row.change)).routes(), lost.routes());
        }

        #[test]
        fn nothing_is_missing_from_a_copy_that_alone_went_on(shared in changes(), theirs in changes()) {
            let still = copy_with(&Copy::default(), 1, shared);
            let kept = copy_with(&still, 100, theirs);
            prop_assert_eq!(still.branch(true).changes_missing_from(kept.branch(true), still.level).count(), 0);
        }
    }

    /// What `lost` has after `level` and `kept` lacks, each with whether it is superseded.
    fn missing(lost: &Copy, kept: &Copy, level: u64) -> Vec<(Change, bool)> {
        let missing = lost.branch(true).changes_missing_from(kept.branch(true), level);
        missing.map(|it| (it.row.change, it.is_superseded)).collect()
    }

    #[test]
    fn where_both_changed_a_number_the_later_change_stands() {
        let shared = copy_with(&Copy::default(), 1, [change((0, 0, 1))]);
        let lost = copy_with(&shared, 100, [change((0, 0, 2))]);
        for (at_ms, is_superseded) in [(50, false), (150, true)] {
            let kept = copy_with(&shared, at_ms, [change((0, 0, 3))]);
            assert_eq!(missing(&lost, &kept, 1), [(change((0, 0, 2)), is_superseded)]);
        }
    }

    #[test]
    fn a_later_change_to_part_of_a_block_supersedes_only_that_part() {
        let shared = copy_with(&Copy::default(), 1, [change((0, 20, 1))]);
        let lost = copy_with(&shared, 100, [(2, 3, 2), (8, 1, 0)].map(change));
        let kept = copy_with(&shared, 150, [(4, 1, 3), (15, 2, 3)].map(change));
        let expected = [((2, 1, 2), false), ((4, 1, 2), true), ((8, 1, 0), false)];
        assert_eq!(missing(&lost, &kept, 1), expected.map(|(row, it)| (change(row), it)));
    }

    #[test]
    fn a_change_that_both_had_scheduled_has_its_place_at_its_time() {
        let (scheduled, by_hand) = (change((0, 0, 1)), change((0, 0, 2)));
        let shared = Copy { level: 1, ..Copy::default() };
        let fired_at = |at_ms| {
            let mut copy = shared.clone();
            copy.apply(at_ms, scheduled, Some(Cause::Scheduled(1)));
            copy
        };
        // It was cancelled in the branch that is kept.
        assert_eq!(missing(&fired_at(100), &shared, 1), [(scheduled, true)]);
        // That branch made it late, after the other had ported the number again.
        let ported_after = copy_with(&fired_at(100), 110, [by_hand]);
        assert_eq!(missing(&ported_after, &fired_at(150), 1), [(by_hand, false)]);
        let mut ported_before = copy_with(&shared, 90, [by_hand]);
        ported_before.schedule.add_rows(
            1,
            Origin::new("", ""),
            iter::once(Timed::new(100, scheduled)),
        );
        assert_eq!(missing(&ported_before, &fired_at(150), 1), [(by_hand, true)]);
    }
}
