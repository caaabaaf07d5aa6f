//! Sorts a load's blocks in memory, and trims each where a later one overlaps it.

use crate::index::{Deletions, Entry, Index};
use crate::palette::Palette;

/// Blocks that come in order are packed this many at a time, which bounds those held unpacked.
const MAX_RUN: usize = 1 << 16;

#[derive(Default)]
pub(super) struct BlockSorter {
    /// The latest blocks, for as long as they arrive in order.
    run: Vec<Entry>,
    /// Earlier runs, oldest first, merged like the digits of a binary counter: each block is
    /// merged a logarithmic number of times.
    earlier_runs: Vec<Index>,
    run_count: u64,
}

impl BlockSorter {
    pub(super) fn push(&mut self, block: Entry, palette: &Palette) {
        if self.run.len() == MAX_RUN || self.run.last().is_some_and(|last| block.start <= last.end)
        {
            self.run_count += 1;
            let merged = self.merge_newest(self.run_count.trailing_zeros() as usize, palette);
            self.earlier_runs.push(merged);
        }
        self.run.push(block);
    }

    pub(super) fn finish(mut self, palette: &Palette) -> Index {
        self.merge_newest(self.earlier_runs.len(), palette)
    }

    /// Removes the current run and the newest `count` earlier ones, and merges them into one index.
    fn merge_newest(&mut self, count: usize, palette: &Palette) -> Index {
        let run = Index::default().overlay(self.run.drain(..), palette, Deletions::Keep).0;
        let older = self.earlier_runs.drain(self.earlier_runs.len() - count..).rev();
        older.fold(run, |newer, older| older.overlay(newer.entries(), palette, Deletions::Keep).0)
    }
}
