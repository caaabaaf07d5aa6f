//! Queries and replies as a forwarder sees them: raw bytes, of which only the header, the question
//! and the record boundaries are parsed.

use enumd_net::dns::{self, CLASS_IN, HEADER_BYTES, Header, Question, Record, TYPE_NAPTR, flag};
use hickory_proto::op::{self, Edns, Message, OpCode, ResponseCode};
use hickory_proto::rr::rdata::opt::EdnsOption;
use hickory_proto::rr::{Name, RecordType};
use hickory_proto::serialize::binary::BinDecodable;

/// A name and EDNS options fit many times over. It bounds the memory that pending queries hold.
const MAX_QUERY_BYTES: usize = 2048;

/// A message that is a query with exactly one readable question.
#[derive(Clone, Debug)]
pub(crate) struct Query {
    bytes: Vec<u8>,
    header: Header,
    question: Question,
}

fn our_edns() -> Edns {
    let mut edns = Edns::new();
    edns.set_max_payload(dns::UDP_PAYLOAD_BYTES);
    edns
}

fn encode(message: &Message) -> Vec<u8> {
    message.to_vec().expect("a header, one question and an OPT record fit any message")
}

impl Query {
    pub(crate) fn read(bytes: &[u8]) -> Option<Self> {
        let header = Header::read(bytes)?;
        let question = Question::read(bytes, &header)?;
        let is_query = !header.has(flag::RESPONSE) && bytes.len() <= MAX_QUERY_BYTES;
        is_query.then(|| Self { bytes: bytes.to_vec(), header, question })
    }

    /// A health probe: a NAPTR query for `name`, which is in wire form. An EDNS option marks it, so
    /// that cards leave it out of their measurements.
    pub(crate) fn probe(name: &[u8]) -> Self {
        let mut edns = our_edns();
        edns.options_mut().insert(EdnsOption::Unknown(dns::PROBE_OPTION, Vec::new()));
        Self::with_edns(
            Name::from_bytes(name).expect("a question's name is whole"),
            RecordType::NAPTR,
            edns,
        )
    }

    pub(crate) fn new(name: Name, record_type: RecordType) -> Self {
        Self::with_edns(name, record_type, our_edns())
    }

    fn with_edns(name: Name, record_type: RecordType, edns: Edns) -> Self {
        let mut message = Message::query();
        message.metadata.recursion_desired = true;
        message.add_query(op::Query::query(name, record_type)).set_edns(edns);
        Self::read(&encode(&message)).expect("it has one question")
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn id(&self) -> u16 {
        self.header.id
    }

    pub(crate) fn set_id(&mut self, id: u16) {
        self.header.id = id;
        self.bytes[..2].copy_from_slice(&id.to_be_bytes());
    }

    pub(crate) fn name(&self) -> &[u8] {
        self.question.name(&self.bytes)
    }

    pub(crate) fn asks_naptr(&self) -> bool {
        self.question.kind == TYPE_NAPTR && self.question.class == CLASS_IN
    }

    /// The reply that tells the asker that no card could answer.
    pub(crate) fn servfail(&self) -> Vec<u8> {
        error_reply(&self.bytes, &self.header, ResponseCode::ServFail)
    }
}

/// The reply to a message that [`Query::read`] rejected. A response or an incomplete header gets
/// none, so that two servers cannot reply to each other for ever.
pub(crate) fn rejection(message: &[u8]) -> Option<Vec<u8>> {
    let header = Header::read(message).filter(|header| !header.has(flag::RESPONSE))?;
    let code = if header.has(flag::OPCODE) { ResponseCode::NotImp } else { ResponseCode::FormErr };
    Some(error_reply(message, &header, code))
}

/// An error reply with no records, which follows RFC 8906.
fn error_reply(query: &[u8], header: &Header, code: ResponseCode) -> Vec<u8> {
    let edns = dns::edns_of(query, header);
    let is_unknown_version =
        edns.is_some_and(|edns| edns.version > 0) && code != ResponseCode::NotImp;
    let code = if is_unknown_version { ResponseCode::BADVERS } else { code };
    let mut reply = Message::error_msg(header.id, OpCode::from_u8(header.opcode()), code);
    reply.metadata.recursion_desired =
        header.has(flag::RECURSION_DESIRED) && !header.has(flag::OPCODE);
    if Question::read(query, header).is_some() {
        reply.add_queries(op::Query::from_bytes(&query[HEADER_BYTES..]));
    }
    if let Some(theirs) = edns {
        reply.edns.insert(our_edns()).set_dnssec_ok(theirs.dnssec_ok);
    }
    encode(&reply)
}

/// A message that is a reply with one question and, unless it is truncated, whole records.
#[derive(Clone, Copy)]
pub(crate) struct Reply<'a> {
    bytes: &'a [u8],
    header: Header,
    question: Question,
}

impl<'a> Reply<'a> {
    pub(crate) fn read(bytes: &'a [u8]) -> Option<Self> {
        let header = Header::read(bytes)?;
        let question = Question::read(bytes, &header)?;
        let whole = || records(bytes, &question).take(header.records()).count() == header.records();
        let is_reply = header.has(flag::RESPONSE) && (header.has(flag::TRUNCATED) || whole());
        is_reply.then_some(Self { bytes, header, question })
    }

