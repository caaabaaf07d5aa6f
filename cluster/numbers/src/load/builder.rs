//! Builds a load in memory, from rows that come in order.

use std::cmp::Reverse;

use super::Staged;
use super::blocks::BlockSorter;
use crate::index::{Entry, IndexBuilder, Tally, TargetKind};
use crate::palette::Palette;
use crate::{Change, Database, Record};

#[derive(Default)]
pub(crate) struct StagedBuilder {
    palette: Palette,
    indexes: [(IndexBuilder, Tally); 3],
}

impl StagedBuilder {
    /// Adds a row or, with no record, a deletion. The rows of each kind must come in key order.
    pub(crate) fn push(&mut self, kind: TargetKind, start: u64, end: u64, record: Option<Record>) {
        let entry = Entry { start, end, code: self.palette.code_for(record) };
        let (builder, tally) = &mut self.indexes[kind as usize];
        tally.add(entry, &self.palette);
        builder.push(entry);
    }

    pub(crate) fn finish(self) -> Staged {
        let indexes = self.indexes.map(|(builder, tally)| builder.finish(tally));
        Staged { received: Database { palette: self.palette, indexes, ..Database::default() } }
    }
}

impl Staged {
    /// A load of changes that are all in memory. Later ones win, as if each were applied in turn.
    pub fn of(changes: &[Change]) -> Self {
        let mut builder = StagedBuilder::default();
        let mut blocks = BlockSorter::default();
        let mut points = Vec::new();
        for (order, change) in changes.iter().enumerate() {
            let kind = change.target.kind();
            let entry = change.target.entry(builder.palette.code_for(change.record));
            match kind {
                TargetKind::Blocks => blocks.push(entry, &builder.palette),
                _ => points.push((kind, entry.start, Reverse(order))),
            }
        }
        points.sort_unstable();
        points.dedup_by_key(|(kind, key, _)| (*kind, *key));
        for (kind, key, Reverse(order)) in points {
            builder.push(kind, key, key, changes[order].record);
        }
        let mut staged = builder.finish();
        staged.received.indexes[TargetKind::Blocks as usize] =
            blocks.finish(&staged.received.palette);
        staged
    }
}
