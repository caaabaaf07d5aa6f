//! Cuts text into lines, at LF, CRLF or a bare CR, and lets a reader look ahead.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, ErrorKind, Read};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::unpack::peek;
use crate::feed::error::Error;

/// Real lines have a few hundred bytes. This stops a file with no line ends from filling memory.
pub(crate) const MAX_LINE: usize = 1 << 20;

/// How far a reader may look ahead: for the header, or for the end of a quoted value.
pub(crate) const MAX_AHEAD: usize = 100;

const BUFFER: usize = 1 << 16;

#[derive(Clone, Default)]
pub(crate) struct Line {
    pub(crate) number: u64,
    pub(crate) text: Vec<u8>,
    /// False for a last line that has no line end, and so may have been cut.
    pub(crate) ended: bool,
}

pub(crate) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    ahead: VecDeque<Line>,
    count: u64,
    after_cr: bool,
}

impl<'a> Lines<'a> {
    /// Turns UTF-16 into UTF-8, drops a byte-order mark, and leaves other bytes as they are.
    pub(crate) fn new(input: &'a mut dyn Read) -> Result<Self, Error> {
        let (start, mut input) = peek(input)?;
        let utf16 = match start[..] {
            [0xff, 0xfe, ..] | [1..=0xff, 0, _, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=0xff, 0, ..] => Some(UTF_16BE),
            [0xef, 0xbb, 0xbf, ..] => input.read_exact(&mut [0; 3]).map(|()| None)?,
            _ => None,
        };
        let input: Box<dyn Read> = match utf16 {
            None => Box::new(input),
            utf16 => Box::new(
                DecodeReaderBytesBuilder::new().encoding(utf16).strip_bom(true).build(input),
            ),
        };
        let input = BufReader::with_capacity(BUFFER, input);
        Ok(Self { input, ahead: VecDeque::new(), count: 0, after_cr: false })
    }

    /// Puts the next line in `line`, whose buffer is reused. False at the end.
    #[inline]
    pub(crate) fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        match self.ahead.pop_front() {
            Some(ahead) => *line = ahead,
            None => return self.read(line),
        }
        Ok(true)
    }

    /// The line `distance` after the next one, up to [`MAX_AHEAD`].
    pub(crate) fn ahead(&mut self, distance: usize) -> Result<Option<&Line>, Error> {
        while self.ahead.len() <= distance && distance < MAX_AHEAD {
            let mut line = Line::default();
            if !self.read(&mut line)? {
                break;
            }
            self.ahead.push_back(line);
        }
        Ok(self.ahead.get(distance))
    }

    /// Passes over lines that [`Self::ahead`] has given.
    pub(crate) fn skip(&mut self, count: usize) {
        self.ahead.drain(..count);
    }

    #[inline]
    fn read(&mut self, line: &mut Line) -> Result<bool, Error> {
        line.text.clear();
        line.number = self.count + 1;
        line.ended = false;
        while !line.ended {
            let buffer = match self.input.fill_buf() {
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(error.into()),
            };
            let start = usize::from(self.after_cr && buffer[0] == b'\n');
            let end = memchr::memchr2(b'\n', b'\r', &buffer[start..])
                .map_or(buffer.len(), |at| start + at);
            line.text.extend_from_slice(&buffer[start..end]);
            line.ended = end < buffer.len();
            self.after_cr = buffer.get(end) == Some(&b'\r');
            self.input.consume(end + usize::from(line.ended));
            if line.text.len() > MAX_LINE {
                return Err(Error::LongLine { line: line.number, limit: MAX_LINE });
            }
        }
        self.count += 1;
        Ok(line.ended || !line.text.is_empty())
    }
}
