//! Combines and cuts sets of changes. Each result shares the pages that it leaves alone.

use super::{Staged, StagedBuilder};
use crate::index::{Deletions, Entry, TargetKind};
use crate::palette::DELETION;
use crate::{Database, Target};

impl Staged {
    /// These changes, and then those of `newer`.
    pub(crate) fn followed_by(&self, newer: &Self) -> Self {
        if self.rows() == 0 {
            return newer.clone();
        }
        Self { received: newer.laid_over(&self.received, Deletions::Keep).0 }
    }

    /// These changes, except where `other` has a row or a deletion.
    pub(crate) fn without(&self, other: &Self) -> Self {
        let palette = self.received.palette.clone();
        let indexes = TargetKind::ALL.map(|kind| {
            let gaps = other.received.index(kind).entries();
            let gaps = gaps.map(|entry| Entry { code: DELETION, ..entry });
            self.received.index(kind).overlay(gaps, &palette, Deletions::Apply).0
        });
        Self { received: Database { palette, indexes, ..Database::default() } }
    }

    /// `database` without its rows, wherever this has a change.
    pub fn removed_from(&self, database: &Database) -> Database {
        if self.rows() == 0 {
            return database.clone();
        }
        let Database { palette, indexes, .. } =
            Self { received: database.clone() }.without(self).received;
        Database::new(palette, indexes)
    }

    /// These changes without the parts of blocks that `database` has already. An undo puts whole blocks
    /// back, of which it may change only a part.
    pub fn without_unchanged_parts(&self, database: &Database) -> Self {
        let mut unchanged = StagedBuilder::default();
        for block in self.between(TargetKind::Blocks, 0, u64::MAX) {
            for part in database.parts_of(block.target).filter(|part| part.record == block.record) {
                let Entry { start, end, .. } = part.target.entry(DELETION);
                unchanged.push(TargetKind::Blocks, start, end, None);
            }
        }
        self.without(&unchanged.finish())
    }

    /// The rows that `database` has wherever this has a change, with a deletion where it has none.
    pub(crate) fn as_stored_in(&self, database: &Database) -> Self {
        let mut builder = StagedBuilder::default();
        for change in self.changes() {
            for part in database.parts_of(change.target) {
                let Entry { start, end, .. } = part.target.entry(DELETION);
                builder.push(part.target.kind(), start, end, part.record);
            }
        }
        builder.finish()
    }

    /// The parts of `target` for which this has neither a row nor a deletion.
    pub(crate) fn gaps_in(&self, target: Target) -> impl Iterator<Item = Target> {
        self.received.parts_of(target).filter(|part| part.is_gap).map(|part| part.target)
    }
}
