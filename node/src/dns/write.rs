//! Writes a reply into the caller's buffer: in place for a query that is served, and by
//! hickory-proto for a message that is malformed or unsupported.

use enumd_config::Domain;
use enumd_config::naptr::ServiceField;
use enumd_config::tables::{Dialect, Selection};
use enumd_net::dns::{
    CLASS_IN, HEADER_BYTES, MAX_NAME_BYTES, TYPE_NAPTR, TYPE_OPT, TYPE_SOA, UDP_PAYLOAD_BYTES, flag,
};
use enumd_rules::regexp;
use hickory_proto::op::{self, Edns, Message, OpCode};
use hickory_proto::serialize::binary::BinDecodable;

use super::View;
use super::read::Query;
use super::records::RecordData;
use crate::counters::Disposition;
use crate::routing::{ProfileId, TemplateValues};

/// A pointer to its name, and its type, class, TTL and length.
const RECORD_HEAD_BYTES: usize = 12;
/// Order and preference, then the flag, the service, the regexp and the replacement, each with its length.
const MAX_NAPTR_BYTES: usize =
    4 + 2 + (1 + ServiceField::MAX_BYTES) + (1 + regexp::MAX_BYTES) + (2 + Domain::MAX_BYTES);
/// The longest question, and a full selection of NAPTR records with every field at its limit. The
/// tables' types keep those limits, so a reply always fits.
pub const MAX_REPLY_BYTES: usize = HEADER_BYTES
    + (MAX_NAME_BYTES + 4)
    + Selection::MAX_NAPTRS * (RECORD_HEAD_BYTES + MAX_NAPTR_BYTES)
    + OPT_BYTES;
const PLAIN_UDP_BYTES: u16 = 512;
const OPT_BYTES: usize = 11;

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

    #[inline]
    pub(super) fn disposition(self) -> Disposition {
        match self {
            Self::NOERROR => Disposition::NoError,
            Self::FORMERR => Disposition::FormErr,
            Self::SERVFAIL => Disposition::ServFail,
            Self::NXDOMAIN => Disposition::NxDomain,
            Self::NOTIMP => Disposition::NotImp,
            Self::REFUSED => Disposition::Refused,
            _ => Disposition::BadVers,
        }
    }
}

/// The bodies that involve no profile.
#[derive(Clone, Copy, Debug)]
pub(super) enum Fixed {
    Empty,
    /// The SOA in the authority section.
    Negative,
    ApexSoa,
    ApexNs,
}

#[derive(Clone, Copy)]
pub(super) enum Body<'a> {
    Fixed(Fixed),
    Profiles(&'a [ProfileId], TemplateValues<'a>),
    Referral(ProfileId),
}

/// The bits of a reply on which the dialects differ.
#[derive(Clone, Copy)]
struct Marks {
    authoritative: bool,
    recursion_desired: bool,
    dnssec_ok: bool,
}

/// Gives the reply's length.
#[inline]
pub(super) fn reply(
    view: &View,
    packet: &[u8],
    query: &Query,
    code: Rcode,
    body: Body<'_>,
    out: &mut [u8; MAX_REPLY_BYTES],
) -> usize {
    let eagle = view.plan.options.dialect == Dialect::Eagle;
    let header = query.header;
    let marks = Marks {
        authoritative: eagle
            || matches!(code, Rcode::NOERROR | Rcode::NXDOMAIN)
                && !matches!(body, Body::Referral(_)),
        recursion_desired: header.has(flag::RECURSION_DESIRED)
            && (eagle || !header.has(flag::OPCODE)),
        dnssec_ok: !eagle && query.edns.is_some_and(|edns| edns.dnssec_ok),
    };
    let served = !matches!(code, Rcode::FORMERR | Rcode::NOTIMP | Rcode::BADVERS);
    let Some(question) = query.question.filter(|_| served) else {
        return rejection(packet, query, code, marks, out);
    };
    let copied = header.flags & (flag::OPCODE | flag::RECURSION_DESIRED);
    let mut flags = flag::RESPONSE | copied | u16::from(code.0);
    if marks.authoritative {
        flags |= flag::AUTHORITATIVE;
    }
    let mut writer = Writer { view, out, length: 0, records: 0 };
    writer.push(&packet[..question.end()]);
    writer.body(body, query.suffix_at);
    // A client may offer more than we do, but a larger datagram is often lost in fragments.
    let room = query.edns.map_or(PLAIN_UDP_BYTES.into(), |edns| {
        usize::from(edns.payload.clamp(PLAIN_UDP_BYTES, UDP_PAYLOAD_BYTES)) - OPT_BYTES
    });
    if query.by_udp && writer.length > room {
        (writer.length, writer.records) = (question.end(), 0);
        flags |= flag::TRUNCATED;
    }
    if query.edns.is_some() {
        writer.push(&[0]);
        let flags = u16::from(marks.dnssec_ok) << 15;
        writer
            .push([TYPE_OPT, UDP_PAYLOAD_BYTES, 0, flags, 0].map(u16::to_be_bytes).as_flattened());
    }
    let (answers, authorities) = match body {
        Body::Fixed(Fixed::Negative) | Body::Referral(_) => (0, writer.records),
        _ => (writer.records, 0),
    };
    let header = [flags, 1, answers, authorities, query.edns.is_some().into()];
    writer.out[2..HEADER_BYTES].copy_from_slice(header.map(u16::to_be_bytes).as_flattened());
    writer.length
}

