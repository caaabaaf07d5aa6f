//! The parts of records that no query changes, encoded once for each change to the tables.

use std::sync::Arc;

use enumd_config::Domain;
use enumd_config::tables::{Dialect, Naptr, Options, Profile, Rule};
use enumd_net::dns::{TYPE_CNAME, TYPE_NS};
use enumd_rules::regexp;
use hickory_proto::rr::Name;
use hickory_proto::rr::rdata::{NAPTR, SOA};
use imbl::Vector;

use super::encoding::{encode, to_name};
use crate::routing::{CompiledProfile, CompiledTemplate, RoutingTables};

pub(super) struct EncodedRecords {
    /// Indexed by `ProfileId`.
    pub profiles: Vector<Arc<RecordData>>,
    /// The NS record of each served suffix.
    pub name_server: RecordData,
    pub soa: SoaData,
    pub ttl: u32,
}

pub(super) enum RecordData {
    /// `head` is the order, preference, flags and service. A reply puts the regexp's length after it.
    Naptr { head: Vec<u8>, regexp: CompiledTemplate, replacement: Vec<u8> },
    /// An NS or a CNAME record.
    Name { record_type: u16, target: Vec<u8> },
}

/// Between these two parts, a reply puts the served suffix, which ends the mailbox, and the serial number.
pub(super) struct SoaData {
    /// The server's name, and the first label of the mailbox.
    pub names: Vec<u8>,
    /// Refresh, retry, expiry and the TTL of negative answers.
    pub timers: Vec<u8>,
}

impl EncodedRecords {
    /// `previous` is of the version of the tables that `routing` was compiled from.
    pub(super) fn new(routing: &RoutingTables, previous: Option<&Self>) -> Self {
        let options = &routing.options;
        let record_of = |CompiledProfile { profile, uri, .. }: &CompiledProfile| match profile {
            Profile::Naptr(naptr) => naptr_data(naptr, uri.as_ref(), options),
            Profile::Ns(target) => name_data(TYPE_NS, target),
            Profile::Cname(target) => name_data(TYPE_CNAME, target),
        };
        let (mut profiles, changed) = match previous {
            Some(previous) => (previous.profiles.clone(), routing.changed_profiles.clone()),
            None => (Vector::new(), routing.profiles.all_ids().collect()),
        };
        for id in changed {
            let record = Arc::new(record_of(&routing.profiles[id]));
            match profiles.get_mut(id as usize) {
                Some(place) => *place = record,
                None => profiles.push_back(record),
            }
        }
        Self {
            profiles,
            name_server: name_data(TYPE_NS, &options.name_server),
            soa: soa_data(options),
            ttl: options.ttl,
        }
    }
}

fn name_data(record_type: u16, target: &Domain) -> RecordData {
    RecordData::Name { record_type, target: encode(&to_name(target)) }
}

fn naptr_data(naptr: &Naptr, uri: Option<&CompiledTemplate>, options: &Options) -> RecordData {
    /// The flag that says that the regexp gives a URI (RFC 6116).
    const TERMINAL_FLAG: &[u8] = b"U";
    let regexp = if let Rule::Regexp(own) = &naptr.rule {
        CompiledTemplate::literal(own.as_str())
    } else {
        let (opening, closing) = regexp::URI_RULE_ENDS;
        uri.expect("the other rules give a URI").wrapped(opening, regexp::escape, closing)
    };
    let replacement = naptr.fixed_form().and_then(|form| form.replacement.as_ref());
    let replacement = replacement.filter(|_| options.dialect == Dialect::Eagle);
    let replacement = replacement.map_or_else(Name::root, to_name);
    let mut head = encode(&NAPTR::new(
        naptr.order,
        naptr.preference,
        TERMINAL_FLAG.into(),
        naptr.service_field().unwrap_or_default().as_bytes().into(),
        Box::default(),
        replacement.clone(),
    ));
    let replacement = encode(&replacement);
    // Cuts off the replacement, and the length byte of the empty regexp.
    head.truncate(head.len() - replacement.len() - 1);
    RecordData::Naptr { head, regexp, replacement }
}

fn soa_data(options: &Options) -> SoaData {
    const NUMBER_BYTES: usize = size_of::<u32>();
    let server = to_name(&options.name_server);
    let mailbox = Name::from_ascii("hostmaster.").expect("a valid name");
    // Refresh, retry and expiry matter only to secondaries, and a card has none.
    let data = encode(&SOA::new(server, mailbox, 0, 3600, 600, 86400, options.ttl));
    // The names end with the root's byte. Five numbers follow, the serial first.
    let (names, numbers) = data.split_at(data.len() - 5 * NUMBER_BYTES);
    SoaData { names: names[..names.len() - 1].to_vec(), timers: numbers[NUMBER_BYTES..].to_vec() }
}
