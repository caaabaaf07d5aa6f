//! Builds a load in memory, from rows that come in order.

use super::Staged;
use super::blocks::BlockSorter;
use crate::index::{Builder, Entry, Kind, Tally};
use crate::palette::{Code, DELETION, Palette};
use crate::{Change, Database, Record};

#[derive(Default)]
pub(crate) struct StagedBuilder {
    palette: Palette,
    indexes: [(Builder, Tally); 3],
}

impl StagedBuilder {
    /// The row must come after all of its kind that were pushed before.
    pub(crate) fn push(&mut self, kind: Kind, start: u64, end: u64, record: Option<Record>) {
        let entry = Entry { start, end, code: self.code(record) };
        let (builder, tally) = &mut self.indexes[kind as usize];
        tally.add(entry, &self.palette);
        builder.push(entry);
    }

    fn code(&mut self, record: Option<Record>) -> Code {
        record.map_or(DELETION, |record| self.palette.intern(record))
    }

    pub(crate) fn finish(self) -> Staged {
        let indexes = self.indexes.map(|(builder, tally)| builder.finish(tally));
        Staged { received: Database { palette: self.palette, indexes, ..Database::default() } }
    }
}

impl Staged {
    /// A load of changes that are all at hand. Later ones win, as if each were applied in turn.
    pub fn of(changes: &[Change]) -> Self {
        let (mut builder, mut blocks) = (StagedBuilder::default(), BlockSorter::default());
        let mut points = Vec::new();
        for (order, change) in changes.iter().enumerate() {
            let (kind, entry) =
                (change.target.kind(), change.target.entry(builder.code(change.record)));
            match kind {
                Kind::Blocks => blocks.push(entry, &builder.palette),
                _ => points.push((kind, entry.start, std::cmp::Reverse(order))),
            }
        }
        points.sort_unstable();
        points.dedup_by_key(|(kind, key, _)| (*kind, *key));
        for (kind, key, order) in points {
            builder.push(kind, key, key, changes[order.0].record);
        }
        let mut staged = builder.finish();
        staged.received.indexes[Kind::Blocks as usize] = blocks.finish(&staged.received.palette);
        staged
    }
}
