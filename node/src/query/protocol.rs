//! What a protocol provides to the query layer, and the terms in which the two talk.

use std::net::SocketAddr;

use enumd_config::tables::RecordType;

use crate::counters::Disposition;
use crate::routing::{NumberQuery, Route};

/// Reads requests and writes replies, with no I/O and no clock.
///
/// The implementing value holds whatever the protocol encodes ahead. It is rebuilt when the tables change.
pub(crate) trait Protocol: 'static {
    /// Identifies the protocol in traces.
    const NAME: &'static str;
    /// [`write`](Self::write) is given a buffer of at least this size.
    const MAX_REPLY_BYTES: usize;

    /// What [`read`](Self::read) learns of a packet. A lane reuses these, so that a query allocates nothing.
    type Request: Copy + Default;

    /// Parses a packet that the ACL has admitted, overwriting `request`.
    fn read(&self, incoming: Incoming<'_>, request: &mut Self::Request) -> Screening;

    /// What to route, for a request that was screened as [`Screening::Lookup`].
    fn number_query(request: &Self::Request) -> NumberQuery<'_>;

    /// Writes the reply that stands for `outcome`. `level` is that of the data that it came from.
    fn write(
        &self,
        incoming: Incoming<'_>,
        request: &Self::Request,
        outcome: QueryOutcome<'_>,
        level: u64,
        out: &mut [u8],
    ) -> WrittenReply;

    /// Describes a packet for a trace. It may be one that was dropped without being read.
    fn summarise<'a>(&self, packet: &'a [u8], disposition: Disposition) -> RequestSummary<'a>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

/// One packet, as it was received.
#[derive(Clone, Copy)]
pub(crate) struct Incoming<'a> {
    /// `None` for `explain`, to which the ACL does not apply.
    pub source: Option<SocketAddr>,
    pub packet: &'a [u8],
    pub transport: Transport,
}

/// What a protocol makes of a packet.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Screening {
    /// It must get no reply.
    Ignore,
    /// It is answered without a lookup.
    Reply(Reason),
    /// It is a valid query about a number.
    Lookup,
}

/// Why a request is answered without a lookup. Each protocol maps these to its own status codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    Malformed,
    /// An operation, a flag or a size that the card does not support.
    Unsupported,
    UnsupportedVersion,
    /// The card is over its rate, and this is one of the discards of which a client is told.
    Congested,
    OutOfService,
    /// The connection is closing.
    Closing,
    /// It asks for a kind of data that the card does not serve.
    UnservedType,
    /// It is addressed to a domain that the card does not serve.
    UnservedDomain,
    /// It asks about the server itself, as a DNS query for a suffix's SOA or NS record does.
    AboutServer,
    /// What it names is no telephone number.
    NotANumber,
    /// What it names exists, but can have no data of the kind that it asks for.
    NoData,
}

impl Reason {
    /// Whether the message itself is at fault. It then gets the same reply whatever the card's state.
    #[inline]
    pub(super) fn is_bad_message(self) -> bool {
        matches!(self, Self::Malformed | Self::Unsupported | Self::UnsupportedVersion)
    }
}

/// What a reply has to say.
#[derive(Clone, Copy)]
pub(crate) enum QueryOutcome<'a> {
    Routed(&'a Route<'a>),
    NotRouted(Reason),
}

/// A reply's length, and how its request is to be counted.
#[derive(Clone, Copy)]
pub(crate) struct WrittenReply {
    /// 0 if there is no reply.
    pub length: usize,
    pub disposition: Disposition,
    /// The type of profile that the request asked for by name.
    pub record_type: Option<RecordType>,
    /// Whether the request is a balancer's health probe, which is in no register and no trace.
    pub is_probe: bool,
}

impl WrittenReply {
    /// For a packet that gets no reply.
    #[inline]
    pub(crate) fn none(disposition: Disposition) -> Self {
        Self { length: 0, disposition, record_type: None, is_probe: false }
    }
}

/// What a trace needs to know of a request.
pub(crate) struct RequestSummary<'a> {
    /// The number in ASCII digits. Empty if the request names none.
    pub digits: Vec<u8>,
    pub is_probe: bool,
    /// The part of the packet that shows what was asked.
    pub excerpt: &'a [u8],
    /// Why it got its reply, for people. It is used unless the ACL, the rate, the card's state or a route decided.
    pub reason: &'static str,
}
