//! What the state remembers of past transactions: receipts for retries, a journal for people.

use std::sync::Arc;

use crate::format::{Journal, JournalEntry, ProposalResult, Receipts};

/// A retry comes within seconds; this is several seconds of writes at the highest rate.
const REMEMBERED_RECEIPTS: usize = 65_536;
/// In each section, so that a stream of ports does not push out the rare change to a table.
const REMEMBERED_ENTRIES: usize = 10_000;

impl Receipts {
    pub(super) fn get(&self, id: u128) -> Option<ProposalResult> {
        self.outcomes.get(&id).map(|outcome| ProposalResult::clone(outcome))
    }

    pub(super) fn insert(&mut self, id: u128, outcome: ProposalResult) {
        self.outcomes.insert(id, Arc::new(outcome));
        self.order.push_back(id);
        if self.order.len() > REMEMBERED_RECEIPTS
            && let Some(oldest) = self.order.pop_front()
        {
            self.outcomes.remove(&oldest);
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum JournalSection {
    TablesAndLoads,
    Ports,
}

impl Journal {
    pub(super) fn push(&mut self, section: JournalSection, entry: JournalEntry) {
        let entries = match section {
            JournalSection::TablesAndLoads => &mut self.tables_and_loads,
            JournalSection::Ports => &mut self.ports,
        };
        entries.push_back(Arc::new(entry));
        if entries.len() > REMEMBERED_ENTRIES {
            entries.pop_front();
        }
    }

    pub(super) fn entries(&self) -> Vec<&JournalEntry> {
        let mut entries: Vec<&JournalEntry> =
            self.tables_and_loads.iter().chain(&self.ports).map(Arc::as_ref).collect();
        entries.sort_by_key(|entry| entry.level);
        entries
    }
}
