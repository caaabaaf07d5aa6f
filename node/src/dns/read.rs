//! Parses a query; `screen` decides what to do with it. The common query, one question and at most an
//! OPT record, is read in place. Any other message is decoded by hickory-proto.

use enumd_config::naptr::MAX_QUERY_DIGITS;
use enumd_config::tables::RecordType;
use enumd_net::dns::{
    Edns, HEADER_BYTES, Header, Question, Record, TYPE_CNAME, TYPE_NAPTR, TYPE_NS, TYPE_OPT, flag,
    word,
};
use hickory_proto::op;
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use super::suffixes::ServedSuffix;
use crate::query::Transport;

pub(super) const ROOT_NAME: &[u8] = &[0];

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DnsQuery {
    pub header: Header,
    pub by_udp: bool,
    /// `None` unless there is exactly one question, and it can be parsed.
    pub question: Option<Question>,
    pub edns: Option<Edns>,
    /// Whether every record that the header counts is present.
    pub is_complete: bool,
    /// The offset of the served suffix in the packet, once screening has found it.
    pub suffix_at: usize,
    /// The number in ASCII. It is filled from the end, because a name gives the last digit first.
    digits: [u8; MAX_QUERY_DIGITS],
    digit_count: usize,
}

/// The record at `start`, if it is a well-formed OPT record.
#[inline]
fn read_opt(packet: &[u8], start: usize) -> Option<Edns> {
    let record = Record::read(packet, start)?;
    // Each option is a code and a length, of two bytes each, and then its data.
    let mut options_end = 0;
    while let Some(length) = word(record.data, options_end + 2) {
        options_end += 4 + usize::from(length);
    }
    record.edns().filter(|_| record.owner == ROOT_NAME && options_end == record.data.len())
}

impl DnsQuery {
    /// Returns false if the packet is shorter than a header.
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
            self.is_complete = header.additionals == u16::from(self.edns.is_some());
        }
        if !self.is_complete {
            self.is_complete = self.walk_records(packet).is_some();
        }
        true
    }

    /// Walks every record, and returns `None` if one is missing or malformed. Only an OPT record's data is
    /// checked: a query is answered whatever its other records hold.
    #[cold]
    fn walk_records(&mut self, packet: &[u8]) -> Option<()> {
        /// A record's type, class and TTL.
        const FIXED_BYTES: usize = 8;
        let mut decoder = BinDecoder::new(packet);
        self.edns = None;
        decoder.read_slice(HEADER_BYTES).ok()?;
        for _ in 0..self.header.questions {
            op::Query::read(&mut decoder).ok()?;
        }
        for records_left in (0..self.header.records()).rev() {
            let start = decoder.index();
            Name::read(&mut decoder).ok()?;
            let record_type = word(decoder.read_slice(FIXED_BYTES).ok()?.unverified(), 0)?;
            let length = decoder.read_u16().ok()?.unverified();
            decoder.read_slice(length.into()).ok()?;
            if record_type == TYPE_OPT {
                let is_additional = records_left < self.header.additionals.into();
                let is_allowed = is_additional && self.edns.is_none();
                self.edns = Some(read_opt(packet, start).filter(|_| is_allowed)?);
            }
        }
        Some(())
    }

    pub(super) fn is_response(&self) -> bool {
        self.header.has(flag::RESPONSE)
    }

    /// Whether this is a balancer's health probe. A balancer of release 1.0 does not mark its probes. Those for
    /// e164.arpa are recognised by their bytes; its later ones repeat a client's name, and count as queries.
    #[inline]
    pub(super) fn is_probe(&self, packet: &[u8]) -> bool {
        /// All after the id: RD, a NAPTR question for e164.arpa, and an empty OPT record for 1232 bytes.
        const RELEASE_1_0_PROBE: &[u8] =
            b"\x01\0\0\x01\0\0\0\0\0\x01\x04e164\x04arpa\0\0\x23\0\x01\0\0\x29\x04\xd0\0\0\0\0\0\0";
        self.edns.is_some_and(|edns| edns.marks_probe || packet.get(2..) == Some(RELEASE_1_0_PROBE))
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

    /// Collects the number's digits from `labels`, which precede the suffix, and from the suffix itself.
    /// Returns false if no number's name has such labels. There may be no digits even if it returns true.
    #[inline]
    pub(super) fn read_number(&mut self, labels: &[u8], suffix: &ServedSuffix) -> bool {
        let mut has_branch = false;
        if !self.read_labels(labels, &mut has_branch)
            || !self.read_labels(&suffix.number_labels, &mut has_branch)
        {
            return false;
        }
        if suffix.country.is_empty() || self.digit_count == 0 {
            return true;
        }
        // Drops a leading trunk prefix.
        self.digit_count -= usize::from(self.digits().first().copied() == suffix.trunk);
        suffix.country.iter().rev().all(|&digit| self.prepend(digit))
    }

    #[inline]
    fn read_labels(&mut self, labels: &[u8], has_branch: &mut bool) -> bool {
        // Each label must be a length of 1 and one character.
        let (pairs, []) = labels.as_chunks::<2>() else { return false };
        pairs.iter().all(|pair| match *pair {
            [1, digit @ b'0'..=b'9'] => self.prepend(digit),
            // The branch to infrastructure ENUM (RFC 5527), which may occur once.
            [1, b'i' | b'I'] => !std::mem::replace(has_branch, true),
            _ => false,
        })
    }

    /// Returns false if the number is too long.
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
