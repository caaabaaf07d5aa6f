//! Splits text into lines at LF, CRLF or a bare CR, with look-ahead.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, ErrorKind, Read};

use encoding_rs::WINDOWS_1252;

use crate::error::Error;
use crate::options::Separator;
use crate::text;

/// Real lines have a few hundred bytes. This stops a file with no line ends from filling memory.
pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;

/// How far a reader may look ahead: for the header, or for the end of a quoted value.
pub(crate) const MAX_LOOKAHEAD_LINES: usize = 100;

const BUFFER_BYTES: usize = 1 << 16;

/// Ctrl-Z, which DOS programs put after the last line.
pub(crate) const DOS_EOF: u8 = 0x1a;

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
    /// Each line has it replaced by [`Separator::SUBSTITUTE`].
    non_ascii_separator: Option<char>,
}

impl Line {
    /// Whether the line is blank, or a comment that could not be mistaken for a row.
    fn is_surely_comment(&self) -> bool {
        match self.text.trim_ascii() {
            [] | [b'#', b' ' | b'\t', ..] | [b'/', b'/', ..] | [b'-', b'-', b' ', ..] => true,
            [b'#', rest @ ..] if rest.iter().all(|byte| !byte.is_ascii_alphanumeric()) => true,
            [b'#', b'a'..=b'z', rest @ ..] | [b'#', b'A'..=b'Z', b'a'..=b'z', rest @ ..] => {
                !rest.contains(&b'#')
            }
            [b';', b' ', rest @ ..] => !rest.contains(&b';'),
            _ => false,
        }
    }

    fn replace_separator(&mut self, separator: char) {
        let substitute = char::from(Separator::SUBSTITUTE).to_string();
        let decoded = text::decodings(&self.text).find(|text| text.contains(separator));
        if let Some(replaced) = decoded.map(|text| text.replace(separator, &substitute)) {
            self.text = replaced.into();
        }
    }
}

impl<'a> Lines<'a> {
    pub(crate) fn new(input: Box<dyn Read + 'a>, separator: Option<Separator>) -> Self {
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        let non_ascii_separator =
            separator.map(|separator| separator.0).filter(|character| !character.is_ascii());
        Self { input, ahead: VecDeque::new(), count: 0, after_cr: false, non_ascii_separator }
    }

    /// Skips the start of a leading comment that is so long that the rows would be beyond the
    /// look-ahead. Its last lines stay, because a header may be written as a comment.
    pub(crate) fn skip_long_comment(&mut self) -> Result<(), Error> {
        const KEPT_LINES: usize = MAX_LOOKAHEAD_LINES / 2;
        let mut distance = 0;
        while self.ahead(distance)?.is_some_and(Line::is_surely_comment) {
            if distance < KEPT_LINES {
                distance += 1;
            } else {
                self.skip(1);
            }
        }
        Ok(())
    }

    /// The next lines, up to [`MAX_LOOKAHEAD_LINES`], without consuming them.
    pub(crate) fn head(&mut self) -> Result<&[Line], Error> {
        self.ahead(MAX_LOOKAHEAD_LINES - 1)?;
        Ok(self.ahead.make_contiguous())
    }

    /// The likeliest encoding, to judge by the first lines.
    pub(crate) fn encoding(&mut self) -> Result<&'static str, Error> {
        let mut beyond_ascii = self.head()?.iter().filter(|line| !line.text.is_ascii()).peekable();
        if beyond_ascii.peek().is_none() {
            return Ok("ASCII");
        }
        let text =
            Vec::from_iter(beyond_ascii.flat_map(|line| line.text.iter().copied().chain([b' '])));
        let likeliest = text::likeliest_encoding(&text);
        // Code pages share many letters. Where they decode alike, name the best known.
        let decodes_alike = likeliest.decode(&text).0 == WINDOWS_1252.decode(&text).0;
        Ok(if decodes_alike { WINDOWS_1252 } else { likeliest }.name())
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

    /// The line `distance` after the next one, up to [`MAX_LOOKAHEAD_LINES`].
    pub(crate) fn ahead(&mut self, distance: usize) -> Result<Option<&Line>, Error> {
        while self.ahead.len() <= distance && distance < MAX_LOOKAHEAD_LINES {
            let mut line = Line::default();
            if !self.read(&mut line)? {
                break;
            }
            self.ahead.push_back(line);
        }
        Ok(self.ahead.get(distance))
    }

    /// Consumes lines that [`Self::ahead`] has returned.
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
            if line.text.len() > MAX_LINE_BYTES {
                return Err(Error::LongLine { line: line.number, limit: MAX_LINE_BYTES });
            }
        }
        self.count += 1;
        if let Some(separator) = self.non_ascii_separator {
            line.replace_separator(separator);
        }
        Ok(line.ended || !line.text.is_empty())
    }
}
