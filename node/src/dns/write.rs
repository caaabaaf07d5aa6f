//! Writes a reply into the caller's buffer: from parts that were encoded ahead if the query is served,
//! and by hickory-proto if it is malformed or unsupported.

use enumd_config::Domain;
use enumd_config::naptr::ServiceField;
use enumd_config::tables::{Dialect, Selection};
use enumd_net::dns::{
    CLASS_IN, HEADER_BYTES, MAX_NAME_BYTES, TYPE_NAPTR, TYPE_OPT, TYPE_SOA, UDP_PAYLOAD_BYTES, flag,
};
use enumd_rules::regexp;
use hickory_proto::op::{self, Edns, Message, OpCode};
use hickory_proto::serialize::binary::BinDecodable;

use super::read::{DnsQuery, ROOT_NAME};
use super::records::{EncodedRecords, RecordData};
use crate::routing::{ProfileId, TemplateValues};

/// A record's pointer to its name, and its type, class, TTL and length.
const RECORD_HEAD_BYTES: usize = 12;
/// Order and preference, then the flag, the service, the regexp and the replacement, each with its length.
const MAX_NAPTR_BYTES: usize =
    4 + 2 + (1 + ServiceField::MAX_BYTES) + (1 + regexp::MAX_BYTES) + (2 + Domain::MAX_BYTES);
/// The longest question, and a full selection of NAPTR records with every field at its limit. The
/// tables' types enforce those limits, so a reply always fits.
pub const MAX_REPLY_BYTES: usize = HEADER_BYTES
    + (MAX_NAME_BYTES + 4)
    + Selection::MAX_NAPTRS * (RECORD_HEAD_BYTES + MAX_NAPTR_BYTES)
    + OPT_BYTES;
/// The largest datagram for a client without EDNS.
const PLAIN_UDP_BYTES: u16 = 512;
/// An OPT record with no options.
const OPT_BYTES: usize = 11;
/// The DO bit among an OPT record's flags.
const DNSSEC_OK: u16 = 1 << 15;
/// The two bits that mark a compression pointer.
const POINTER_MARK: u16 = 0xc000;

/// A response code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Rcode(pub u8);

impl Rcode {
    pub(super) const NOERROR: Self = Self(0);
    pub(super) const FORMERR: Self = Self(1);
    pub(super) const SERVFAIL: Self = Self(2);
    pub(super) const NXDOMAIN: Self = Self(3);
    pub(super) const NOTIMP: Self = Self(4);
    pub(super) const REFUSED: Self = Self(5);
    pub(super) const BADVERS: Self = Self(16);
}

/// The records of a reply, apart from OPT.
#[derive(Clone, Copy)]
pub(super) enum ReplyBody<'a> {
    Empty,
    /// The suffix's SOA, in the authority section.
    NegativeSoa,
    ApexSoa,
    ApexNs,
    Profiles(&'a [ProfileId], TemplateValues<'a>),
    /// An NS profile's record, in the authority section.
    Referral(ProfileId),
}

/// The flags of a reply on which the dialects differ.
#[derive(Clone, Copy)]
struct DialectFlags {
    authoritative: bool,
    recursion_desired: bool,
    dnssec_ok: bool,
}

pub(super) struct ReplyWriter<'a> {
    records: &'a EncodedRecords,
    /// The SOA's serial number.
    serial: u32,
    out: &'a mut [u8; MAX_REPLY_BYTES],
    length: usize,
    record_count: u16,
}

impl<'a> ReplyWriter<'a> {
    #[inline]
    pub(super) fn new(
        records: &'a EncodedRecords,
        level: u64,
        out: &'a mut [u8; MAX_REPLY_BYTES],
    ) -> Self {
        Self { records, serial: level as u32, out, length: 0, record_count: 0 }
    }

    /// Writes the reply to `query`, which was read from `packet`, and returns its length.
    #[inline]
    pub(super) fn write(
        mut self,
        dialect: Dialect,
        packet: &[u8],
        query: &DnsQuery,
        code: Rcode,
        body: ReplyBody<'_>,
    ) -> usize {
        let is_eagle = dialect == Dialect::Eagle;
        let header = query.header;
        let dialect_flags = DialectFlags {
            authoritative: is_eagle
                || matches!(code, Rcode::NOERROR | Rcode::NXDOMAIN)
                    && !matches!(body, ReplyBody::Referral(_)),
            recursion_desired: header.has(flag::RECURSION_DESIRED)
                && (is_eagle || !header.has(flag::OPCODE)),
            dnssec_ok: !is_eagle && query.edns.is_some_and(|edns| edns.dnssec_ok),
        };
        let is_understood = !matches!(code, Rcode::FORMERR | Rcode::NOTIMP | Rcode::BADVERS);
        let Some(question) = query.question.filter(|_| is_understood) else {
            return write_rejection(packet, query, code, dialect_flags, self.out);
        };
        let copied_flags = header.flags & (flag::OPCODE | flag::RECURSION_DESIRED);
        let mut flags = flag::RESPONSE | copied_flags | u16::from(code.0);
        if dialect_flags.authoritative {
            flags |= flag::AUTHORITATIVE;
        }
        self.push(&packet[..question.end()]);
        self.push_body(body, query.suffix_at);
        // A client may offer more than we do, but a larger datagram is often lost in fragments.
        let udp_limit = query.edns.map_or(PLAIN_UDP_BYTES.into(), |edns| {
            usize::from(edns.payload.clamp(PLAIN_UDP_BYTES, UDP_PAYLOAD_BYTES)) - OPT_BYTES
        });
        if query.by_udp && self.length > udp_limit {
            self.length = question.end();
            self.record_count = 0;
            flags |= flag::TRUNCATED;
        }
        if query.edns.is_some() {
            self.push_opt(dialect_flags.dnssec_ok);
        }
        let (answers, authorities) = match body {
            ReplyBody::NegativeSoa | ReplyBody::Referral(_) => (0, self.record_count),
            _ => (self.record_count, 0),
        };
        // The id was copied with the question.
        let after_id = [flags, 1, answers, authorities, query.edns.is_some().into()];
        self.out[2..HEADER_BYTES].copy_from_slice(after_id.map(u16::to_be_bytes).as_flattened());
        self.length
    }

