//! Text files as editors save them, and their text as it is safe to show.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Settings, secrets and certificates take a few kilobytes, and a bundle of authorities some hundreds.
const MAX_SMALL_FILE_BYTES: u64 = 1 << 20;

/// Reads a file that is never large, so that a wrong path cannot fill memory.
pub fn read_small(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MAX_SMALL_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64
        > MAX_SMALL_FILE_BYTES
    {
        let cause = "it is larger than the limit of 1 MiB; check that it is the right file";
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause));
    }
    Ok(bytes)
}

/// `text` made safe for a terminal or a log: control characters other than line ends and tabs are
/// escaped, and so are the marks that change the direction of text. JSON keeps its meaning.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\n' | '\t' => shown.push(c),
            ..' ' => shown.extend(c.escape_default()),
            '\u{7f}'..='\u{9f}'
            | '\u{61c}'
            | '\u{200e}'..='\u{200f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2066}'..='\u{2069}' => shown += &format!("\\u{:04x}", u32::from(c)),
            _ => shown.push(c),
        }
    }
    shown
}

/// Decodes a script or a settings file: UTF-8 or UTF-16, with any line ending.
///
/// Both languages are ASCII outside comments, so a byte of another code page becomes U+FFFD,
/// which a comment ignores and anything else refuses.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let mut text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // A byte-order mark may recur where files were joined, and DOS editors end a file with Ctrl-Z.
    text.retain(|c| !matches!(c, '\u{feff}' | '\u{1a}'));
    for line_end in ["\r\n", "\r"] {
        if text.contains(line_end) {
            text = text.replace(line_end, "\n");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_direction_marks_are_escaped_and_letters_are_not() {
        let shown = printable("a\x1b\u{9b}\u{202e}\u{200f}\u{2067}\té\u{5d0}\n");
        assert_eq!(shown, "a\\u{1b}\\u009b\\u202e\\u200f\\u2067\té\u{5d0}\n");
    }

    #[test]
    fn marks_encodings_and_line_endings_do_not_show() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        assert_eq!(decode(b"\xef\xbb\xbfa\r\nb\rc\x1a"), "a\nb\nc");
        assert_eq!(decode(&wide("\u{feff}a\r\nb", u16::to_le_bytes)), "a\nb");
        assert_eq!(decode(&wide("\u{feff}a\nb", u16::to_be_bytes)), "a\nb");
        assert_eq!(decode(&wide("a\nb", u16::to_le_bytes)), "a\nb");
        assert_eq!(decode(b"a # M\xfcnchen"), "a # M\u{fffd}nchen");
    }
}
