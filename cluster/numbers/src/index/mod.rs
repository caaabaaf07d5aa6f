//! A sorted run of entries in immutable pages, under two levels of directory.
//!
//! One structure holds single numbers and, each apart, blocks and prefixes: a single number or a prefix
//! is an entry that ends where it starts.
//! A change builds a new index that shares all it did not touch.

mod builder;
pub(crate) mod cover;
mod diff;
mod overlay;
pub(crate) mod page;
pub(crate) mod tally;

use std::sync::Arc;

pub(crate) use self::builder::Builder;
pub(crate) use self::cover::Cover;
pub(crate) use self::overlay::Deletions;
use self::page::Window;
pub(crate) use self::page::{Entry, Page};
pub(crate) use self::tally::{Audit, Kind, Tally, mix};

/// Lookups that go down the levels together: about as many cache misses as a core can await.
pub(crate) const ABREAST: usize = 16;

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
    /// The only child that can hold `key`.
    #[inline]
    fn child(&self, key: u64) -> Option<&T> {
        self.children.get(self.starts.partition_point(|&start| start <= key).checked_sub(1)?)
    }

    /// That child and those after it, or all if `key` comes before them.
    fn children_from(&self, key: u64) -> &[T] {
        &self.children[self.starts.partition_point(|&start| start <= key).saturating_sub(1)..]
    }
}

/// One of several keys, by its place among them, and the group or page in which it is being looked for.
#[derive(Clone, Copy)]
struct Search<T> {
    place: usize,
    key: u64,
    within: T,
}

/// Narrows each window to the last child that starts at or before its key, one step of every search at a time.
#[inline]
fn bisect_abreast<T>(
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
    pub(crate) tally: Tally,
}

impl Index {
    pub(crate) fn is_empty(&self) -> bool {
        self.root.children.is_empty()
    }

    pub(crate) fn pages(&self) -> impl DoubleEndedIterator<Item = &Page> {
        self.root.children.iter().flat_map(|group| &group.children)
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.pages().flat_map(Page::entries)
    }

    /// The pages from the only one that can hold `key`.
    fn pages_from(&self, key: u64) -> impl Iterator<Item = &Page> {
        self.root.children_from(key).iter().flat_map(move |group| group.children_from(key))
    }

    /// The entries that end at or after `key`.
    pub(crate) fn entries_from(&self, key: u64) -> impl Iterator<Item = Entry> {
        self.pages_from(key).flat_map(Page::entries).skip_while(move |entry| entry.end < key)
    }

    /// Whether an entry holds any key from `first` to `last`.
    pub(crate) fn overlaps(&self, first: u64, last: u64) -> bool {
        match self.pages_from(first).find(|page| page.end() >= first) {
            None => false,
            Some(page) if page.start() >= first => page.start() <= last,
            Some(page) if page.end() <= last => true,
            Some(page) => {
                page.entries().find(|it| it.end >= first).is_some_and(|it| it.start <= last)
            }
        }
    }

    /// Gives, for each of some keys in rising order, the first entry that ends at or after it.
    /// It passes over whole pages, so few keys are quick in a large index.
    pub(crate) fn seeker(&self) -> impl FnMut(u64) -> Option<Entry> {
        let (mut pages, mut place) = (self.pages().peekable(), 0);
        move |key| {
            while pages.next_if(|page| page.end() < key).is_some() {
                place = 0;
            }
            let page = pages.peek()?;
            loop {
                match page.entry(place) {
                    entry if entry.end < key => place += 1,
                    entry => return Some(entry),
                }
            }
        }
    }

    #[inline]
    fn page(&self, key: u64) -> Option<&Page> {
        self.root.child(key)?.child(key)
    }

    /// The entry that holds `key`.
    #[inline]
    pub(crate) fn find(&self, key: u64) -> Option<Entry> {
        let page = self.page(key)?;
        let mut window = [page.confirm(key, page.guess(key))];
        bisect_abreast(&[Search { place: 0, key, within: page }], &mut window, Page::start_of);
        Some(page.entry(window[0].0)).filter(|entry| key <= entry.end)
    }

    /// Calls `found` with the place and the entry of each of the first [`ABREAST`] keys that
    /// has one. Each step is a short loop of independent reads, so their cache misses overlap.
    #[inline]
    pub(crate) fn find_abreast(
        &self,
        keys: impl Iterator<Item = Option<u64>>,
        mut found: impl FnMut(usize, Entry),
    ) {
        let Some(any_group) = self.root.children.first() else { return };
        let mut groups = [Search { place: 0, key: 0, within: &**any_group }; ABREAST];
        let mut count = 0;
        for (place, key) in keys.take(ABREAST).enumerate() {
            if let Some((key, group)) = key.and_then(|key| Some((key, self.root.child(key)?))) {
                groups[count] = Search { place, key, within: group };
                count += 1;
            }
        }
        let (groups, windows) = (&groups[..count], &mut [(0, 0); ABREAST][..count]);
        for (window, search) in windows.iter_mut().zip(groups) {
            *window = (0, search.within.starts.len());
        }
        bisect_abreast(groups, windows, |group, at| group.starts[at]);

        let pages =
            &mut [Search { place: 0, key: 0, within: &any_group.children[0] }; ABREAST][..count];
        for ((search, (at, _)), group) in pages.iter_mut().zip(&*windows).zip(groups) {
            let page = &group.within.children[*at];
            enumd_sys::prefetch(page);
            *search = Search { place: group.place, key: group.key, within: page };
        }
        for (window, search) in windows.iter_mut().zip(&*pages) {
            *window = search.within.guess(search.key);
            search.within.prefetch(*window);
        }
        for (window, search) in windows.iter_mut().zip(&*pages) {
            *window = search.within.confirm(search.key, *window);
        }
        bisect_abreast(pages, windows, Page::start_of);
        for (search, (at, _)) in pages.iter().zip(windows) {
            let entry = search.within.entry(*at);
            if search.key <= entry.end {
                found(search.place, entry);
            }
        }
    }

    /// Whether the directories lead to every page.
    pub(crate) fn is_navigable(&self) -> bool {
        self.pages().all(|page| self.page(page.start()).is_some_and(|to| std::ptr::eq(to, page)))
    }

    /// This index less the entries that delete.
    pub(crate) fn without_deletions(&self) -> Self {
        if self.tally.deletions == 0 {
            return self.clone();
        }
        let mut builder = Builder::default();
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
