//! ENUMACL: which entry admits a client.

use std::net::IpAddr;
use std::sync::Arc;

use enumd_config::tables::{AclEntry, Tables};

use crate::counters::{DispositionCounters, DispositionCounts};

/// The entries in order of address, IPv4 first. An entry has one index in all three lists.
pub(crate) struct Acl {
    entries: Vec<AclEntry>,
    /// Each entry's first and last address.
    ranges: Vec<(u128, u128)>,
    /// Shared with the same entry in later plans.
    pub counters: Vec<Arc<DispositionCounters>>,
    v4_entries: usize,
}

#[inline]
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

impl Acl {
    pub(super) fn new(tables: &Tables, previous: Option<&Self>) -> Self {
        let entries: Vec<AclEntry> = tables.acl.keys().copied().collect();
        let kept =
            |entry| Some(previous?.counters[previous?.entries.binary_search(entry).ok()?].clone());
        Self {
            ranges: entries.iter().map(|entry| (bits(entry.first()), bits(entry.last()))).collect(),
            counters: entries.iter().map(|entry| kept(entry).unwrap_or_default()).collect(),
            v4_entries: entries.iter().filter(|entry| entry.first().is_ipv4()).count(),
            entries,
        }
    }

    /// The index of the entry that holds `source`.
    #[inline]
    pub(crate) fn find(&self, source: IpAddr) -> Option<usize> {
        let source = source.to_canonical();
        let family =
            if source.is_ipv4() { 0..self.v4_entries } else { self.v4_entries..self.ranges.len() };
        let ranges = &self.ranges[family.clone()];
        let at = ranges.partition_point(|(first, _)| *first <= bits(source)).checked_sub(1)?;
        (bits(source) <= ranges[at].1).then_some(family.start + at)
    }

    pub(crate) fn counts(&self) -> impl Iterator<Item = (AclEntry, DispositionCounts)> {
        self.entries.iter().copied().zip(self.counters.iter().map(|counters| counters.read()))
    }
}
