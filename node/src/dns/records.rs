//! The names and record data that no query changes, encoded ahead by hickory-proto.

use enumd_config::Domain;
use enumd_config::tables::{Dialect, Naptr, NaptrService, Options, Profile};
use enumd_net::dns::{TYPE_CNAME, TYPE_NS};
use hickory_proto::rr::Name;
use hickory_proto::rr::rdata::{NAPTR, SOA};
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder, NameEncoding};

use crate::routing::{Plan, Template};

const NAPTR_ORDER: u16 = 10;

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
    /// Longest first.
    suffixes: Vec<Vec<u8>>,
}

/// Names are written out in full, since a pointer would depend on the reply.
fn encode(value: &impl BinEncodable) -> Vec<u8> {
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
    let service: &[u8] = match profile.service {
        NaptrService::Sip => b"E2U+SIP",
        NaptrService::PstnTel => b"E2U+pstn:tel",
        NaptrService::PstnSip => b"E2U+pstn:sip",
    };
    let preference = if profile.preferred { 10 } else { 100 };
    let replacement = profile.replacement.as_ref().filter(|_| options.dialect == Dialect::Eagle);
    let replacement = replacement.map_or_else(Name::root, name);
    let (flags, rule) = ([b'U'].into(), [].into());
    let without_rule =
        NAPTR::new(NAPTR_ORDER, preference, flags, service.into(), rule, replacement.clone());
    let (mut head, replacement) = (encode(&without_rule), encode(&replacement));
    head.truncate(head.len() - replacement.len() - 1);
    RecordData::Naptr { head, rule: Template::new(profile, options), replacement }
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
    pub(super) fn new<'a>(plan: &Plan, suffixes: impl Iterator<Item = &'a Domain>) -> Self {
        let named = |kind, target| RecordData::Name { kind, target: encode(&name(target)) };
        let profiles = plan.profiles.iter().map(|(_, profile)| match profile {
            Profile::Naptr(profile) => naptr(profile, &plan.options),
            Profile::Ns(target) => named(TYPE_NS, target),
            Profile::Cname(target) => named(TYPE_CNAME, target),
        });
        let mut suffixes: Vec<_> = suffixes.map(|suffix| encode(&name(suffix))).collect();
        suffixes.sort_by_key(|suffix| std::cmp::Reverse(suffix.len()));
        let name_server = named(TYPE_NS, &plan.options.name_server);
        Self { profiles: profiles.collect(), name_server, soa: soa(&plan.options), suffixes }
    }

    /// The labels of `name` that come before the longest served suffix.
    #[inline]
    pub(super) fn before_suffix<'a>(&self, name: &'a [u8]) -> Option<&'a [u8]> {
        self.suffixes.iter().find_map(|suffix| {
            let (labels, tail) = name.split_at(name.len().checked_sub(suffix.len())?);
            // A label may hold any bytes, those of a suffix among them.
            let on_a_boundary = || {
                let mut at = 0;
                while let Some(&length) = labels.get(at) {
                    at += 1 + usize::from(length);
                }
                at == labels.len()
            };
            (tail.eq_ignore_ascii_case(suffix) && on_a_boundary()).then_some(labels)
        })
    }
}
