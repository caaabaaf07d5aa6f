//! Follows one number back through the history.

use std::cmp::Reverse;

use enumd_config::Digits;

use super::headers::Header;
use super::segment::Segment;
use super::{History, HistoryTransaction};
use crate::covering::{self, CoveringRows, Slot};
use crate::index::TargetKind;
use crate::{Database, Hit, Record, Target};

/// A transaction that gave a number another route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteChange {
    pub transaction: HistoryTransaction,
    /// The row that was added, changed or deleted: the number's own, a block or a prefix.
    pub target: Target,
    pub old: Option<Record>,
    pub new: Option<Record>,
}

/// The row that covered a number at one rank, before a transaction.
struct FormerRow {
    /// The index of the transaction in its segment.
    transaction_index: u32,
    rank: usize,
    row: Option<Hit>,
}

impl History {
    /// The first `limit` changes after the level `after` to the route that `digits` has in
    /// `current`, the oldest first. It reads little more of the number's history than it returns.
    pub fn changes(
        &self,
        current: &Database,
        digits: Digits,
        after: u64,
        limit: usize,
    ) -> Vec<RouteChange> {
        let after = after.max(self.horizon.level);
        let slots = Vec::from_iter(covering::slots(digits));
        let segments = self.segments.iter().map(AsRef::as_ref);
        let segments: Vec<&Segment> =
            segments.skip_while(|it: &&Segment| it.headers.last.level <= after).collect();
        let mut unread = segments.as_slice();
        let mut changes = Vec::new();
        // Not every row changes the route, so more may have to be read than are wanted.
        let mut wanted_rows = limit;
        while changes.len() < limit && !unread.is_empty() {
            let mut window = Vec::new();
            let mut count = 0;
            while count < wanted_rows
                && let Some(&segment) = unread.split_off_first()
            {
                let former_rows = self.former_rows(segment, &slots);
                count += former_rows.len();
                window.push((segment, former_rows));
            }
            let mut rows = self.rows_before(unread, current, digits);
            let older = changes.len();
            for (segment, former_rows) in window.iter().rev() {
                changes.extend(step_back(segment, former_rows, after, &mut rows));
            }
            changes[older..].reverse();
            wanted_rows = wanted_rows.saturating_mul(2);
        }
        changes.truncate(limit);
        changes
    }

    /// The last change to the route that `digits` has in `current`.
    pub fn last_change(&self, current: &Database, digits: Digits) -> Option<RouteChange> {
        let slots = Vec::from_iter(covering::slots(digits));
        let mut rows = CoveringRows::of(current, digits);
        self.segments.iter().rev().find_map(|segment| {
            let former_rows = self.former_rows(segment, &slots);
            step_back(segment, &former_rows, self.horizon.level, &mut rows).into_iter().next()
        })
    }

    /// A database of the rows that covered `digits` at `level`, which must not be before the
    /// horizon.
    pub fn rewind(&self, current: &Database, digits: Digits, level: u64) -> Database {
        let slots = Vec::from_iter(covering::slots(digits));
        let mut rows = CoveringRows::of(current, digits);
        for segment in self.segments.iter().rev().take_while(|it| it.headers.last.level > level) {
            step_back(segment, &self.former_rows(segment, &slots), level, &mut rows);
        }
        rows.to_database()
    }

    /// The last transaction after `level` that gave `key` another record among the blocks.
    pub(super) fn last_change_of_block(
        &self,
        current: &Database,
        key: u64,
        level: u64,
    ) -> Option<Header> {
        let slot = Slot { rank: 0, kind: TargetKind::Blocks, key };
        let now = current.index(slot.kind).find(key).and_then(|it| current.palette.record(it.code));
        let mut segments =
            self.segments.iter().rev().take_while(|it| it.headers.last.level > level);
        segments.find_map(|segment| {
            let former_rows = self.former_rows(segment, &[slot]);
            let transactions =
                former_rows.chunk_by(|one, next| one.transaction_index == next.transaction_index);
            let mut before_each = transactions.filter_map(<[_]>::last);
            let other = before_each.find(|former| former.row.map(|hit| hit.record) != now)?;
            segment.headers.iter().nth(other.transaction_index as usize)
        })
    }

    /// The rows that covered `digits` before `segments`, which are the newest. Each is the first
    /// that they replaced at its rank, or else the current one.
    fn rows_before(
        &self,
        segments: &[&Segment],
        current: &Database,
        digits: Digits,
    ) -> CoveringRows {
        let mut rows = CoveringRows::of(current, digits);
        for slot in covering::slots(digits) {
            if let Some(first) = segments.iter().find_map(|it| self.former_rows(it, &[slot]).pop())
            {
                rows.0[slot.rank] = first.row;
            }
        }
        rows
    }

    /// The rows that `segment` replaced in these slots, the latest transaction's first. An added
    /// block gives an empty row, which comes before the block that it replaced and so is
    /// overwritten by it.
    fn former_rows(&self, segment: &Segment, slots: &[Slot]) -> Vec<FormerRow> {
        let mut former_rows = Vec::new();
        for &Slot { rank, kind, key } in slots {
            if kind == TargetKind::Blocks {
                let added = segment.added_blocks.between(key, key);
                former_rows.extend(added.map(|row| FormerRow {
                    transaction_index: row.transaction_index,
                    rank,
                    row: None,
                }));
            }
            former_rows.extend(segment.before(kind).between(key, key).map(|row| {
                let stored = kind.target(row.entry).zip(self.palette.record(row.entry.code));
                FormerRow {
                    transaction_index: row.transaction_index,
                    rank,
                    row: stored.map(|(target, record)| Hit { target, record }),
                }
            }));
        }
        former_rows.sort_by_key(|former| Reverse(former.transaction_index));
        former_rows
    }
}

/// Takes `rows` back through the transactions of `segment` that come after `level`, and returns
/// those that changed the route, the latest first.
fn step_back(
    segment: &Segment,
    former_rows: &[FormerRow],
    level: u64,
    rows: &mut CoveringRows,
) -> Vec<RouteChange> {
    let mut changes = Vec::new();
    if former_rows.is_empty() {
        return changes;
    }
    let headers = Vec::from_iter(segment.headers.iter());
    for same_transaction in
        former_rows.chunk_by(|one, next| one.transaction_index == next.transaction_index)
    {
        let header = headers[same_transaction[0].transaction_index as usize];
        if header.moment.level <= level {
            break;
        }
        let after = rows.most_specific();
        for former in same_transaction {
            rows.0[former.rank] = former.row;
        }
        let before = rows.most_specific();
        let old = before.map(|(_, hit)| hit.record);
        let new = after.map(|(_, hit)| hit.record);
        let decisive = [after, before].into_iter().flatten().min_by_key(|(rank, _)| *rank);
        if let Some((_, Hit { target, .. })) = decisive.filter(|_| old != new) {
            let transaction = segment.headers.transaction(header);
            changes.push(RouteChange { transaction, target, old, new });
        }
    }
    changes
}
