//! Connects DNS to the query layer, and maps that layer's outcomes to response codes.

use enumd_config::tables::{Dialect, RecordType, Tables};
use enumd_net::dns::{HEADER_BYTES, TYPE_NS};

use super::read::DnsQuery;
use super::records::EncodedRecords;
use super::screen::screen;
use super::suffixes::Suffixes;
use super::write::{self, MAX_REPLY_BYTES, Rcode, ReplyBody};
use crate::counters::Disposition;
use crate::query::{
    Incoming, Protocol, QueryOutcome, Reason, RequestSummary, Screening, Transport, WrittenReply,
};
use crate::routing::{Answer, NumberQuery, RoutingTables};

/// What DNS prepares from one version of the tables.
pub(crate) struct Dns {
    pub(super) suffixes: Suffixes,
    records: EncodedRecords,
    dialect: Dialect,
    congestion_code: Rcode,
}

impl Dns {
    pub(crate) fn new(routing: &RoutingTables, tables: &Tables, previous: Option<&Self>) -> Self {
        Self {
            suffixes: Suffixes::new(tables),
            records: EncodedRecords::new(routing, previous.map(|old| &old.records)),
            dialect: routing.options.dialect,
            congestion_code: Rcode(routing.options.congestion_code),
        }
    }

    #[inline]
    fn reply_for<'a>(&self, outcome: QueryOutcome<'a>, query: &DnsQuery) -> (Rcode, ReplyBody<'a>) {
        let route = match outcome {
            QueryOutcome::Routed(route) => route,
            QueryOutcome::NotRouted(reason) => return self.reply_for_reason(reason, query),
        };
        match route.answer {
            Answer::Profiles(ids) => (Rcode::NOERROR, ReplyBody::Profiles(ids, route.values)),
            Answer::Referral(id) => (Rcode::NOERROR, ReplyBody::Referral(id)),
            Answer::NoData => (Rcode::NOERROR, ReplyBody::NegativeSoa),
            Answer::NotFound => (Rcode::NXDOMAIN, ReplyBody::Empty),
        }
    }

    fn reply_for_reason(&self, reason: Reason, query: &DnsQuery) -> (Rcode, ReplyBody<'static>) {
        let is_eagle = self.dialect == Dialect::Eagle;
        let negative = if is_eagle { ReplyBody::Empty } else { ReplyBody::NegativeSoa };
        let asks_for_ns = query.question.is_some_and(|question| question.kind == TYPE_NS);
        match reason {
            Reason::Malformed => (Rcode::FORMERR, ReplyBody::Empty),
            Reason::Unsupported | Reason::UnservedType => (Rcode::NOTIMP, ReplyBody::Empty),
            Reason::UnsupportedVersion => (Rcode::BADVERS, ReplyBody::Empty),
            Reason::Congested => (self.congestion_code, ReplyBody::Empty),
            Reason::OutOfService => (Rcode::SERVFAIL, ReplyBody::Empty),
            Reason::UnservedDomain if is_eagle => (Rcode::NXDOMAIN, ReplyBody::Empty),
            Reason::UnservedDomain | Reason::Closing => (Rcode::REFUSED, ReplyBody::Empty),
            Reason::AboutServer if asks_for_ns => (Rcode::NOERROR, ReplyBody::ApexNs),
            Reason::AboutServer => (Rcode::NOERROR, ReplyBody::ApexSoa),
            Reason::NotANumber => (Rcode::NXDOMAIN, negative),
            Reason::NoData => (Rcode::NOERROR, negative),
        }
    }
}

/// How a reply with this code is counted.
#[inline]
fn disposition_of(code: Rcode, is_congestion_notice: bool) -> Disposition {
    match code {
        Rcode::REFUSED if is_congestion_notice => Disposition::DiscardedWithRefusal,
        _ if is_congestion_notice => Disposition::DiscardedWithNotice,
        Rcode::NOERROR => Disposition::Answered,
        Rcode::FORMERR => Disposition::Malformed,
        Rcode::SERVFAIL => Disposition::OutOfService,
        Rcode::NXDOMAIN => Disposition::NotFound,
        Rcode::NOTIMP => Disposition::Unsupported,
        Rcode::REFUSED => Disposition::Refused,
        _ => Disposition::UnsupportedVersion,
    }
}

impl Protocol for Dns {
    const NAME: &'static str = "dns";
    const MAX_REPLY_BYTES: usize = MAX_REPLY_BYTES;

    type Request = DnsQuery;

    #[inline]
    fn read(&self, incoming: Incoming<'_>, query: &mut DnsQuery) -> Screening {
        if !query.read(incoming.packet, incoming.transport) {
            return Screening::Ignore;
        }
        screen(self.dialect, &self.suffixes, incoming.packet, query)
    }

    #[inline]
    fn number_query(query: &DnsQuery) -> NumberQuery<'_> {
        NumberQuery {
            digits: query.digits(),
            // The only other type that passes screening is ANY.
            record_type: query.record_type().unwrap_or(RecordType::Naptr),
            is_apex: query.suffix_at == HEADER_BYTES,
        }
    }

    #[inline]
    fn write(
        &self,
        incoming: Incoming<'_>,
        query: &DnsQuery,
        outcome: QueryOutcome<'_>,
        level: u64,
        out: &mut [u8],
    ) -> WrittenReply {
        let is_notice = matches!(outcome, QueryOutcome::NotRouted(Reason::Congested));
        if is_notice && query.is_response() {
            // A notice in reply to a response could start a loop between two servers.
            return WrittenReply::none(Disposition::Discarded);
        }
        let (code, body) = self.reply_for(outcome, query);
        let out = out.first_chunk_mut().expect("the buffer has MAX_REPLY_BYTES");
        let writer = write::ReplyWriter::new(&self.records, level, out);
        WrittenReply {
            length: writer.write(self.dialect, incoming.packet, query, code, body),
            disposition: disposition_of(code, is_notice),
            record_type: query.record_type(),
            is_probe: query.is_probe(incoming.packet),
        }
    }

    fn summarise<'a>(&self, packet: &'a [u8], disposition: Disposition) -> RequestSummary<'a> {
        let mut query = DnsQuery::default();
        query.read(packet, Transport::Udp);
        let suffix = query.question.and_then(|question| self.suffixes.find(question.name(packet)));
        let is_number = suffix.is_some_and(|(suffix, labels)| query.read_number(labels, suffix));
        let digits = if is_number { query.digits().to_vec() } else { Vec::new() };
        let reason = match disposition {
            Disposition::Ignored => "the message is too short, or is itself a reply",
            Disposition::Malformed => "the message is malformed",
            Disposition::Unsupported | Disposition::UnsupportedVersion => {
                "the query's type, class, size or flags are not supported"
            }
            _ if suffix.is_none() => "the name is under no served suffix",
            Disposition::Refused => "the connection is closing, or the class is not IN",
            _ if digits.is_empty() => "the name is no number",
            _ => "numbers have no record of this type",
        };
        let question = query.question.map(|question| &packet[HEADER_BYTES..question.end()]);
        let excerpt = question.unwrap_or_default();
        RequestSummary { digits, is_probe: query.is_probe(packet), excerpt, reason }
    }
}
