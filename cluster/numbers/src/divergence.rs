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