#[cold]
fn rejection(packet: &[u8], query: &Query, code: Rcode, marks: Marks, out: &mut [u8]) -> usize {
    let (header, code) = (query.header, u16::from(code.0).into());
    let mut reply = Message::error_msg(header.id, OpCode::from_u8(header.opcode()), code);
    reply.metadata.authoritative = marks.authoritative;
    reply.metadata.recursion_desired = marks.recursion_desired;
    if query.question.is_some() {
        reply.add_queries(op::Query::from_bytes(&packet[HEADER_BYTES..]));
    }
    if query.edns.is_some() {
        reply
            .edns
            .insert(Edns::new())
            .set_max_payload(UDP_PAYLOAD_BYTES)
            .set_dnssec_ok(marks.dnssec_ok);
    }
    let bytes = reply.to_vec().unwrap_or_default();
    out[..bytes.len()].copy_from_slice(&bytes);
    bytes.len()
}

/// To the name that stands at this offset in the reply.
fn pointer(to: usize) -> u16 {
    0xc000 | to as u16
}

struct Writer<'a> {
    view: &'a View,
    out: &'a mut [u8; MAX_REPLY_BYTES],
    length: usize,
    records: u16,
}

impl Writer<'_> {
    #[inline]
    fn push(&mut self, bytes: &[u8]) {
        self.out[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    /// Runs `fill`, and puts before what it pushed the length of that, in `N` bytes.
    #[inline]
    fn with_length<const N: usize>(&mut self, fill: impl FnOnce(&mut Self)) {
        let at = self.length;
        self.length += N;
        fill(self);
        let length = ((self.length - at - N) as u16).to_be_bytes();
        self.out[at..at + N].copy_from_slice(&length[2 - N..]);
    }

    #[inline]
    fn body(&mut self, body: Body<'_>, suffix_at: usize) {
        let (records, no_values) = (&self.view.records, TemplateValues::default());
        match body {
            Body::Profiles(profiles, values) => self.distinct(profiles, values),
            Body::Referral(profile) => {
                self.prepared(&records.profiles[profile as usize], no_values)
            }
            Body::Fixed(Fixed::Empty) => {}
            Body::Fixed(Fixed::ApexNs) => self.prepared(&records.name_server, no_values),
            Body::Fixed(Fixed::Negative | Fixed::ApexSoa) => {
                self.record(suffix_at, TYPE_SOA, |writer| {
                    let (names, timers) = &records.soa;
                    writer.push(names);
                    writer.push(&pointer(suffix_at).to_be_bytes());
                    writer.push(&(writer.view.state.level() as u32).to_be_bytes());
                    writer.push(timers);
                })
            }
        }
    }

    /// Different profiles can give one number the same record, which is then sent once (RFC 2181, section 5).
    #[inline]
    fn distinct(&mut self, profiles: &[ProfileId], values: TemplateValues<'_>) {
        let mut starts = [self.length; Selection::MAX_NAPTRS + 1];
        for &profile in profiles {
            let earlier = &starts[..=usize::from(self.records)];
            let start = self.length;
            self.prepared(&self.view.records.profiles[profile as usize], values);
            let written = &self.out[start..self.length];
            if earlier.windows(2).any(|ends| self.out[ends[0]..ends[1]] == *written) {
                (self.length, self.records) = (start, self.records - 1);
            }
            starts[usize::from(self.records)] = self.length;
        }
    }

    #[inline]
    fn prepared(&mut self, data: &RecordData, values: TemplateValues<'_>) {
        match data {
            RecordData::Naptr { head, rule, replacement } => {
                self.record(HEADER_BYTES, TYPE_NAPTR, |writer| {
                    writer.push(head);
                    writer.with_length::<1>(|writer| rule.fill(values, |part| writer.push(part)));
                    writer.push(replacement);
                })
            }
            RecordData::Name { kind, target } => {
                self.record(HEADER_BYTES, *kind, |writer| writer.push(target))
            }
        }
    }

    /// One record, owned by the name that stands at `owner_at` in the question.
    #[inline]
    fn record(&mut self, owner_at: usize, kind: u16, data: impl FnOnce(&mut Self)) {
        self.push([pointer(owner_at), kind, CLASS_IN].map(u16::to_be_bytes).as_flattened());
        self.push(&self.view.plan.options.ttl.to_be_bytes());
        self.with_length::<2>(data);
        self.records += 1;
    }
}
