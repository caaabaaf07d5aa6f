//! Parses a DNS message's header, question and record boundaries in place, with no allocation. That
//! is enough for the common query and its reply. hickory-proto parses everything else.

use std::io;
use std::ops::RangeInclusive;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

pub const HEADER_BYTES: usize = 12;
pub const CLASS_IN: u16 = 1;
pub const TYPE_NS: u16 = 2;
pub const TYPE_CNAME: u16 = 5;
pub const TYPE_SOA: u16 = 6;
pub const TYPE_NAPTR: u16 = 35;
pub const TYPE_OPT: u16 = 41;
/// TKEY, TSIG, the two zone transfers and the two mailbox types: they ask for no record of a name.
pub const META_TYPES: RangeInclusive<u16> = 249..=254;
pub const TYPE_ANY: u16 = 255;
/// The UDP payload size that EDNS advertises: one that avoids fragmentation on any path.
pub const UDP_PAYLOAD_BYTES: u16 = 1232;
pub const MAX_NAME_BYTES: usize = 255;
/// An empty EDNS option that marks a health probe. The code is from the range for local use (RFC 6891).
pub const PROBE_OPTION: u16 = 65_164;

/// The bit masks of a header's flags field.
pub mod flag {
    pub const RESPONSE: u16 = 0x8000;
    pub const OPCODE: u16 = 0x7800;
    pub const AUTHORITATIVE: u16 = 0x0400;
    pub const TRUNCATED: u16 = 0x0200;
    pub const RECURSION_DESIRED: u16 = 0x0100;
    pub const RESERVED: u16 = 0x0040;
    pub const RCODE: u16 = 0x000f;
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Header {
    pub id: u16,
    pub flags: u16,
    pub questions: u16,
    pub answers: u16,
    pub authorities: u16,
    pub additionals: u16,
}

impl Header {
    #[inline]
    pub fn read(message: &[u8]) -> Option<Self> {
        let bytes = message.first_chunk::<HEADER_BYTES>()?;
        let [id, flags, questions, answers, authorities, additionals] =
            [0, 2, 4, 6, 8, 10].map(|at| u16::from_be_bytes([bytes[at], bytes[at + 1]]));
        Some(Self { id, flags, questions, answers, authorities, additionals })
    }

    /// Whether any bit of `flags` is set.
    #[inline]
    pub fn has(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }

    pub fn opcode(&self) -> u8 {
        ((self.flags & flag::OPCODE) >> 11) as u8
    }

    /// The number of records in the answer, authority and additional sections together.
    #[inline]
    pub fn records(&self) -> usize {
        usize::from(self.answers) + usize::from(self.authorities) + usize::from(self.additionals)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Question {
    /// Where the name ends. It starts after the header, and the type and class follow it.
    pub name_end: usize,
    /// The record type that is asked for.
    pub kind: u16,
    pub class: u16,
}

impl Question {
    /// `None` unless the message has exactly one question, and that is complete.
    #[inline]
    pub fn read(message: &[u8], header: &Header) -> Option<Self> {
        let name_end = name_end(message, HEADER_BYTES).filter(|_| header.questions == 1)?;
        Some(Self { name_end, kind: word(message, name_end)?, class: word(message, name_end + 2)? })
    }

    /// The name in wire form.
    #[inline]
    pub fn name<'a>(&self, message: &'a [u8]) -> &'a [u8] {
        &message[HEADER_BYTES..self.name_end]
    }

    /// The offset just after the question.
    #[inline]
    pub fn end(&self) -> usize {
        self.name_end + 4
    }
}

/// The content of an OPT record.
#[derive(Clone, Copy, Debug)]
pub struct Edns {
    /// The largest UDP message that the sender accepts, in bytes.
    pub payload: u16,
    pub version: u8,
    /// The DO bit, which a reply copies (RFC 3225).
    pub dnssec_ok: bool,
    /// Whether the record's only option is [`PROBE_OPTION`].
    pub marks_probe: bool,
}

/// A resource record, borrowed from its message. The owner name is not decompressed.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub owner: &'a [u8],
    pub kind: u16,
    pub class: u16,
    pub ttl: [u8; 4],
    pub data: &'a [u8],
    /// Where the next record starts.
    pub end: usize,
}

impl<'a> Record<'a> {
    /// `None` unless the record at `start` is complete.
    #[inline]
    pub fn read(message: &'a [u8], start: usize) -> Option<Self> {
        let owner_end = name_end(message, start)?;
        // The type, class, TTL and data length take 10 bytes.
        let (fixed, rest) = message.get(owner_end..)?.split_first_chunk::<10>()?;
        let data = rest.get(..word(fixed, 8)?.into())?;
        let owner = &message[start..owner_end];
        let end = owner_end + fixed.len() + data.len();
        let ttl = [fixed[4], fixed[5], fixed[6], fixed[7]];
        Some(Self { owner, kind: word(fixed, 0)?, class: word(fixed, 2)?, ttl, data, end })
    }

    /// The EDNS fields, if this is an OPT record.
    #[inline]
    pub fn edns(&self) -> Option<Edns> {
        let [_, version, flags, _] = self.ttl;
        let dnssec_ok = flags & 0x80 != 0;
        let marks_probe = self.data.len() == 4 && word(self.data, 0) == Some(PROBE_OPTION);
        (self.kind == TYPE_OPT).then_some(Edns {
            payload: self.class,
            version,
            dnssec_ok,
            marks_probe,
        })
    }
}

/// The EDNS fields of the message, if it has an OPT record and all before that is well formed.
pub fn edns_of(message: &[u8], header: &Header) -> Option<Edns> {
    let after_question = |at, _| Some(name_end(message, at)? + 4);
    let mut at = (0..header.questions).try_fold(HEADER_BYTES, after_question)?;
    for _ in 0..header.records() {
        let record = Record::read(message, at)?;
        if record.kind == TYPE_OPT {
            return record.edns();
        }
        at = record.end;
    }
    None
}

/// The big-endian `u16` at offset `at`.
#[inline]
pub fn word(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// How many bytes the one-character labels at the start of `name` take, such as a number's digits.
/// Their offsets are known in advance, so this is quicker than following each label's length.
#[inline]
pub fn short_labels_length(name: &[u8]) -> usize {
    let labels = name.as_chunks().0.iter().take(MAX_NAME_BYTES / 2);
    2 * labels.take_while(|&&[length, _]| length == 1).count()
}

/// Where the name at `start` ends. A compression pointer must point backwards and past the header,
/// so the first question can have none.
#[inline]
fn name_end(message: &[u8], start: usize) -> Option<usize> {
    let mut at = start + short_labels_length(message.get(start..)?);
    while at - start < MAX_NAME_BYTES {
        match *message.get(at)? {
            0 => return Some(at + 1),
            length @ 1..64 => at += 1 + usize::from(length),
            0xc0.. => {
                let target = usize::from(word(message, at)? & 0x3fff);
                return (HEADER_BYTES..start).contains(&target).then_some(at + 2);
            }
            _ => return None,
        }
    }
    None
}

/// Reads the next message from a TCP stream, where each has a length prefix (RFC 7766).
pub async fn receive(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut message).await?;
    Ok(message)
}

/// Writes a message and its length prefix to a TCP stream.
pub async fn send(stream: &mut (impl AsyncWrite + Unpin), message: &[u8]) -> io::Result<()> {
    let length = u16::try_from(message.len()).map_err(io::Error::other)?;
    stream.write_all(&[&length.to_be_bytes(), message].concat()).await
}
