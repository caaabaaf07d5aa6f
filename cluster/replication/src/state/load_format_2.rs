//! How a load ends that was opened before format 3. These rules are released, and never change.
//!
//! Every row that changes while the load is open, even by its expiry, is noted in an overlay, which
//! is laid over the file.

use std::collections::BTreeSet;

use enumd_numbers::{Database, Summary, Target, Work};

use crate::format::Load;

/// The most changes that can be committed while one load is open.
const MAX_OVERLAY: usize = 2_000_000;

impl Load {
    /// Notes `work`, and returns whether the load goes on. A scheduled replacement becomes the
    /// load's base, so it is not replayed.
    pub(super) fn extend_overlay(&mut self, work: &Work) -> bool {
        match work {
            Work::Ports(changes) => self.overlay.extend(changes.iter().copied()),
            Work::Merge(staged) => self.overlay.extend(staged.changes().take(MAX_OVERLAY + 1)),
            Work::Replace(_) => {}
        }
        self.overlay.len() <= MAX_OVERLAY
    }

    /// Lays the overlay over `loaded`, which is `old` with the file applied. Its numbers and prefixes
    /// keep their rows, whatever the file says, so they count as unchanged.
    pub(super) fn apply_overlay(
        &self,
        old: &Database,
        loaded: &mut Database,
        summary: &mut Summary,
    ) {
        let ported = self.overlay.iter().map(|change| change.target);
        let whole_rows = ported.filter(|target| !matches!(target, Target::Block(_)));
        for target in whole_rows.collect::<BTreeSet<_>>() {
            let count = match (old.get(target), loaded.get(target)) {
                (before, after) if before == after => continue,
                (None, _) => &mut summary.added,
                (_, None) => &mut summary.deleted,
                _ => &mut summary.changed,
            };
            *count = count.saturating_sub(1);
            summary.unchanged += 1;
        }
        for change in &self.overlay {
            loaded.apply(change);
        }
    }
}
