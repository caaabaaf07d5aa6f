//! Writes a reply straight into the caller's buffer.

use enumd_config::tables::Dialect;

use super::View;
use super::naptr::Subject;
use super::plan::{Form, Prepared};
use super::query::{
    CLASS_IN, HEADER_BYTES, Query, TYPE_CNAME, TYPE_NAPTR, TYPE_NS, TYPE_OPT, TYPE_SOA,
};

/// The longest reply, two NAPTR records with every field at its limit, is under 800 bytes.
pub const MAX_REPLY_BYTES: usize = 1024;
const PLAIN_UDP_BYTES: usize = 512;
/// What we tell clients that we take: the size that avoids fragments on any path.
const OUR_UDP_BYTES: u16 = 1232;
const OPT_BYTES: usize = 11;

const RESPONSE: u16 = 0x8000;
const AUTHORITATIVE: u16 = 0x0400;
const TRUNCATED: u16 = 0x0200;
/// The opcode and RD.
const COPIED_FLAGS: u16 = 0x7900;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rcode(pub u8);

impl Rcode {
    pub(crate) const NOERROR: Self = Self(0);
    pub(crate) const FORMERR: Self = Self(1);
    pub(crate) const SERVFAIL: Self = Self(2);
    pub(crate) const NXDOMAIN: Self = Self(3);
    pub(crate) const NOTIMP: Self = Self(4);
    pub(crate) const REFUSED: Self = Self(5);
    pub(crate) const BADVERS: Self = Self(16);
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
    Answers([Option<&'a Prepared>; 2], Subject<'a>),
    Referral(&'a Prepared),
}

impl Body<'_> {
    pub(super) const EMPTY: Self = Self::Fixed(Fixed::Empty);
}

impl From<Fixed> for Body<'_> {
    fn from(fixed: Fixed) -> Self {
        Self::Fixed(fixed)
    }
}

pub(super) struct Out<'a> {
    bytes: &'a mut [u8; MAX_REPLY_BYTES],
    length: usize,
}

impl Out<'_> {
    #[inline]
    pub(super) fn push(&mut self, bytes: &[u8]) {
        let at = self.reserve(bytes.len());
        self.bytes[at..self.length].copy_from_slice(bytes);
    }

    #[inline]
    fn push_word(&mut self, word: u16) {
        self.push(&word.to_be_bytes());
    }

    pub(super) fn push_decimal(&mut self, value: u16) {
        if value >= 10 {
            self.push_decimal(value / 10);
        }
        self.push(&[b'0' + (value % 10) as u8]);
    }

    /// Leaves room, and says where.
    #[inline]
    pub(super) fn reserve(&mut self, bytes: usize) -> usize {
        self.length += bytes;
        self.length - bytes
    }

    /// Writes into the `N` bytes reserved `at` how many have been pushed since.
    #[inline]
    pub(super) fn fill_length<const N: usize>(&mut self, at: usize) {
        let length = ((self.length - at - N) as u16).to_be_bytes();
        self.bytes[at..at + N].copy_from_slice(&length[2 - N..]);
    }
}

pub(super) struct Writer<'a> {
    out: Out<'a>,
    view: &'a View,
    packet: &'a [u8],
    query: &'a Query,
}

impl<'a> Writer<'a> {
    #[inline]
    pub(super) fn new(
        bytes: &'a mut [u8; MAX_REPLY_BYTES],
        view: &'a View,
        packet: &'a [u8],
        query: &'a Query,
    ) -> Self {
        Self { out: Out { bytes, length: HEADER_BYTES }, view, packet, query }
    }

