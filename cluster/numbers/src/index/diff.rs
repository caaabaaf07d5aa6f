//! Compares two indexes, skipping the groups and pages that they share.

use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};

use super::{Directory, Entry, Index, Page};

impl Index {
    /// Joins the entries of this index and of `new` in key order: `Both` for those with the same
    /// start and end, otherwise `Left` or `Right`. Entries in shared pages are left out.
    pub(crate) fn diff<'a>(
        &'a self,
        new: &'a Self,
    ) -> impl Iterator<Item = EitherOrBoth<Entry>> + 'a {
        let (old_groups, new_groups) = unshared(self.root.keyed(), new.root.keyed(), Arc::ptr_eq);
        let (old_pages, new_pages) = unshared(
            old_groups.into_iter().flat_map(|group| group.keyed()),
            new_groups.into_iter().flat_map(|group| group.keyed()),
            Page::is_shared_with,
        );
        let old = old_pages.into_iter().flat_map(Page::entries);
        let new = new_pages.into_iter().flat_map(Page::entries);
        old.merge_join_by(new, |old, new| (old.start, old.end).cmp(&(new.start, new.end)))
    }
}

impl<T> Directory<T> {
    /// Each child with its first key, taken from the directory so that the child is not read.
    fn keyed(&self) -> impl Iterator<Item = (u64, &T)> {
        self.starts.iter().copied().zip(&self.children)
    }
}

/// The children of `old` and of `new` that the other does not share.
fn unshared<'a, T>(
    old: impl Iterator<Item = (u64, &'a T)>,
    new: impl Iterator<Item = (u64, &'a T)>,
    is_shared: impl Fn(&T, &T) -> bool,
) -> (Vec<&'a T>, Vec<&'a T>) {
    let mut only_old = Vec::new();
    let mut only_new = Vec::new();
    for pair in old.merge_join_by(new, |old, new| old.0.cmp(&new.0)) {
        if !matches!(pair, EitherOrBoth::Both(old, new) if is_shared(old.1, new.1)) {
            let (old, new) = pair.left_and_right();
            only_old.extend(old.map(|(_, child)| child));
            only_new.extend(new.map(|(_, child)| child));
        }
    }
    (only_old, only_new)
}
