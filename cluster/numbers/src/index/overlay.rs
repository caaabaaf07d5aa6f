//! Applies sorted changes to an index in one pass, whether they are one port or a whole load.

use super::{Entry, Index, IndexBuilder, Page, Tally};
use crate::Summary;
use crate::palette::{DELETION, Palette};

/// What happens to a deletion once it has removed the entries that it overlaps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Deletions {
    /// It is dropped: the result is a database.
    Apply,
    /// It stays: the result is itself a set of changes.
    Keep,
}

/// The sentinel that follows the last change. It sorts after every entry.
const END: Entry = Entry { start: u64::MAX, end: u64::MAX, code: DELETION };

impl Index {
    /// Returns this index with `changes` applied. They must be sorted, and must not overlap. Each
    /// replaces what it overlaps; the rest of a partly overlapped entry stays. Both the index and
    /// the changes use the codes of `palette`.
    pub(crate) fn overlay(
        &self,
        mut changes: impl Iterator<Item = Entry>,
        palette: &Palette,
        deletions: Deletions,
    ) -> (Self, Summary) {
        let mut pass = OverlayPass {
            change: changes.next().unwrap_or(END),
            changes,
            overlap: Overlap::Nothing,
            palette,
            deletions,
            builder: IndexBuilder::default(),
            tally: self.tally,
            summary: Summary::default(),
        };
        let end = self.end;
        // Changes past the end join the last page, or each would become a page of its own.
        let last_key_of = |page: &Page| if page.end() == end { END.start - 1 } else { page.end() };
        for group in &self.root.children {
            if group.children.last().is_some_and(|last| last_key_of(last) < pass.change.start) {
                pass.builder.push_group(group);
                continue;
            }
            for page in &group.children {
                if last_key_of(page) < pass.change.start {
                    pass.builder.push_page(page);
                } else {
                    page.entries().for_each(|old| pass.merge_entry(old));
                }
            }
        }
        while pass.change != END {
            pass.write_change();
        }
        (pass.builder.finish(pass.tally), pass.summary)
    }
}

/// What the current change has been found to overlap so far.
#[derive(Clone, Copy)]
enum Overlap {
    Nothing,
    Identical,
    Different,
}

/// The state of one merge of changes with existing entries.
struct OverlayPass<'a, I> {
    /// The first change that has not been written yet.
    change: Entry,
    changes: I,
    overlap: Overlap,
    palette: &'a Palette,
    deletions: Deletions,
    builder: IndexBuilder,
    tally: Tally,
    summary: Summary,
}

impl<I: Iterator<Item = Entry>> OverlayPass<'_, I> {
    /// Writes the parts of `old` that no change overlaps, and every change that ends before or with
    /// it.
    #[inline]
    fn merge_entry(&mut self, old: Entry) {
        while self.change.end < old.start {
            self.write_change();
        }
        if old.end < self.change.start {
            return self.builder.push(old);
        }
        self.tally.remove(old, self.palette);
        let mut start = old.start;
        while self.change.start <= old.end {
            if start < self.change.start {
                self.add(Entry { start, end: self.change.start - 1, ..old });
            }
            self.overlap = if self.change == old { Overlap::Identical } else { Overlap::Different };
            if self.change.end > old.end {
                return;
            }
            start = self.change.end + 1;
            self.write_change();
        }
        if start <= old.end {
            self.add(Entry { start, ..old });
        }
    }

    fn write_change(&mut self) {
        let summary = &mut self.summary;
        match (self.overlap, self.change.deletes()) {
            (Overlap::Nothing, false) => summary.added += 1,
            (Overlap::Different, false) => summary.changed += 1,
            (Overlap::Different, true) => summary.deleted += 1,
            (Overlap::Nothing, true) | (Overlap::Identical, _) => summary.unchanged += 1,
        }
        if !self.change.deletes() || self.deletions == Deletions::Keep {
            self.add(self.change);
        }
        self.change = self.changes.next().unwrap_or(END);
        self.overlap = Overlap::Nothing;
    }

    fn add(&mut self, entry: Entry) {
        self.tally.add(entry, self.palette);
        self.builder.push(entry);
    }
}