    /// Gives the reply's length.
    #[inline]
    pub(super) fn reply(mut self, code: Rcode, body: Body<'_>) -> usize {
        let query = self.query;
        if let Some(question) = query.question {
            self.out.push(&self.packet[HEADER_BYTES..question.name_end + 4]);
        }
        let authoritative = self.view.plan.options.dialect == Dialect::Eagle
            || matches!(code, Rcode::NOERROR | Rcode::NXDOMAIN)
                && !matches!(body, Body::Referral(_));
        let mut flags = RESPONSE | query.flags & COPIED_FLAGS | u16::from(code.0 & 0xf);
        flags |= if authoritative { AUTHORITATIVE } else { 0 };

        let question_end = self.out.length;
        let (mut answers, mut authorities) = self.body(body);
        let room = query.edns.map_or(PLAIN_UDP_BYTES, |edns| {
            usize::from(edns.payload).max(PLAIN_UDP_BYTES) - OPT_BYTES
        });
        if query.by_udp && self.out.length > room {
            (self.out.length, answers, authorities) = (question_end, 0, 0);
            flags |= TRUNCATED;
        }
        if query.edns.is_some() {
            let ([kind_high, kind_low], [size_high, size_low]) =
                (TYPE_OPT.to_be_bytes(), OUR_UDP_BYTES.to_be_bytes());
            self.out.push(&[
                0,
                kind_high,
                kind_low,
                size_high,
                size_low,
                code.0 >> 4,
                0,
                0,
                0,
                0,
                0,
            ]);
        }
        let counts = [
            flags,
            query.question.is_some().into(),
            answers,
            authorities,
            query.edns.is_some().into(),
        ];
        self.out.bytes[..2].copy_from_slice(&self.packet[..2]);
        self.out.bytes[2..HEADER_BYTES]
            .copy_from_slice(counts.map(u16::to_be_bytes).as_flattened());
        self.out.length
    }

    /// Gives the counts of the answer and authority sections.
    #[inline]
    fn body(&mut self, body: Body<'_>) -> (u16, u16) {
        match body {
            Body::Fixed(Fixed::Empty) => (0, 0),
            Body::Fixed(Fixed::Negative) => (0, self.soa()),
            Body::Fixed(Fixed::ApexSoa) => (self.soa(), 0),
            Body::Fixed(Fixed::ApexNs) => {
                let name_server = &self.view.plan.name_server;
                (self.record(HEADER_BYTES, TYPE_NS, |out| out.push(name_server)), 0)
            }
            Body::Answers(profiles, subject) => (
                profiles.into_iter().flatten().map(|profile| self.profile(profile, subject)).sum(),
                0,
            ),
            Body::Referral(profile) => {
                (0, self.profile(profile, Subject { digits: &[], entity: None, label_set: None }))
            }
        }
    }

    #[inline]
    fn profile(&mut self, profile: &Prepared, subject: Subject<'_>) -> u16 {
        match &profile.form {
            Form::Naptr(form) => {
                self.record(HEADER_BYTES, TYPE_NAPTR, |out| form.write(subject, out))
            }
            Form::Ns(target) => self.record(HEADER_BYTES, TYPE_NS, |out| out.push(target)),
            Form::Cname(target) => self.record(HEADER_BYTES, TYPE_CNAME, |out| out.push(target)),
        }
    }

    fn soa(&mut self) -> u16 {
        // Refresh, retry and expiry matter only to secondaries, and a card has none.
        const TIMERS: [u32; 3] = [3600, 600, 86400];
        let (view, suffix_at) = (self.view, self.query.suffix_at);
        self.record(suffix_at, TYPE_SOA, |out| {
            out.push(&view.plan.name_server);
            out.push(b"\x0ahostmaster");
            out.push_word(pointer(suffix_at));
            let fields = [view.state.level() as u32]
                .into_iter()
                .chain(TIMERS)
                .chain([view.plan.options.ttl]);
            fields.for_each(|field| out.push(&field.to_be_bytes()));
        })
    }

    /// One record, owned by the name that stands at `owner_at` in the question. Gives 1, to be summed.
    #[inline]
    fn record(&mut self, owner_at: usize, kind: u16, data: impl FnOnce(&mut Out<'_>)) -> u16 {
        self.out.push([pointer(owner_at), kind, CLASS_IN].map(u16::to_be_bytes).as_flattened());
        self.out.push(&self.view.plan.options.ttl.to_be_bytes());
        let length_at = self.out.reserve(2);
        data(&mut self.out);
        self.out.fill_length::<2>(length_at);
        1
    }
}

fn pointer(to: usize) -> u16 {
    0xc000 | to as u16
}
