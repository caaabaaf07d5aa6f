//! Follows one number back through the history.

use std::cmp::Reverse;

use enumd_config::Digits;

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
    /// The changes to the route that `digits` has in `current`, the oldest first.
    pub fn changes(&self, current: &Database, digits: Digits) -> Vec<RouteChange> {
        let mut changes = Vec::new();
        self.walk_back(current, digits, self.horizon.level, |transaction, before, after| {
            let record_of = |rows: &CoveringRows| rows.most_specific().map(|(_, hit)| hit.record);
            let old = record_of(before);
            let new = record_of(after);
            let decisive = [after, before]
                .into_iter()
                .filter_map(CoveringRows::most_specific)
                .min_by_key(|(rank, _)| *rank);
            if let Some((_, Hit { target, .. })) = decisive.filter(|_| old != new) {
                changes.push(RouteChange { transaction, target, old, new });
            }
        });
        changes.reverse();
        changes
    }

    /// A database of the rows that covered `digits` at `level`, which must not be before the
    /// horizon.
    pub fn rewind(&self, current: &Database, digits: Digits, level: u64) -> Database {
        self.walk_back(current, digits, level, |_, _, _| {}).to_database()
    }

    /// Calls `visit` for each transaction after `level` that touched a row covering `digits`, the
    /// latest first, with the covering rows before and after it. Returns the covering rows at
    /// `level`.
    fn walk_back(
        &self,
        current: &Database,
        digits: Digits,
        level: u64,
        mut visit: impl FnMut(HistoryTransaction, &CoveringRows, &CoveringRows),
    ) -> CoveringRows {
        let mut rows = CoveringRows::of(current, digits);
        let slots = Vec::from_iter(covering::slots(digits));
        let newest_first = self.segments.iter().rev();
        for segment in newest_first.take_while(|segment| segment.headers.last.level > level) {
            let former_rows = self.former_rows(segment, &slots);
            if former_rows.is_empty() {
                continue;
            }
            let headers = Vec::from_iter(segment.headers.iter());
            for same_transaction in
                former_rows.chunk_by(|one, next| one.transaction_index == next.transaction_index)
            {
                let header = headers[same_transaction[0].transaction_index as usize];
                let after = rows;
                if header.moment.level <= level {
                    break;
                }
                for former in same_transaction {
                    rows.0[former.rank] = former.row;
                }
                visit(segment.headers.transaction(header), &rows, &after);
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
