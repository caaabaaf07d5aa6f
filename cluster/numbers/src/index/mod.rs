//! A sorted index of entries in immutable pages, under two levels of directory: a root of groups,
//! and groups of pages.
//!
//! Single numbers, blocks and prefixes each have an index of their own. A single number or a prefix
//! is an entry that ends where it starts. A change builds a new index, which shares every page that
//! it did not touch.

mod audit;
mod builder;
mod diff;
pub(crate) mod kind;
mod overlay;
pub(crate) mod page;
pub(crate) mod prefix_map;
pub(crate) mod tally;

use std::sync::Arc;

pub(crate) use self::audit::PageAudit;
pub(crate) use self::builder::IndexBuilder;
pub(crate) use self::kind::TargetKind;
pub(crate) use self::overlay::Deletions;
use self::page::Window;
pub(crate) use self::page::{Entry, Page};
pub(crate) use self::prefix_map::PrefixMap;
pub(crate) use self::tally::{Tally, mix};

/// How many lookups descend the index together: about as many cache misses as a core can have in
/// flight.
pub(crate) const BATCH_SIZE: usize = 16;

/// Sorted children, with their first keys kept apart so that a search reads few cache lines.
struct Directory<T> {
    starts: Vec<u64>,
    children: Vec<T>,
}

type Group = Directory<Page>;

impl<T> Default for Directory<T> {
    fn default() -> Self {
        Self { starts: Vec::new(), children: Vec::new() }
    }
}

impl<T> Directory<T> {
    /// The only child that can contain `key`.
    #[inline]
    fn child(&self, key: u64) -> Option<&T> {
        self.children.get(self.starts.partition_point(|&start| start <= key).checked_sub(1)?)
    }

    /// That child and those after it, or all if `key` comes before them.
    fn children_from(&self, key: u64) -> &[T] {
        &self.children[self.starts.partition_point(|&start| start <= key).saturating_sub(1)..]
    }
}

/// One lookup of a batch: its position in the batch, its key, and the group or page being searched.
#[derive(Clone, Copy)]
struct Search<T> {
    position: usize,
    key: u64,
    within: T,
}

/// Binary searches for a batch, interleaved step by step. Narrows each window to the last child
/// that starts at or before its key.
#[inline]
fn bisect_batch<T>(
    searches: &[Search<&T>],
    windows: &mut [Window],
    start_of: impl Fn(&T, usize) -> u64,
) {
    let mut widest = windows.iter().map(|(from, to)| to - from).max().unwrap_or(0);
    while widest > 1 {
        for (search, (from, to)) in searches.iter().zip(&mut *windows) {
            let middle = from.midpoint(*to);
            (*from, *to) = std::hint::select_unpredictable(
                start_of(search.within, middle) <= search.key,
                (middle, *to),
                (*from, middle),
            );
        }
        widest = widest.div_ceil(2);
    }
}

/// Entries in order, none overlapping another.
#[derive(Clone, Default)]
pub(crate) struct Index {
    root: Arc<Directory<Arc<Group>>>,
    /// The end of the last entry.
    pub(crate) end: u64,
    pub(crate) tally: Tally,
}

impl Index {
    pub(crate) fn is_empty(&self) -> bool {
        self.root.children.is_empty()
    }

    /// The start of the first entry. An empty index starts after every key.
    pub(crate) fn start(&self) -> u64 {
        self.root.starts.first().copied().unwrap_or(u64::MAX)
    }

    pub(crate) fn pages(&self) -> impl DoubleEndedIterator<Item = &Page> {
        self.root.children.iter().flat_map(|group| &group.children)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.pages().flat_map(Page::entries)
    }

    /// The pages, starting with the only one that can contain `key`.
    fn pages_from(&self, key: u64) -> impl Iterator<Item = &Page> {
        self.root.children_from(key).iter().flat_map(move |group| group.children_from(key))
    }

    /// The entries that end at or after `key`.
    pub(crate) fn entries_from(&self, key: u64) -> impl Iterator<Item = Entry> {
        self.pages_from(key).flat_map(move |page| page.entries_from(key))
    }

