//! EAGLE's registers, each as a sum of our counts, with its name in Prometheus.
//!
//! ENUMQRYRX = ENUMTXRC0 + ENUMQRYRJTD + ENUMACLDISC + ENUMCNGDISC, always.

use derive_more::Constructor;

use crate::counters::Disposition::{self, *};
use crate::counters::{Counts, DispositionCounts, Note};

const CONGESTED: &[Disposition] = &[Discarded, NoticeRefused, NoticeOther];
const REJECTED: &[Disposition] = &[FormErr, ServFail, NxDomain, NotImp, Refused, BadVers, Ignored];

/// A Prometheus counter: its name, its help, and the label by which registers share it.
pub(crate) struct Metric(pub Text, pub Text, pub Option<(Text, Text)>);

type Text = &'static str;

#[derive(Constructor)]
pub(crate) struct Register {
    pub system: &'static str,
    pub card: &'static str,
    pub value: fn(&Counts) -> u64,
    pub metric: Metric,
}

pub(crate) struct AclRegister {
    pub name: &'static str,
    pub value: fn(&DispositionCounts) -> u64,
    pub metric: Metric,
}

const fn of_type(kind: &'static str) -> Metric {
    Metric("enumd_queries_by_type_total", "Queries by record type", Some(("type", kind)))
}

const fn of_code(code: &'static str) -> Metric {
    Metric("enumd_responses_total", "Responses by code", Some(("rcode", code)))
}

const fn acl_code(code: &'static str) -> Metric {
    Metric("enumd_acl_responses_total", "Responses by ACL entry and code", Some(("rcode", code)))
}

#[rustfmt::skip]
pub(crate) static REGISTERS: &[Register] = &[
    Register::new("ENUMQRYRX", "ENUMCQRYRX", |c| c.dispositions.total(), Metric("enumd_queries_total", "Messages received", None)),
    Register::new("ENUMACLDISC", "ENUMCACLDSC", |c| c.dispositions.of(&[AclDenied]), Metric("enumd_acl_discards_total", "Queries discarded because the ACL does not hold their source", None)),
    Register::new("ENUMCNGDISC", "ENUMCCNGDSC", |c| c.dispositions.of(CONGESTED), Metric("enumd_congestion_discards_total", "Queries discarded as over the card's rate", None)),
    Register::new("ENUMQRYRJTD", "ENUMCQRRJTD", |c| c.dispositions.of(REJECTED), Metric("enumd_queries_rejected_total", "Queries that got an error, or were too malformed to get one", None)),
    Register::new("ENUMNAPTRRX", "ENUMCNAPTRX", |c| c[Note::Naptr], of_type("naptr")),
    Register::new("ENUMNSRX", "ENUMCNSRX", |c| c[Note::Ns], of_type("ns")),
    Register::new("ENUMCNAMERX", "ENUMCCNAMRX", |c| c[Note::Cname], of_type("cname")),
    Register::new("ENUMTXDEFPR", "ENUMCTXDEFP", |c| c[Note::DefaultProfile], Metric("enumd_default_profile_responses_total", "Responses made from the default profile", None)),
    Register::new("ENUMTXRC0", "ENUMCTXRC0", |c| c.dispositions.of(&[NoError]), of_code("0")),
    Register::new("ENUMTXRC1", "ENUMCTXRC1", |c| c.dispositions.of(&[FormErr]), of_code("1")),
    Register::new("ENUMTXRC2", "ENUMCTXRC2", |c| c.dispositions.of(&[ServFail]), of_code("2")),
    Register::new("ENUMTXRC3", "ENUMCTXRC3", |c| c.dispositions.of(&[NxDomain]), of_code("3")),
    Register::new("ENUMTXRC4", "ENUMCTXRC4", |c| c.dispositions.of(&[NotImp]), of_code("4")),
    Register::new("ENUMTXRC5", "ENUMCTXRC5", |c| c.dispositions.of(&[Refused, NoticeRefused]), of_code("5")),
];

#[rustfmt::skip]
pub(crate) static ACL_REGISTERS: &[AclRegister] = &[
    AclRegister { name: "ENUMACLQRCV", value: DispositionCounts::total, metric: Metric("enumd_acl_queries_total", "Queries by ACL entry", None) },
    AclRegister { name: "ENUMACLQRJD", value: |c| c.of(REJECTED) + c.of(CONGESTED), metric: Metric("enumd_acl_queries_rejected_total", "Queries rejected or discarded, by ACL entry", None) },
    AclRegister { name: "ENUMACLRC0", value: |c| c.of(&[NoError]), metric: acl_code("0") },
    AclRegister { name: "ENUMACLRC1", value: |c| c.of(&[FormErr]), metric: acl_code("1") },
    AclRegister { name: "ENUMACLRC2", value: |c| c.of(&[ServFail]), metric: acl_code("2") },
    AclRegister { name: "ENUMACLRC3", value: |c| c.of(&[NxDomain]), metric: acl_code("3") },
    AclRegister { name: "ENUMACLRC4", value: |c| c.of(&[NotImp]), metric: acl_code("4") },
    AclRegister { name: "ENUMACLRC5", value: |c| c.of(&[Refused, NoticeRefused]), metric: acl_code("5") },
];
