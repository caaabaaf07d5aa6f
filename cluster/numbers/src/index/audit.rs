//! Validates stored pages, and recomputes their counts and digest.

use super::{Page, Tally, TargetKind};
use crate::palette::Palette;

/// Validates the pages of one index in order, and tallies them.
pub(crate) struct PageAudit<'a> {
    pub(crate) kind: TargetKind,
    pub(crate) palette: &'a Palette,
    pub(crate) tally: Tally,
    /// Where the last entry ended, or 0.
    pub(crate) end: u64,
}

impl PageAudit<'_> {
    /// Checks and tallies the next page, or says what is wrong with it.
    pub(crate) fn check(&mut self, page: &Page) -> Result<(), &'static str> {
        let records = self.palette.len();
        for entry in page.entries() {
            if entry.start <= self.end {
                return Err("rows are out of order");
            } else if self.kind.target(entry).is_none() {
                return Err("a row is for no possible number");
            } else if entry.code as usize > records {
                return Err("a row names a record that is not there");
            }
            self.tally.add(entry, self.palette);
            self.end = entry.end;
        }
        let bounded = page.start() == page.entry(0).start && page.end() == self.end;
        bounded.then_some(()).ok_or("a page's bounds are not those of its rows")
    }
}
