//! Splits the lines of a master file into entries, and those into words (RFC 1035, section 5.1).

/// Several times a record's greatest size. It stops a stray bracket from taking the rest of the file.
const MAX_ENTRY_BYTES: usize = 256 << 10;
/// Ctrl-Z, which DOS programs put after the last line.
const DOS_EOF: u8 = 0x1a;

/// A directive or a record, which brackets may spread over lines.
#[derive(Default)]
pub(super) struct Entry {
    /// The line on which the entry begins.
    pub line: u64,
    /// It begins with white space, and so has the owner of the record before it.
    pub is_indented: bool,
    /// Its words one after another, without their quotes and with their escapes.
    text: Vec<u8>,
    /// Where each word ends in `text`.
    ends: Vec<usize>,
    /// How many brackets are open.
    depth: usize,
}

impl Entry {
    pub(super) fn is_open(&self) -> bool {
        self.depth > 0
    }

    pub(super) fn words(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.text[start..end])
    }

    /// Takes a line, which begins a new entry unless a bracket is open. An error closes all
    /// brackets.
    pub(super) fn take(&mut self, number: u64, line: &[u8]) -> Result<(), &'static str> {
        if !self.is_open() {
            self.line = number;
            self.is_indented = line.first().is_some_and(u8::is_ascii_whitespace);
            self.text.clear();
            self.ends.clear();
        }
        self.take_words(line).inspect_err(|_| self.depth = 0)
    }

    fn take_words(&mut self, mut rest: &[u8]) -> Result<(), &'static str> {
        loop {
            rest = rest.trim_ascii_start();
            rest = match rest {
                _ if self.text.len() + self.ends.len() > MAX_ENTRY_BYTES => {
                    return Err("a ( is never closed");
                }
                [] | [b';', ..] | [DOS_EOF] => return Ok(()),
                [b'(', after @ ..] => {
                    self.depth += 1;
                    after
                }
                [b')', after @ ..] => {
                    self.depth = self.depth.checked_sub(1).ok_or("a ) closes nothing")?;
                    after
                }
                [b'"', after @ ..] => self
                    .take_word(after, |byte| byte == b'"')
                    .get(1..)
                    .ok_or("a quote is not closed")?,
                _ => {
                    let after = self.take_word(rest, |byte| {
                        byte.is_ascii_whitespace() || b";()\"".contains(&byte)
                    });
                    check_visible(&rest[..rest.len() - after.len()])?;
                    after
                }
            };
        }
    }

    /// Appends the word that begins `text`, and returns what follows it.
    fn take_word<'a>(&mut self, text: &'a [u8], ends_it: impl Fn(u8) -> bool) -> &'a [u8] {
        let mut at = 0;
        while let Some(&byte) = text.get(at).filter(|byte| !ends_it(**byte)) {
            at += if byte == b'\\' { 2 } else { 1 };
        }
        let (word, rest) = text.split_at(at.min(text.len()));
        self.text.extend_from_slice(word);
        self.ends.push(self.text.len());
        rest
    }
}

/// Refuses an unquoted word that is not what it looks like, as after a copy from a web page or a terminal.
fn check_visible(word: &[u8]) -> Result<(), &'static str> {
    const ZERO_WIDTH: [char; 2] = ['\u{200b}', '\u{feff}'];
    let is_invisible = |c: char| {
        !c.is_ascii_whitespace() && (c.is_whitespace() || c.is_control() || ZERO_WIDTH.contains(&c))
    };
    if !word.iter().all(u8::is_ascii_graphic)
        && String::from_utf8_lossy(word).contains(is_invisible)
    {
        return Err(
            "the line has an invisible character, such as a no-break space, a NUL or a colour code; remove it, or type a plain space",
        );
    }
    Ok(())
}

/// Passes `take` each byte that a word stands for, and whether it was escaped as `\X` or `\DDD`.
pub(super) fn unescape(
    mut word: &[u8],
    mut take: impl FnMut(u8, bool),
) -> Result<(), &'static str> {
    const BAD_ESCAPE: &str = r"an escape is a backslash and one character, or three digits up to 255; write \\ for a backslash, as in \\1 and \\+";
    loop {
        let (byte, length) = match word {
            [] => return Ok(()),
            [b'\\', b'0'..=b'9', ..] => {
                let digits = word.get(1..4).and_then(|digits| str::from_utf8(digits).ok());
                (digits.and_then(|digits| digits.parse().ok()).ok_or(BAD_ESCAPE)?, 4)
            }
            [b'\\'] => return Err(BAD_ESCAPE),
            [b'\\', byte, ..] => (*byte, 2),
            [byte, ..] => (*byte, 1),
        };
        take(byte, length > 1);
        word = &word[length..];
    }
}
