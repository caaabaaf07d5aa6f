//! A card's report and its counters in formats 1 and 2, and the name of each position.

use std::collections::BTreeMap;

use enumd_config::ConnectionName;
use enumd_config::tables::AclEntry;
use serde::{Deserialize, Serialize};

use crate::format::reports::{
    ConnectionState, NamedCounts, NamedValues, PositionalReport, SelectionKey,
};

/// Declares a report whose fields have the same names and types as its named values.
macro_rules! positional_report {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Serialize, Deserialize)]
        pub struct $name { $($field: $type),* }

        impl PositionalReport for $name {
            fn from_named(values: &NamedValues) -> Self {
                Self { $($field: values.get(stringify!($field))),* }
            }

            fn into_named(self) -> NamedValues {
                NamedValues::default()$(.with(stringify!($field), &self.$field))*
            }
        }
    };
}

positional_report! {
    /// What a heartbeat carries.
    CardReportV1 {
        started_ms: u64,
        inhibited: bool,
        not_ready_reason: Option<String>,
        connections: Vec<(ConnectionName, ConnectionState)>,
        alarms: Vec<(u16, String)>,
        rate: u64,
        peak_rate: u64,
    }
}

#[rustfmt::skip]
const DISPOSITIONS: [&str; 12] = [
    "answered", "malformed", "out_of_service", "not_found", "unsupported", "refused",
    "unsupported_version", "ignored", "acl_denied", "discarded", "discarded_with_refusal",
    "discarded_with_notice",
];
#[rustfmt::skip]
const NOTES: [&str; 9] = [
    "naptr_query", "ns_query", "cname_query", "default_profile", "default_lacks_type", "undecodable",
    "unsupported_query", "selection_lacks_type", "unsent",
];

/// The answer to `PeerQuery::Counts`.
#[derive(Serialize, Deserialize)]
pub struct CardCountsV1 {
    started_ms: u64,
    dispositions: [u64; 12],
    notes: [u64; 9],
    delays: [u64; 12],
    delay_nanos: u64,
    selections: BTreeMap<SelectionKey, u64>,
    acl_entries: BTreeMap<AclEntry, [u64; 12]>,
}

fn by_position<const N: usize>(names: [&str; N], counts: &NamedCounts) -> [u64; N] {
    names.map(|name| counts.get(name).copied().unwrap_or(0))
}

fn by_name<const N: usize>(names: [&str; N], counts: [u64; N]) -> NamedCounts {
    names.map(String::from).into_iter().zip(counts).collect()
}

impl PositionalReport for CardCountsV1 {
    fn from_named(values: &NamedValues) -> Self {
        let acl_entries: BTreeMap<AclEntry, NamedCounts> = values.get("acl_entries");
        let acl_entries =
            acl_entries.iter().map(|(&entry, counts)| (entry, by_position(DISPOSITIONS, counts)));
        Self {
            started_ms: values.get("started_ms"),
            dispositions: by_position(DISPOSITIONS, &values.get("dispositions")),
            notes: by_position(NOTES, &values.get("notes")),
            delays: values.get("delays"),
            delay_nanos: values.get("delay_nanos"),
            selections: values.get("selections"),
            acl_entries: acl_entries.collect(),
        }
    }

    fn into_named(self) -> NamedValues {
        let acl_entries = self.acl_entries.into_iter();
        let acl_entries = acl_entries.map(|(entry, counts)| (entry, by_name(DISPOSITIONS, counts)));
        NamedValues::default()
            .with("started_ms", &self.started_ms)
            .with("dispositions", &by_name(DISPOSITIONS, self.dispositions))
            .with("notes", &by_name(NOTES, self.notes))
            .with("delays", &self.delays)
            .with("delay_nanos", &self.delay_nanos)
            .with("selections", &self.selections)
            .with("acl_entries", &BTreeMap::from_iter(acl_entries))
    }
}