    pub(crate) fn id(self) -> u16 {
        self.header.id
    }

    pub(crate) fn is_truncated(self) -> bool {
        self.header.has(flag::TRUNCATED)
    }

    pub(crate) fn code(self) -> u8 {
        (self.header.flags & flag::RCODE) as u8
    }

    /// Whether the code is about the card and not the name: SERVFAIL, REFUSED, or one of the codes
    /// from 11 to 15 that a congested card may be set to send.
    pub(crate) fn is_refusal(self) -> bool {
        matches!(self.code(), 2 | 5 | 11..=15)
    }

    /// Whether the card looked the name up: NOERROR or NXDOMAIN.
    pub(crate) fn is_lookup_result(self) -> bool {
        matches!(self.code(), 0 | 3)
    }

    pub(crate) fn repeats_question_of(self, query: &Query) -> bool {
        let name = self.question.name(self.bytes);
        self.question.kind == query.question.kind
            && self.question.class == query.question.class
            && (name == query.name() || name.eq_ignore_ascii_case(query.name()))
    }

    /// The offset of each record in the answer section.
    pub(crate) fn answer_offsets(self) -> impl Iterator<Item = usize> {
        records(self.bytes, &self.question).take(self.header.answers.into()).map(|(at, _)| at)
    }
}

/// The records after the question, each with its offset, up to the first that is malformed.
fn records<'a>(
    message: &'a [u8],
    question: &Question,
) -> impl Iterator<Item = (usize, Record<'a>)> + use<'a> {
    let mut next = question.end();
    std::iter::from_fn(move || {
        let record = Record::read(message, next)?;
        let offset = next;
        next = record.end;
        Some((offset, record))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn query() -> Query {
        Query::probe(b"\x011\x04e164\x04arpa\0")
    }

    #[test]
    fn servfail_repeats_the_id_the_question_and_edns() {
        let mut query = query();
        query.set_id(0xbeef);
        let asked = Message::from_vec(query.bytes()).unwrap();
        let reply = Message::from_vec(&query.servfail()).unwrap();
        assert_eq!(reply.metadata.id, 0xbeef);
        assert_eq!(reply.metadata.response_code, ResponseCode::ServFail);
        assert_eq!(reply.queries, asked.queries);
        assert_eq!(reply.edns.unwrap().max_payload(), 1232);
    }

    #[test]
    fn a_reply_cut_anywhere_is_malformed() {
        let reply = query().servfail();
        assert!(Reply::read(&reply).is_some());
        assert!((0..reply.len()).all(|cut| Reply::read(&reply[..cut]).is_none()));
    }

    #[test]
    fn a_question_matches_in_any_case_but_not_with_another_type() {
        let repeats = |name: &[u8], kind: u16| {
            Reply::read(&Query::new(Name::from_bytes(name).unwrap(), kind.into()).servfail())
                .unwrap()
                .repeats_question_of(&query())
        };
        assert!(repeats(b"\x011\x04E164\x04ARPA\0", 35));
        assert!(!repeats(b"\x012\x04e164\x04arpa\0", 35));
        assert!(!repeats(b"\x011\x04e164\x04arpa\0", 16));
    }

    #[test]
    fn the_longest_name_that_is_read_can_be_asked_again() {
        let label = |length: u8| [vec![length], vec![b'X'; length.into()]].concat();
        let name = [label(63).repeat(3), label(61), vec![0]].concat();
        let query = Query::probe(&name);
        assert_eq!((query.name(), name.len()), (&name[..], 255));
        assert!(Reply::read(&query.servfail()).unwrap().repeats_question_of(&query));
    }

    #[test]
    fn rejections_keep_edns_and_the_do_bit_and_refuse_other_opcodes_and_versions() {
        let rejected = |opcode: u8, version: u8| {
            // Id 7, RD set, no question and one additional record: an OPT with the DO bit.
            let header = [0, 7, opcode << 3 | 1, 0, 0, 0, 0, 0, 0, 0, 0, 1];
            let opt = [0, 0, 41, 2, 0, 0, version, 0x80, 0, 0, 0];
            let reply =
                Message::from_vec(&rejection(&[&header[..], &opt].concat()).unwrap()).unwrap();
            assert!(reply.edns.is_some_and(|edns| edns.flags().dnssec_ok && edns.version() == 0));
            (u16::from(reply.metadata.response_code), reply.metadata.recursion_desired)
        };
        assert_eq!(
            [rejected(0, 0), rejected(15, 0), rejected(0, 1)],
            [(1, true), (4, false), (16, true)]
        );
    }

    #[test]
    fn a_reply_is_never_answered() {
        let reply = query().servfail();
        assert!(Query::read(&reply).is_none() && rejection(&reply).is_none());
    }

    proptest! {
        #![proptest_config(crate::seeded_config())]

        #[test]
        fn whatever_query_is_read_gets_a_matching_servfail(
            damage in prop::collection::vec((0..38usize, any::<u8>()), 0..4),
            length in 0..60usize,
        ) {
            let mut bytes = query().bytes;
            for (at, byte) in damage {
                bytes[at] = byte;
            }
            bytes.truncate(length);
            if let Some(query) = Query::read(&bytes) {
                prop_assert!(Reply::read(&query.servfail()).unwrap().repeats_question_of(&query));
            }
        }
    }
}
