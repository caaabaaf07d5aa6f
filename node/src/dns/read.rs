//! Reads a query, and judges nothing. The common query, one question and at most an OPT record, is
//! read in place. Any other message is taken apart by hickory-proto.

use enumd_config::naptr::MAX_QUERY_DIGITS;
use enumd_config::tables::RecordType;
use enumd_net::dns::{
    Edns, HEADER_BYTES, Header, Question, Record, TYPE_CNAME, TYPE_NAPTR, TYPE_NS, TYPE_OPT, flag,
    word,
};
use hickory_proto::op;
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use super::Transport;
use super::suffixes::ServedSuffix;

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
    digits: [u8; MAX_QUERY_DIGITS],
    digit_count: usize,
}

/// The OPT record at `start`, if that is a sound one.
#[inline]
fn read_opt(packet: &[u8], start: usize) -> Option<Edns> {
    let record = Record::read(packet, start)?;
    let mut at = 0;
    while let Some(length) = word(record.data, at + 2) {
        at += 4 + usize::from(length);
    }
    record.edns().filter(|_| record.owner == [0] && at == record.data.len())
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

    /// Whether it is a balancer's health probe. One of release 1.0 has no mark, and is known by its bytes
    /// while it asks for the apex. Its later probes repeat a client's name, as a client might.
    #[inline]
    pub(super) fn is_probe(&self, packet: &[u8]) -> bool {
        const AFTER_THE_ID_IN_1_0: &[u8] =
            b"\x01\0\0\x01\0\0\0\0\0\x01\x04e164\x04arpa\0\0\x23\0\x01\0\0\x29\x04\xd0\0\0\0\0\0\0";
        self.edns
            .is_some_and(|edns| edns.marks_probe || packet.get(2..) == Some(AFTER_THE_ID_IN_1_0))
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
        &self.digits[MAX_QUERY_DIGITS - self.digit_count..]
    }

    /// Takes the number from the labels before the suffix and from the suffix's own, and says whether
    /// they are one or lead to one. It may have no digits.
    #[inline]
    pub(super) fn read_number(&mut self, labels: &[u8], suffix: &ServedSuffix) -> bool {
        let mut branched = false;
        if !self.read_labels(labels, &mut branched)
            || !self.read_labels(&suffix.number_labels, &mut branched)
        {
            return false;
        }
        if suffix.country.is_empty() || self.digit_count == 0 {
            return true;
        }
        self.digit_count -= usize::from(self.digits().first().copied() == suffix.trunk);
        suffix.country.iter().rev().all(|&digit| self.prepend(digit))
    }

    #[inline]
    fn read_labels(&mut self, labels: &[u8], branched: &mut bool) -> bool {
        let (pairs, []) = labels.as_chunks::<2>() else { return false };
        pairs.iter().all(|pair| match *pair {
            [1, digit @ b'0'..=b'9'] => self.prepend(digit),
            // The branch to infrastructure ENUM (RFC 5527).
            [1, b'i' | b'I'] => !std::mem::replace(branched, true),
            _ => false,
        })
    }

    /// False, if there is no room.
    #[inline]
    fn prepend(&mut self, digit: u8) -> bool {
        let has_room = self.digit_count < MAX_QUERY_DIGITS;
        if has_room {
            self.digit_count += 1;
            self.digits[MAX_QUERY_DIGITS - self.digit_count] = digit;
        }
        has_room
    }
}
