//! Compares two indexes, passing over all that they share.

use std::sync::Arc;

use itertools::{EitherOrBoth, Itertools};

use super::{Entry, Index, Page};

impl Index {
    /// Pairs the entries of this index and of `new` that have the same ends, in order, and gives the
    /// others alone. Those in a page that both have are left out.
    pub(crate) fn pair_with<'a>(
        &'a self,
        new: &'a Self,
    ) -> impl Iterator<Item = EitherOrBoth<Entry>> + 'a {
        let groups = [self, new].map(|index| index.root.children.iter());
        let groups = unshared(groups, |group| group.starts[0], Arc::ptr_eq);
        let pages = groups.map(|groups| groups.into_iter().flat_map(|group| &group.children));
        let pages = unshared(pages, Page::start, Page::is_shared_with);
        let [old, new] = pages.map(|pages| pages.into_iter().flat_map(Page::entries));
        old.merge_join_by(new, |old, new| (old.start, old.end).cmp(&(new.start, new.end)))
    }
}

fn unshared<'a, T>(
    [old, new]: [impl Iterator<Item = &'a T>; 2],
    start: impl Fn(&T) -> u64,
    is_shared: impl Fn(&T, &T) -> bool,
) -> [Vec<&'a T>; 2] {
    let mut kept = [Vec::new(), Vec::new()];
    for pair in old.merge_join_by(new, |old, new| start(old).cmp(&start(new))) {
        if !matches!(pair, EitherOrBoth::Both(old, new) if is_shared(old, new)) {
            let (old, new) = pair.left_and_right();
            kept[0].extend(old);
            kept[1].extend(new);
        }
    }
    kept
}