    /// Whether any entry overlaps the keys from `first` to `last`.
    pub(crate) fn overlaps(&self, first: u64, last: u64) -> bool {
        match self.pages_from(first).find(|page| page.end() >= first) {
            None => false,
            Some(page) if page.start() >= first => page.start() <= last,
            Some(page) if page.end() <= last => true,
            Some(page) => page.entries_from(first).next().is_some_and(|entry| entry.start <= last),
        }
    }

    /// Returns a cursor that, called with keys in ascending order, gives the first entry that ends
    /// at or after each. It skips whole pages, so a few keys are fast even in a large index.
    pub(crate) fn seeker(&self) -> impl FnMut(u64) -> Option<Entry> {
        let mut pages = self.pages().peekable();
        let mut position = 0;
        move |key| {
            while pages.next_if(|page| page.end() < key).is_some() {
                position = 0;
            }
            let page = pages.peek()?;
            loop {
                match page.entry(position) {
                    entry if entry.end < key => position += 1,
                    entry => return Some(entry),
                }
            }
        }
    }

    #[inline]
    fn page(&self, key: u64) -> Option<&Page> {
        self.root.child(key)?.child(key)
    }

    /// The entry that contains `key`.
    #[inline]
    pub(crate) fn find(&self, key: u64) -> Option<Entry> {
        let page = self.page(key)?;
        let mut window = [page.confirm(key, page.guess(key))];
        bisect_batch(&[Search { position: 0, key, within: page }], &mut window, Page::start_of);
        Some(page.entry(window[0].0)).filter(|entry| key <= entry.end)
    }

    /// Looks up the first [`BATCH_SIZE`] keys, and calls `found` with the position and the entry of
    /// each hit. Each step is a short loop of independent reads, so that their cache misses
    /// overlap.
    #[inline]
    pub(crate) fn find_batch(
        &self,
        keys: impl Iterator<Item = Option<u64>>,
        mut found: impl FnMut(usize, Entry),
    ) {
        let Some(placeholder) = self.root.children.first() else { return };
        let mut groups = [Search { position: 0, key: 0, within: &**placeholder }; BATCH_SIZE];
        let mut count = 0;
        for (position, key) in keys.take(BATCH_SIZE).enumerate() {
            if let Some((key, group)) = key.and_then(|key| Some((key, self.root.child(key)?))) {
                groups[count] = Search { position, key, within: group };
                count += 1;
            }
        }
        let groups = &groups[..count];
        let windows = &mut [(0, 0); BATCH_SIZE][..count];
        for (window, search) in windows.iter_mut().zip(groups) {
            *window = (0, search.within.starts.len());
        }
        bisect_batch(groups, windows, |group, at| group.starts[at]);

        let pages = &mut [Search { position: 0, key: 0, within: &placeholder.children[0] };
            BATCH_SIZE][..count];
        for ((search, (at, _)), group) in pages.iter_mut().zip(&*windows).zip(groups) {
            let page = &group.within.children[*at];
            enumd_sys::prefetch(page);
            *search = Search { position: group.position, key: group.key, within: page };
        }
        for (window, search) in windows.iter_mut().zip(&*pages) {
            *window = search.within.guess(search.key);
            search.within.prefetch(*window);
        }
        for (window, search) in windows.iter_mut().zip(&*pages) {
            *window = search.within.confirm(search.key, *window);
        }
        bisect_batch(pages, windows, Page::start_of);
        for (search, (at, _)) in pages.iter().zip(windows) {
            let entry = search.within.entry(*at);
            if search.key <= entry.end {
                found(search.position, entry);
            }
        }
    }

    /// Whether the directories lead to every page.
    pub(crate) fn is_navigable(&self) -> bool {
        self.pages()
            .all(|page| self.page(page.start()).is_some_and(|found| std::ptr::eq(found, page)))
    }

    /// This index without its deletions.
    pub(crate) fn without_deletions(&self) -> Self {
        if self.tally.deletions == 0 {
            return self.clone();
        }
        let mut builder = IndexBuilder::default();
        for page in self.pages() {
            if page.entries().any(Entry::deletes) {
                page.entries().filter(|entry| !entry.deletes()).for_each(|kept| builder.push(kept));
            } else {
                builder.push_page(page);
            }
        }
        builder.finish(Tally { deletions: 0, ..self.tally })
    }
}
