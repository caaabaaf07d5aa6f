//! The names and record data that no query changes, encoded ahead by hickory-proto.

use enumd_config::Domain;
use enumd_config::tables::{Dialect, Naptr, Options, Profile, Tables};
use enumd_net::dns::{TYPE_CNAME, TYPE_NS};
use hickory_proto::rr::Name;
use hickory_proto::rr::rdata::{NAPTR, SOA};
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder, NameEncoding};

use super::suffixes::Suffixes;
use crate::routing::{Plan, Template};

pub(super) enum RecordData {
    /// The rule goes between `head` and `replacement`, after its length.
    Naptr { head: Vec<u8>, rule: Template, replacement: Vec<u8> },
    /// An NS or a CNAME record.
    Name { kind: u16, target: Vec<u8> },
}

pub(super) struct Records {
    /// By the ids of the plan.
    pub profiles: Vec<RecordData>,
    pub name_server: RecordData,
    /// The SOA's data, round the suffix that ends its mailbox and the serial number that follows.
    pub soa: (Vec<u8>, Vec<u8>),
    pub suffixes: Suffixes,
}

/// Names are written out in full, since a pointer would depend on the reply.
pub(super) fn encode(value: &impl BinEncodable) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = BinEncoder::new(&mut bytes);
    encoder.set_name_encoding(NameEncoding::Uncompressed);
    value.emit(&mut encoder).expect("the tables' limits are within those of DNS");
    bytes
}

pub(super) fn name(domain: &Domain) -> Name {
    Name::from_labels(domain.as_str().split('.').map(str::as_bytes))
        .expect("a domain is a valid name")
}

fn naptr(profile: &Naptr, options: &Options) -> RecordData {
    let service = profile.service_field().unwrap_or_default().as_bytes();
    let replacement = profile.fixed_form().and_then(|form| form.replacement.as_ref());
    let replacement = replacement.filter(|_| options.dialect == Dialect::Eagle);
    let replacement = replacement.map_or_else(Name::root, name);
    let (flags, rule) = ([b'U'].into(), [].into());
    let without_rule = NAPTR::new(
        profile.order,
        profile.preference,
        flags,
        service.into(),
        rule,
        replacement.clone(),
    );
    let (mut head, replacement) = (encode(&without_rule), encode(&replacement));
    head.truncate(head.len() - replacement.len() - 1);
    RecordData::Naptr { head, rule: Template::new(&profile.rule, options), replacement }
}

fn soa(options: &Options) -> (Vec<u8>, Vec<u8>) {
    let server = name(&options.name_server);
    let mailbox = Name::from_ascii("hostmaster.").expect("a valid name");
    // Refresh, retry and expiry matter only to secondaries, and a card has none.
    let data = encode(&SOA::new(server, mailbox, 0, 3600, 600, 86400, options.ttl));
    // The names end with the root's byte. Five 32-bit numbers follow, the serial first.
    let (names, numbers) = data.split_at(data.len() - 20);
    (names[..names.len() - 1].to_vec(), numbers[4..].to_vec())
}

impl Records {
    pub(super) fn new(plan: &Plan, tables: &Tables) -> Self {
        let named = |kind, target| RecordData::Name { kind, target: encode(&name(target)) };
        let profiles = plan.profiles.iter().map(|(_, profile)| match profile {
            Profile::Naptr(profile) => naptr(profile, &plan.options),
            Profile::Ns(target) => named(TYPE_NS, target),
            Profile::Cname(target) => named(TYPE_CNAME, target),
        });
        let suffixes = Suffixes::new(tables);
        let name_server = named(TYPE_NS, &plan.options.name_server);
        Self { profiles: profiles.collect(), name_server, soa: soa(&plan.options), suffixes }
    }
}
