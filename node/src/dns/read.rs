//! Reads a query, and judges nothing. The common query, one question and at most an OPT record, is
//! read in place. Any other message is taken apart by hickory-proto.

use enumd_config::tables::RecordType;
use enumd_net::dns::{
    HEADER_BYTES, Header, Question, Record, TYPE_CNAME, TYPE_NAPTR, TYPE_NS, TYPE_OPT, flag, word,
};
use hickory_proto::op;
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use super::Transport;

pub(super) const MAX_DIGITS: usize = 32;

#[derive(Clone, Copy, Debug)]
pub(super) struct Edns {
    pub payload: u16,
    pub version: u8,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Query {
    pub header: Header,
    pub by_udp: bool,
    /// Set if there is exactly one, and it can be read.
    pub question: Option<Question>,
    pub edns: Option<Edns>,
    /// Whether every record that the header counts is there.
    pub whole: bool,
    /// Where the served suffix starts, once screening has found it.
    pub suffix_at: usize,
    /// The dialled digits fill the end, as the name gives the last one first.
    digits: [u8; MAX_DIGITS],
    digit_count: usize,
}

/// The OPT record at `start`, if that is a sound one.
#[inline]
fn read_opt(packet: &[u8], start: usize) -> Option<Edns> {
    let record = Record::read(packet, start).filter(|record| record.kind == TYPE_OPT)?;
    let mut at = 0;
    while let Some(length) = word(record.data, at + 2) {
        at += 4 + usize::from(length);
    }
    (record.owner == [0] && at == record.data.len())
        .then_some(Edns { payload: record.class, version: record.ttl[1] })
}

impl Query {
    /// False, if there is not even a header.
    #[inline]
    pub(super) fn read(&mut self, packet: &[u8], transport: Transport) -> bool {
        let Some(header) = Header::read(packet) else { return false };
        let question = Question::read(packet, &header);
        *self = Self { header, question, by_udp: transport == Transport::Udp, ..Self::default() };
        if let Some(question) = question
            && header.records() == usize::from(header.additionals)
        {
            self.edns =
                if header.additionals > 0 { read_opt(packet, question.end()) } else { None };
            self.whole = header.additionals == u16::from(self.edns.is_some());
        }
        if !self.whole {
            self.whole = self.decode(packet).is_some();
        }
        true
    }

    /// Nothing, unless every record is there. Only an OPT record's data is looked at: a query is
    /// answered whatever its other records hold.
    #[cold]
    fn decode(&mut self, packet: &[u8]) -> Option<()> {
        /// A record's type, class and TTL.
        const FIXED_BYTES: usize = 8;
        let mut decoder = BinDecoder::new(packet);
        self.edns = None;
        decoder.read_slice(HEADER_BYTES).ok()?;
        for _ in 0..self.header.questions {
            op::Query::read(&mut decoder).ok()?;
        }
        for following in (0..self.header.records()).rev() {
            let start = decoder.index();
            Name::read(&mut decoder).ok()?;
            let kind = word(decoder.read_slice(FIXED_BYTES).ok()?.unverified(), 0)?;
            let length = decoder.read_u16().ok()?.unverified();
            decoder.read_slice(length.into()).ok()?;
            if kind == TYPE_OPT {
                let is_additional = following < self.header.additionals.into();
                let in_place = is_additional && self.edns.is_none();
                self.edns = Some(read_opt(packet, start).filter(|_| in_place)?);
            }
        }
        Some(())
    }

    pub(super) fn is_response(&self) -> bool {
        self.header.has(flag::RESPONSE)
    }

    /// The queried type, if it is one that profiles have.
    #[inline]
    pub(super) fn record_type(&self) -> Option<RecordType> {
        match self.question?.kind {
            TYPE_NAPTR => Some(RecordType::Naptr),
            TYPE_NS => Some(RecordType::Ns),
            TYPE_CNAME => Some(RecordType::Cname),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn digits(&self) -> &[u8] {
        &self.digits[MAX_DIGITS - self.digit_count..]
    }

    /// Takes the number from the labels before the suffix, and says whether they are one.
    #[inline]
    pub(super) fn read_number(&mut self, labels: &[u8]) -> bool {
        let (pairs, []) = labels.as_chunks::<2>() else { return false };
        let mut branched = false;
        for pair in pairs {
            match *pair {
                [1, digit @ b'0'..=b'9'] if self.digit_count < MAX_DIGITS => {
                    self.digit_count += 1;
                    self.digits[MAX_DIGITS - self.digit_count] = digit;
                }
                // The branch to infrastructure ENUM (RFC 5527).
                [1, b'i' | b'I'] if !branched => branched = true,
                _ => return false,
            }
        }
        self.digit_count > 0
    }
}
