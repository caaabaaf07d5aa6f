//! Names the kinds of file that are given in place of a feed, so that the refusal says what it is.

use crate::error::Error;

/// The offset of a format's magic bytes, those bytes, and its name in the message.
const MAGICS: [(usize, &[u8], &str); 21] = [
    (0, b"\xd0\xcf\x11\xe0", "an .xls workbook, one with a password, or a Word document"),
    (30, b"mimetypeapplication/vnd.oasis", "an OpenDocument file"),
    (4, b"1AY&SY", "packed with bzip2"),
    (0, b"\xfd7zXZ", "packed with xz"),
    (0, b"\x28\xb5\x2f\xfd", "packed with zstd"),
    (0, b"7z\xbc\xaf", "a 7z archive"),
    (0, b"Rar!\x1a", "a RAR archive"),
    (257, b"ustar", "a tar archive"),
    (0, b"%PDF-", "a PDF document"),
    (0, b"{\\rtf", "a Word document in RTF"),
    (0, b"\xff\xfe\0\0", "in UTF-32"),
    (0, b"\x89PNG", "a PNG picture"),
    (0, b"\xff\xd8\xff", "a JPEG picture"),
    (0, b"GIF87a", "a GIF picture"),
    (0, b"GIF89a", "a GIF picture"),
    (0, b"II*\0", "a TIFF picture"),
    (0, b"MM\0*", "a TIFF picture"),
    (8, b"WEBPVP8", "a WebP picture"),
    (4, b"ftyphei", "a HEIF picture"),
    (0, b"SQLite format 3\0", "an SQLite database"),
    (0, b"-----BEGIN PGP MESSAGE", "encrypted with PGP"),
];

/// The member by which a zip file is known to be a document.
pub(super) const ZIPPED_DOCUMENTS: [(&str, &str); 3] = [
    ("word/document.xml", "a Word document"),
    ("ppt/presentation.xml", "a PowerPoint presentation"),
    ("xl/workbook.bin", "an .xlsb workbook"),
];

/// Judges the first bytes of a file, before it is unpacked or decoded.
pub(super) fn refuse_bytes(start: &[u8]) -> Result<(), Error> {
    let is_at = |at: usize, magic| start.get(at..).is_some_and(|rest| rest.starts_with(magic));
    match (start, MAGICS.iter().find(|(at, magic, _)| is_at(*at, magic))) {
        (_, Some((.., name))) => Err(Error::Unsupported(name)),
        // BIND's format, 2 for raw or 3 for map, and then its version.
        ([0, 0, 0, 2 | 3, 0, 0, 0, 0 | 1, ..], _) => Err(Error::RawZone),
        // The size follows, and then four reserved bytes.
        ([b'B', b'M', _, _, _, _, 0, 0, 0, 0, ..], _) => Err(Error::Unsupported("a BMP picture")),
        _ if start.starts_with(b"ENUMDSNP") => Err(Error::Backup),
        _ => Ok(()),
    }
}

/// Judges the start of a file that has been decoded as text.
pub(crate) fn refuse_text(start: &[u8]) -> Result<(), Error> {
    let squeezed = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    let squeezed = Vec::from_iter(squeezed.map(u8::to_ascii_lowercase));
    let has = |needle: &[u8]| memchr::memmem::find(&squeezed, needle).is_some();
    // Some feeds have the others as separators or padding.
    let is_binary = |byte: &&u8| matches!(byte, 2..=8 | 0x0e..=0x19);
    let kind = match squeezed[..] {
        [b'<', ..] if has(b"<html") || has(b"<!doctypehtml") || has(b"<body") => "a web page",
        [b'<', ..] if has(b"<svg") => "an SVG picture",
        [b'{', b'"' | b'}', ..] | [b'[', b'{' | b'[' | b'"', ..] | [b'[', b']'] => "JSON",
        _ if 20 * start.iter().filter(is_binary).count() > start.len().max(256) => "not text",
        _ => return Ok(()),
    };
    Err(Error::Unsupported(kind))
}
