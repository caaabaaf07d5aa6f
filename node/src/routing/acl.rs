//! ENUMACL: which entry admits a client.

use std::net::IpAddr;
use std::sync::Arc;

use enumd_config::tables::{AclEntry, Tables};

use crate::counters::{DispositionCounters, DispositionCounts};

/// The entries sorted by address, IPv4 first. An entry has the same index in all three lists.
pub(crate) struct Acl {
    entries: Vec<AclEntry>,
    /// Each entry's first and last address.
    ranges: Vec<(u128, u128)>,
    /// An entry keeps its counters when the tables change.
    pub counters: Vec<Arc<DispositionCounters>>,
    v4_count: usize,
}

#[inline]
fn to_bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_bits().into(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

impl Acl {
    pub(super) fn new(tables: &Tables, previous: Option<&Self>) -> Self {
        let entries: Vec<AclEntry> = tables.acl.keys().copied().collect();
        let old_counters = |entry| {
            let previous = previous?;
            let index = previous.entries.binary_search(entry).ok()?;
            Some(previous.counters[index].clone())
        };
        Self {
            ranges: entries
                .iter()
                .map(|entry| (to_bits(entry.first()), to_bits(entry.last())))
                .collect(),
            counters: entries.iter().map(|entry| old_counters(entry).unwrap_or_default()).collect(),
            v4_count: entries.iter().filter(|entry| entry.first().is_ipv4()).count(),
            entries,
        }
    }

    /// The index of the entry that holds `source`.
    #[inline]
    pub(crate) fn find(&self, source: IpAddr) -> Option<usize> {
        let source = source.to_canonical();
        let family =
            if source.is_ipv4() { 0..self.v4_count } else { self.v4_count..self.ranges.len() };
        let ranges = &self.ranges[family.clone()];
        let index =
            ranges.partition_point(|(first, _)| *first <= to_bits(source)).checked_sub(1)?;
        let (_, last) = ranges[index];
        (to_bits(source) <= last).then_some(family.start + index)
    }

    pub(crate) fn counts(&self) -> impl Iterator<Item = (AclEntry, DispositionCounts)> {
        self.entries.iter().copied().zip(self.counters.iter().map(|counters| counters.read()))
    }
}
