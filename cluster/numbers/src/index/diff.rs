//! Compares two indexes, passing over all that they share.

use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};

use super::{Directory, Entry, Index, Page};

impl Index {
    /// Pairs the entries of this index and of `new` that have the same ends, in order, and gives the
    /// others alone. Those in a page that both have are left out.
    pub(crate) fn pair_with<'a>(
        &'a self,
        new: &'a Self,
    ) -> impl Iterator<Item = EitherOrBoth<Entry>> + 'a {
        let groups = unshared([self, new].map(|index| index.root.keyed()), Arc::ptr_eq);
        let pages = groups.map(|groups| groups.into_iter().flat_map(|group| group.keyed()));
        let pages = unshared(pages, Page::is_shared_with);
        let [old, new] = pages.map(|pages| pages.into_iter().flat_map(Page::entries));
        old.merge_join_by(new, |old, new| (old.start, old.end).cmp(&(new.start, new.end)))
    }
}

impl<T> Directory<T> {
    /// Each child with its first key, which is then known without a visit to the child.
    fn keyed(&self) -> impl Iterator<Item = (u64, &T)> {
        self.starts.iter().copied().zip(&self.children)
    }
}

fn unshared<'a, T>(
    [old, new]: [impl Iterator<Item = (u64, &'a T)>; 2],
    is_shared: impl Fn(&T, &T) -> bool,
) -> [Vec<&'a T>; 2] {
    let mut kept = [Vec::new(), Vec::new()];
    for pair in old.merge_join_by(new, |old, new| old.0.cmp(&new.0)) {
        if !matches!(pair, EitherOrBoth::Both(old, new) if is_shared(old.1, new.1)) {
            let (old, new) = pair.left_and_right();
            kept[0].extend(old.map(|(_, child)| child));
            kept[1].extend(new.map(|(_, child)| child));
        }
    }
    kept
}
