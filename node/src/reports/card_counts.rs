//! Everything that one card has counted.

use std::collections::BTreeMap;

use enumd_config::tables::AclEntry;

use crate::counters::{CardCounters, Counts, DispositionCounts};
use crate::routing::{RoutingTables, SelectionKey};

#[derive(Clone, Debug, Default)]
pub(crate) struct CardCounts {
    /// When the card's process started. Its counters started from zero then.
    pub started_ms: u64,
    pub counts: Counts,
    pub selections: BTreeMap<SelectionKey, u64>,
    pub acl_entries: BTreeMap<AclEntry, DispositionCounts>,
}

impl CardCounts {
    /// `routing` is `None` until the card has tables.
    pub(crate) fn read(counters: &CardCounters, routing: Option<&RoutingTables>) -> Self {
        let mut card =
            Self { started_ms: counters.started_ms, counts: counters.read(), ..Self::default() };
        if let Some(routing) = routing {
            card.selections = routing.selections.counts().collect();
            card.acl_entries = routing.acl.counts().collect();
        }
        card
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.counts = [self.counts, other.counts].into_iter().sum();
        for (key, count) in &other.selections {
            *self.selections.entry(*key).or_default() += count;
        }
        for (entry, counts) in &other.acl_entries {
            *self.acl_entries.entry(*entry).or_default() += *counts;
        }
    }

    pub(super) fn subtract(&mut self, earlier: &Self) {
        self.counts = self.counts.since(&earlier.counts);
        for (key, count) in &mut self.selections {
            *count = count.saturating_sub(earlier.selections.get(key).copied().unwrap_or(0));
        }
        for (entry, counts) in &mut self.acl_entries {
            *counts = counts.since(&earlier.acl_entries.get(entry).copied().unwrap_or_default());
        }
    }
}