    #[inline]
    fn push(&mut self, bytes: &[u8]) {
        self.out[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    /// Pushes whatever `fill` does, preceded by its length in `N` bytes.
    #[inline]
    fn push_with_length<const N: usize>(&mut self, fill: impl FnOnce(&mut Self)) {
        let start = self.length;
        self.length += N;
        fill(self);
        let length = ((self.length - start - N) as u16).to_be_bytes();
        self.out[start..start + N].copy_from_slice(&length[2 - N..]);
    }

    #[inline]
    fn push_opt(&mut self, dnssec_ok: bool) {
        let flags = if dnssec_ok { DNSSEC_OK } else { 0 };
        self.push(ROOT_NAME);
        // The zeros are the extended code with the version, and the length of the options.
        self.push([TYPE_OPT, UDP_PAYLOAD_BYTES, 0, flags, 0].map(u16::to_be_bytes).as_flattened());
    }

    #[inline]
    fn push_body(&mut self, body: ReplyBody<'_>, suffix_at: usize) {
        let records = self.records;
        let no_values = TemplateValues::default();
        match body {
            ReplyBody::Empty => {}
            ReplyBody::Profiles(profiles, values) => self.push_profiles(profiles, values),
            ReplyBody::Referral(id) => self.push_encoded(&records.profiles[id as usize], no_values),
            ReplyBody::ApexNs => self.push_encoded(&records.name_server, no_values),
            ReplyBody::NegativeSoa | ReplyBody::ApexSoa => {
                self.push_record(suffix_at, TYPE_SOA, |writer| {
                    writer.push(&records.soa.names);
                    writer.push(&pointer_to(suffix_at).to_be_bytes());
                    writer.push(&writer.serial.to_be_bytes());
                    writer.push(&records.soa.timers);
                })
            }
        }
    }

    /// Different profiles can give one number the same record, which is then sent once (RFC 2181, section 5).
    #[inline]
    fn push_profiles(&mut self, profiles: &[ProfileId], values: TemplateValues<'_>) {
        // Where each record starts, and where the last one ends.
        let mut bounds = [self.length; Selection::MAX_NAPTRS + 1];
        for &profile in profiles {
            let earlier = &bounds[..=usize::from(self.record_count)];
            let start = self.length;
            self.push_encoded(&self.records.profiles[profile as usize], values);
            let written = &self.out[start..self.length];
            if earlier.windows(2).any(|ends| self.out[ends[0]..ends[1]] == *written) {
                self.length = start;
                self.record_count -= 1;
            }
            bounds[usize::from(self.record_count)] = self.length;
        }
    }

    /// Pushes a record whose owner is the queried name.
    #[inline]
    fn push_encoded(&mut self, data: &RecordData, values: TemplateValues<'_>) {
        match data {
            RecordData::Naptr { head, regexp, replacement } => {
                self.push_record(HEADER_BYTES, TYPE_NAPTR, |writer| {
                    writer.push(head);
                    writer.push_with_length::<1>(|writer| {
                        regexp.fill(values, |part| writer.push(part))
                    });
                    writer.push(replacement);
                })
            }
            RecordData::Name { record_type, target } => {
                self.push_record(HEADER_BYTES, *record_type, |writer| writer.push(target))
            }
        }
    }

    /// Pushes a record whose owner is the name at offset `owner_at` of the reply.
    #[inline]
    fn push_record(&mut self, owner_at: usize, record_type: u16, data: impl FnOnce(&mut Self)) {
        let head = [pointer_to(owner_at), record_type, CLASS_IN];
        self.push(head.map(u16::to_be_bytes).as_flattened());
        self.push(&self.records.ttl.to_be_bytes());
        self.push_with_length::<2>(data);
        self.record_count += 1;
    }
}

/// A compression pointer to the name at this offset of the reply.
fn pointer_to(offset: usize) -> u16 {
    POINTER_MARK | offset as u16
}

#[cold]
fn write_rejection(
    packet: &[u8],
    query: &DnsQuery,
    code: Rcode,
    flags: DialectFlags,
    out: &mut [u8],
) -> usize {
    let opcode = OpCode::from_u8(query.header.opcode());
    let mut reply = Message::error_msg(query.header.id, opcode, u16::from(code.0).into());
    reply.metadata.authoritative = flags.authoritative;
    reply.metadata.recursion_desired = flags.recursion_desired;
    if query.question.is_some() {
        reply.add_queries(op::Query::from_bytes(&packet[HEADER_BYTES..]));
    }
    if query.edns.is_some() {
        let edns = reply.edns.insert(Edns::new());
        edns.set_max_payload(UDP_PAYLOAD_BYTES).set_dnssec_ok(flags.dnssec_ok);
    }
    let bytes = reply.to_vec().unwrap_or_default();
    out[..bytes.len()].copy_from_slice(&bytes);
    bytes.len()
}
