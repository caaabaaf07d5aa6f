//! EAGLE's registers, each as a sum of our counts, with its name in Prometheus.
//!
//! ENUMQRYRX = ENUMTXRC0 + ENUMQRYRJTD + ENUMACLDISC + ENUMCNGDISC, always.

use derive_more::Constructor;

use crate::counters::Disposition::{self, *};
use crate::counters::{Counts, DispositionCounts, Note};

const REJECTED: &[Disposition] =
    &[Malformed, OutOfService, NotFound, Unsupported, Refused, UnsupportedVersion, Ignored];

/// A Prometheus counter.
#[derive(Constructor)]
pub(crate) struct Metric {
    pub name: &'static str,
    pub help: &'static str,
    /// The label and its value, if several registers share the counter.
    pub label: Option<(&'static str, &'static str)>,
}

#[derive(Constructor)]
pub(crate) struct Register {
    /// Its name in the report for the whole system.
    pub system_name: &'static str,
    /// Its name in the report for one card.
    pub card_name: &'static str,
    pub value: fn(&Counts) -> u64,
    pub metric: Metric,
}

pub(crate) struct AclRegister {
    pub name: &'static str,
    pub value: fn(&DispositionCounts) -> u64,
    pub metric: Metric,
}

const fn by_type(kind: &'static str) -> Metric {
    Metric::new("enumd_queries_by_type_total", "Queries by record type", Some(("type", kind)))
}

const fn by_code(code: &'static str) -> Metric {
    Metric::new("enumd_responses_total", "Responses by code", Some(("rcode", code)))
}

const fn by_acl_entry_and_code(code: &'static str) -> Metric {
    Metric::new(
        "enumd_acl_responses_total",
        "Responses by ACL entry and code",
        Some(("rcode", code)),
    )
}

#[rustfmt::skip]
pub(crate) static REGISTERS: &[Register] = &[
    Register::new("ENUMQRYRX", "ENUMCQRYRX", |c| c.dispositions.total(), Metric::new("enumd_queries_total", "Messages received", None)),
    Register::new("ENUMACLDISC", "ENUMCACLDSC", |c| c.dispositions.of(&[AclDenied]), Metric::new("enumd_acl_discards_total", "Queries discarded because the ACL does not hold their source", None)),
    Register::new("ENUMCNGDISC", "ENUMCCNGDSC", |c| c.dispositions.of(Disposition::OVER_RATE), Metric::new("enumd_congestion_discards_total", "Queries discarded as over the card's rate", None)),
    Register::new("ENUMQRYRJTD", "ENUMCQRRJTD", |c| c.dispositions.of(REJECTED), Metric::new("enumd_queries_rejected_total", "Queries that got an error, or were too malformed to get one", None)),
    Register::new("ENUMNAPTRRX", "ENUMCNAPTRX", |c| c[Note::NaptrQuery], by_type("naptr")),
    Register::new("ENUMNSRX", "ENUMCNSRX", |c| c[Note::NsQuery], by_type("ns")),
    Register::new("ENUMCNAMERX", "ENUMCCNAMRX", |c| c[Note::CnameQuery], by_type("cname")),
    Register::new("ENUMTXDEFPR", "ENUMCTXDEFP", |c| c[Note::DefaultProfile], Metric::new("enumd_default_profile_responses_total", "Responses made from the default profile", None)),
    Register::new("ENUMTXRC0", "ENUMCTXRC0", |c| c.dispositions.of(&[Answered]), by_code("0")),
    Register::new("ENUMTXRC1", "ENUMCTXRC1", |c| c.dispositions.of(&[Malformed]), by_code("1")),
    Register::new("ENUMTXRC2", "ENUMCTXRC2", |c| c.dispositions.of(&[OutOfService]), by_code("2")),
    Register::new("ENUMTXRC3", "ENUMCTXRC3", |c| c.dispositions.of(&[NotFound]), by_code("3")),
    Register::new("ENUMTXRC4", "ENUMCTXRC4", |c| c.dispositions.of(&[Unsupported]), by_code("4")),
    Register::new("ENUMTXRC5", "ENUMCTXRC5", |c| c.dispositions.of(&[Refused, DiscardedWithRefusal]), by_code("5")),
];

#[rustfmt::skip]
pub(crate) static ACL_REGISTERS: &[AclRegister] = &[
    AclRegister { name: "ENUMACLQRCV", value: DispositionCounts::total, metric: Metric::new("enumd_acl_queries_total", "Queries by ACL entry", None) },
    AclRegister { name: "ENUMACLQRJD", value: |c| c.of(REJECTED) + c.of(Disposition::OVER_RATE), metric: Metric::new("enumd_acl_queries_rejected_total", "Queries rejected or discarded, by ACL entry", None) },
    AclRegister { name: "ENUMACLRC0", value: |c| c.of(&[Answered]), metric: by_acl_entry_and_code("0") },
    AclRegister { name: "ENUMACLRC1", value: |c| c.of(&[Malformed]), metric: by_acl_entry_and_code("1") },
    AclRegister { name: "ENUMACLRC2", value: |c| c.of(&[OutOfService]), metric: by_acl_entry_and_code("2") },
    AclRegister { name: "ENUMACLRC3", value: |c| c.of(&[NotFound]), metric: by_acl_entry_and_code("3") },
    AclRegister { name: "ENUMACLRC4", value: |c| c.of(&[Unsupported]), metric: by_acl_entry_and_code("4") },
    AclRegister { name: "ENUMACLRC5", value: |c| c.of(&[Refused, DiscardedWithRefusal]), metric: by_acl_entry_and_code("5") },
];
