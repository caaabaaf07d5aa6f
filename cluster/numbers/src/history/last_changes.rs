//! Finds the transaction that last changed each of many rows.

use std::collections::{BTreeMap, HashSet};

use super::headers::Header;
use super::rows::HistoryRow;
use super::{Cause, History, Moment};
use crate::index::{Entry, TargetKind};
use crate::palette::DELETION;
use crate::{Database, Target};

impl History {
    /// For each of `targets`, the last transaction after `since_ms` that changed a row of its kind
    /// there, and that stands. The targets must be in the order of a load, and not overlap.
    pub fn last_changes(&self, targets: &[Target], since_ms: u64) -> Vec<Option<Moment>> {
        let void = self.undos_and_undone();
        let of_each_kind = targets.chunk_by(|one, next| one.kind() == next.kind());
        let headers = of_each_kind.flat_map(|targets| self.last_headers(targets, since_ms, &void));
        let moments = headers.map(|header| Some(header?.moment));
        moments.map(|moment| moment.filter(|moment| moment.at_ms > since_ms)).collect()
    }

    /// For each of `targets`, the last transaction after `level` that changed it, and what that results
    /// from. Undos count like any other. A block must lie within one row of `current`, or one gap.
    pub(crate) fn last_transactions(
        &self,
        current: &Database,
        targets: &[Target],
        level: u64,
    ) -> Vec<Option<(Moment, Option<Cause>)>> {
        let headers_of = |targets: &[Target]| match targets[0].kind() {
            // A change to part of a block replaces all of its row, so each is followed by its records.
            TargetKind::Blocks => {
                let last_of_block = |block: &Target| {
                    let Entry { start, end, .. } = block.entry(DELETION);
                    let at_ends =
                        [start, end].map(|key| self.last_change_of_block(current, key, level));
                    at_ends.into_iter().flatten().max_by_key(|header| header.moment.level)
                };
                targets.iter().map(last_of_block).collect()
            }
            _ => self.last_headers(targets, 0, &HashSet::new()),
        };
        let headers = targets.chunk_by(|one, next| one.kind() == next.kind()).flat_map(headers_of);
        let since_level = |header: Option<Header>| header.filter(|it| it.moment.level > level);
        headers.map(|header| since_level(header).map(|it| (it.moment, it.cause))).collect()
    }

    /// The levels that cancel each other. An undo that was itself undone leaves its subject standing.
    fn undos_and_undone(&self) -> HashSet<u64> {
        let headers = self.segments.iter().flat_map(|segment| segment.headers.iter());
        let undos = headers.filter_map(|header| match header.cause? {
            Cause::Undoes(undone) => Some((header.moment.level, undone)),
            Cause::Scheduled(_) => None,
        });
        let mut void = HashSet::new();
        for (undo, undone) in BTreeMap::from_iter(undos).into_iter().rev() {
            if void.insert(undo) {
                void.insert(undone);
            }
        }
        void
    }

    fn last_headers(
        &self,
        targets: &[Target],
        since_ms: u64,
        void: &HashSet<u64>,
    ) -> Vec<Option<Header>> {
        let kind = targets[0].kind();
        let entries = Vec::from_iter(targets.iter().map(|target| target.entry(DELETION)));
        let first = entries[0].start;
        let last = entries[entries.len() - 1].end;
        let mut found: Vec<Option<Header>> = vec![None; entries.len()];
        for segment in self.segments.iter().filter(|segment| segment.headers.last.at_ms > since_ms)
        {
            let headers = Vec::from_iter(segment.headers.iter());
            let added =
                (kind == TargetKind::Blocks).then(|| segment.added_blocks.between(first, last));
            let rows = segment.before(kind).between(first, last).chain(added.into_iter().flatten());
            for HistoryRow { entry, transaction_index } in rows {
                let header = headers[transaction_index as usize];
                if void.contains(&header.moment.level) {
                    continue;
                }
                let from = entries.partition_point(|target| target.end < entry.start);
                let to = entries.partition_point(|target| target.start <= entry.end);
                for latest in &mut found[from..to] {
                    if latest.is_none_or(|latest| latest.moment.level < header.moment.level) {
                        *latest = Some(header);
                    }
                }
            }
        }
        found
    }
}
