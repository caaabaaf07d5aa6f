//! Builds an index in key order, from new entries and from the pages and groups of existing
//! indexes.

use std::sync::Arc;

use super::{Directory, Entry, Group, Index, Page, Tally};

/// A smaller page is merged with its neighbour, so that deletions cannot leave many tiny pages.
const MIN_ENTRIES: usize = Page::MAX_ENTRIES / 4;

/// The pages in a group. A change copies the root and one group, and at 120 million numbers this
/// keeps both small.
const MAX_PAGES: usize = 256;
const MIN_PAGES: usize = MAX_PAGES / 4;

/// Everything must be pushed in key order.
#[derive(Default)]
pub(crate) struct IndexBuilder {
    root: Directory<Arc<Group>>,
    /// Pages that are not in a group yet. They follow those in `root`.
    pages: Vec<Page>,
    /// Entries that are not in a page yet. They follow those in `pages`.
    entries: Vec<Entry>,
}

impl IndexBuilder {
    /// A builder that appends to `index`.
    pub(crate) fn after(index: &Index) -> Self {
        let mut builder = Self::default();
        index.root.children.iter().for_each(|group| builder.push_group(group));
        builder
    }

    #[inline]
    pub(crate) fn push(&mut self, entry: Entry) {
        self.entries.push(entry);
        if self.entries.len() == Page::MAX_ENTRIES + MIN_ENTRIES {
            self.seal_page(Page::MAX_ENTRIES);
        }
    }

    /// Appends `page` without copying it, unless it or the pending entries are too few for a page.
    pub(crate) fn push_page(&mut self, page: &Page) {
        if page.len() < MIN_ENTRIES || (1..MIN_ENTRIES).contains(&self.entries.len()) {
            page.entries().for_each(|entry| self.push(entry));
        } else {
            self.flush_entries();
            self.add_page(page.clone());
        }
    }

    /// Appends `group` without copying it, unless it or what is pending is too small to stand
    /// alone.
    pub(super) fn push_group(&mut self, group: &Arc<Group>) {
        if self.entries.len() >= MIN_ENTRIES {
            self.flush_entries();
        }
        if group.children.len() < MIN_PAGES
            || !self.entries.is_empty()
            || (1..MIN_PAGES).contains(&self.pages.len())
        {
            group.children.iter().for_each(|page| self.push_page(page));
        } else {
            self.flush_pages();
            self.add_group(Arc::clone(group));
        }
    }

    pub(crate) fn finish(mut self, tally: Tally) -> Index {
        self.flush_entries();
        self.flush_pages();
        let last_page = self.root.children.last().and_then(|group| group.children.last());
        Index { end: last_page.map_or(0, Page::end), root: Arc::new(self.root), tally }
    }

    fn flush_entries(&mut self) {
        part_sizes(self.entries.len(), Page::MAX_ENTRIES).for_each(|count| self.seal_page(count));
    }

    fn flush_pages(&mut self) {
        part_sizes(self.pages.len(), MAX_PAGES).for_each(|count| self.seal_group(count));
    }

    fn seal_page(&mut self, count: usize) {
        self.add_page(Page::pack(&self.entries[..count]));
        self.entries.drain(..count);
    }

    fn add_page(&mut self, page: Page) {
        self.pages.push(page);
        if self.pages.len() == MAX_PAGES + MIN_PAGES {
            self.seal_group(MAX_PAGES);
        }
    }

    fn seal_group(&mut self, count: usize) {
        let children: Vec<Page> = self.pages.drain(..count).collect();
        let starts = children.iter().map(Page::start).collect();
        self.add_group(Arc::new(Group { starts, children }));
    }

    fn add_group(&mut self, group: Arc<Group>) {
        self.root.starts.push(group.starts[0]);
        self.root.children.push(group);
    }
}

/// Splits `count` items into no part if it is 0, two halves if it is over `max`, or else one part.
fn part_sizes(count: usize, max: usize) -> impl Iterator<Item = usize> {
    let first = if count > max { count / 2 } else { 0 };
    [first, count - first].into_iter().filter(|&size| size > 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Record;
    use crate::index::Deletions;
    use crate::palette::{Code, DELETION, Palette};

    const ROWS: u64 = 400_000;

    fn change(index: &Index, keys: impl Iterator<Item = u64>, code: Code) -> Index {
        let mut palette = Palette::default();
        palette.intern(Record::default());
        let entries = keys.map(|key| Entry { start: key, end: key, code });
        index.overlay(entries, &palette, Deletions::Apply).0
    }

    fn even_keys() -> Index {
        change(&Index::default(), (1..=ROWS).map(|key| key * 2), 1)
    }

    #[track_caller]
    fn assert_well_filled(index: &Index) {
        assert!(index.is_navigable());
        assert!(index.pages().all(|page| page.len() <= Page::MAX_ENTRIES));
        assert!(index.pages().rev().skip(1).all(|page| page.len() >= MIN_ENTRIES));
        let sizes = || index.root.children.iter().map(|group| group.children.len());
        assert!(sizes().all(|size| size <= MAX_PAGES));
        assert!(sizes().rev().skip(1).all(|size| size >= MIN_PAGES));
    }

    #[test]
    fn a_port_copies_one_group_and_splits_one_page() {
        let before = even_keys();
        let after = change(&before, [ROWS + 1].into_iter(), 1);
        let is_old =
            |group: &&Arc<Group>| before.root.children.iter().any(|old| Arc::ptr_eq(old, group));
        assert_eq!(
            after.root.children.iter().filter(is_old).count(),
            before.root.children.len() - 1
        );
        assert_eq!(after.pages().count(), before.pages().count() + 1);
    }

    #[test]
    fn pages_stay_filled_as_most_rows_are_deleted() {
        let mut index = even_keys();
        for range in [1000..1500, 1..130_000, 131_072..262_000, 270_000..ROWS] {
            index = change(&index, range.filter(|key| key % 97 != 0).map(|key| key * 2), DELETION);
            assert_well_filled(&index);
        }
        assert_eq!(index.entries().count() as u64, index.tally.rows);
    }

    #[test]
    fn pages_stay_filled_as_rows_come_one_by_one_at_either_end() {
        let mut index = Index::default();
        for step in 0..1500 {
            index = change(&index, [10_000 + step].into_iter(), 1);
            index = change(&index, [9_999 - step].into_iter(), 1);
            assert_well_filled(&index);
        }
        assert!(index.pages().count() <= 3000 / (Page::MAX_ENTRIES / 2));
    }
}
