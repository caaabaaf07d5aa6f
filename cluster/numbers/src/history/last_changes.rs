//! Finds the transaction that last changed each of many rows.

use super::headers::Header;
use super::rows::HistoryRow;
use super::{Cause, History, Moment};
use crate::Target;
use crate::index::TargetKind;
use crate::palette::DELETION;

impl History {
    /// For each of `targets`, the last transaction after `since_ms` that changed a row of its kind
    /// there. An undo gives `None`, since the row that it restored is older. The targets must be in
    /// the order of a load, and not overlap.
    pub fn last_changes(&self, targets: &[Target], since_ms: u64) -> Vec<Option<Moment>> {
        let mut found = Vec::new();
        for of_one_kind in targets.chunk_by(|one, next| one.kind() == next.kind()) {
            let is_kept = |header: &Header| {
                header.moment.at_ms > since_ms && !matches!(header.cause, Some(Cause::Undoes(_)))
            };
            let headers = self.last_headers(of_one_kind, since_ms).into_iter();
            found.extend(headers.map(|header| Some(header.filter(is_kept)?.moment)));
        }
        found
    }

    fn last_headers(&self, targets: &[Target], since_ms: u64) -> Vec<Option<Header>> {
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
