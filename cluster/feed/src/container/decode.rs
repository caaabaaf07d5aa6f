//! Turns UTF-16 into UTF-8, drops a byte-order mark, and leaves other bytes as they are.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::unpack::peek;
use crate::error::Error;

pub(crate) struct Decoded<'a> {
    pub(crate) input: Box<dyn Read + 'a>,
    /// The first bytes that `input` will give.
    pub(crate) start: Vec<u8>,
    /// The file's encoding, if a byte-order mark or the zero bytes of UTF-16 revealed it.
    pub(crate) encoding: Option<&'static str>,
}

impl<'a> Decoded<'a> {
    pub(crate) fn new(input: &'a mut dyn Read) -> Result<Self, Error> {
        let (start, mut input) = peek(input)?;
        // A byte-order mark, or ASCII characters with a zero byte after or before each.
        let encoding = match start[..] {
            [0xff, 0xfe, ..] | [1..=0xff, 0, _, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=0xff, 0, ..] => Some(UTF_16BE),
            [0xef, 0xbb, 0xbf, ..] => input.read_exact(&mut [0; 3]).map(|()| Some(UTF_8))?,
            _ => None,
        };
        let (start, input) = peek(to_utf8(Box::new(input), encoding.unwrap_or(UTF_8)))?;
        Ok(Self { input: Box::new(input), start, encoding: encoding.map(Encoding::name) })
    }
}

pub(crate) fn to_utf8<'a>(
    input: Box<dyn Read + 'a>,
    from: &'static Encoding,
) -> Box<dyn Read + 'a> {
    if from == UTF_8 {
        return input;
    }
    Box::new(DecodeReaderBytesBuilder::new().encoding(Some(from)).strip_bom(true).build(input))
}
