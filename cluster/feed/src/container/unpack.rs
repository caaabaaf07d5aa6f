//! Takes a feed out of its gzip, zip or workbook, within limits.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Seek, Write};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;
use zip::result::ZipError;

use super::limits::{MAX_UNPACKED, MAX_WORKBOOK, check_size, damaged};
use super::sheet;
use crate::error::Error;
use crate::text;
use crate::values::spelling;

/// Enough for a workbook in a zip file that was then gzipped.
const MAX_DEPTH: usize = 3;

/// What is read of a file to tell what it is, or whether it has numbers.
const PEEK: u64 = 4096;

const BACKUP: &[u8] = b"ENUMDSNP";
const GZIP: &[u8] = b"\x1f\x8b";
const ZIP: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];

/// Formats that are refused by name, each with where its mark is.
const FOREIGN: [(usize, &[u8], &str); 10] = [
    (0, b"\xd0\xcf\x11\xe0", "an .xls workbook or one with a password"),
    (30, b"mimetypeapplication/vnd.oasis", "an OpenDocument file"),
    (4, b"1AY&SY", "packed with bzip2"),
    (0, b"\xfd7zXZ", "packed with xz"),
    (0, b"\x28\xb5\x2f\xfd", "packed with zstd"),
    (0, b"7z\xbc\xaf", "a 7z archive"),
    (0, b"Rar!\x1a", "a RAR archive"),
    (257, b"ustar", "a tar archive"),
    (0, b"%PDF-", "a PDF document"),
    (0, b"\xff\xfe\0\0", "in UTF-32"),
];

/// Where a table's text came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Text,
    /// A sheet, written out with tabs. Its rows stop at their last value.
    Sheet,
    /// XML, whose records are made into rows.
    Records,
}

type Consume<'a> = dyn FnMut(&mut dyn Read, Form) -> Result<(), Error> + 'a;

/// Calls `consume` once, with the feed's text. It unpacks `most` bytes at most. Returns notes of what was passed over.
pub(crate) fn open(
    input: &mut dyn Read,
    most: u64,
    consume: &mut Consume<'_>,
) -> Result<Vec<String>, Error> {
    let packed = Cell::new(0);
    let mut unpacker = Unpacker { packed: &packed, most, consume, notes: Vec::new() };
    unpacker.open(&mut Counted { input, count: &packed }, 0)?;
    Ok(unpacker.notes)
}

/// The start of `input`, and a reader of all of it.
pub(crate) fn peek(mut input: impl Read) -> Result<(Vec<u8>, impl Read), Error> {
    let mut start = Vec::new();
    input.by_ref().take(PEEK).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}

struct Unpacker<'a, 'b> {
    /// The bytes read so far of the outermost file.
    packed: &'a Cell<u64>,
    most: u64,
    consume: &'a mut Consume<'b>,
    notes: Vec<String>,
}

impl<'a> Unpacker<'a, '_> {
    fn open(&mut self, input: &mut dyn Read, depth: usize) -> Result<(), Error> {
        let (start, mut input) = peek(input)?;
        let is_at = |at: usize, mark| start.get(at..).is_some_and(|rest| rest.starts_with(mark));
        if let Some((.., name)) = FOREIGN.iter().find(|(at, mark, _)| is_at(*at, mark)) {
            Err(Error::Unsupported(name))
        } else if start.starts_with(BACKUP) {
            Err(Error::Backup)
        } else if !is_packed(&start) {
            (self.consume)(&mut input, Form::Text)
        } else if depth == MAX_DEPTH {
            Err(Error::Unsupported("archives within archives"))
        } else if start.starts_with(GZIP) {
            self.open(&mut self.limited(MultiGzDecoder::new(input)), depth + 1)
        } else {
            self.open_zip(spool(&mut input)?, depth)
        }
    }

    fn open_zip(&mut self, file: File, depth: usize) -> Result<(), Error> {
        let mut archive = ZipArchive::new(file).map_err(zip_error)?;
        // The table of contents has no checksum, and a spoilt name there would hide a part.
        archive.validate_header_consistency().map_err(zip_error)?;
        if archive.index_for_name("xl/workbook.xml").is_some() {
            return self.open_workbook(archive);
        }
        let mut parts = Vec::new();
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(zip_error)?;
            let name = entry.name().map_err(zip_error)?.into_owned();
            let hidden = name.rsplit('/').next().is_some_and(|file| file.starts_with('.'));
            if entry.is_file() && !hidden {
                check_size(entry.size(), self.packed.get(), self.most)?;
                parts.push((name, has_numbers(self.limited(entry))?, index));
            }
        }
        let entry = archive.by_index(self.choose(parts)?).map_err(zip_error)?;
        self.open(&mut self.limited(entry), depth + 1)
    }

    fn open_workbook(&mut self, mut archive: ZipArchive<File>) -> Result<(), Error> {
        // The workbook's reader has no limits and checks no sums, so all is unpacked once first.
        let mut size = 0;
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(zip_error)?;
            size += io::copy(&mut self.limited(entry).take(MAX_WORKBOOK + 1), &mut io::sink())?;
            check_size(size, self.packed.get(), MAX_WORKBOOK.min(self.most))?;
        }
        let mut parts = Vec::new();
        for (name, mut file) in sheet::write_out(archive.into_inner())? {
            let has_numbers = has_numbers(&file)?;
            file.rewind().map_err(Error::TempFile)?;
            parts.push((name, has_numbers, file));
        }
        let mut sheet = self.choose(parts)?;
        (self.consume)(&mut sheet, Form::Sheet)
    }

    /// Of named parts, the one that has numbers, or the first if none has.
    fn choose<T>(&mut self, mut parts: Vec<(String, bool, T)>) -> Result<T, Error> {
        let names =
            |parts: &[(String, bool, T)]| text::list(parts.iter().map(|part| part.0.as_bytes()));
        parts.sort_by_key(|(_, has_numbers, _)| !has_numbers);
        let with_numbers = parts.partition_point(|(_, has_numbers, _)| *has_numbers);
        if with_numbers > 1 {
            return Err(Error::SeveralParts(names(&parts[..with_numbers])));
        } else if parts.len() > 1 {
            self.notes
                .push(format!("passed over {}, in which no numbers were seen", names(&parts[1..])));
        }
        parts.into_iter().next().map(|(.., part)| part).ok_or(Error::Empty)
    }

    fn limited<R: Read>(&self, input: R) -> Limited<'a, R> {
        Limited { input, packed: self.packed, most: self.most, unpacked: 0 }
    }
}

/// Whether a file that begins with `start` is an archive.
pub(crate) fn is_packed(start: &[u8]) -> bool {
    start.starts_with(GZIP) || ZIP.iter().any(|mark| start.starts_with(mark))
}

/// Whether a part may be a feed, as notes and covering letters are not.
fn has_numbers(part: impl Read) -> Result<bool, Error> {
    let (start, _) = peek(part)?;
    let text = String::from_utf8_lossy(&start).replace('\0', "");
    let mut runs = text.split(|c: char| !c.is_ascii_digit() && !" -.()".contains(c));
    let is_number = |run: &str| {
        let words = run.split(' ').filter(|word| !spelling::is_date(word.trim_end_matches('.')));
        words.flat_map(str::chars).filter(char::is_ascii_digit).count()
            >= enumd_config::Number::MIN_DIGITS
    };
    Ok(is_packed(&start) || runs.any(is_number))
}

/// A zip file's table of contents is at its end, so it needs a file that can be sought in.
fn spool(input: &mut dyn Read) -> Result<File, Error> {
    let mut file = tempfile::tempfile().map_err(Error::TempFile)?;
    let (mut buffer, mut size) = (Vec::new(), 0);
    while input.take(1 << 20).read_to_end(&mut buffer)? > 0 {
        size += buffer.len() as u64;
        check_size(size, size, MAX_UNPACKED)?;
        file.write_all(&buffer).map_err(Error::TempFile)?;
        buffer.clear();
    }
    Ok(file)
}

fn zip_error(error: ZipError) -> Error {
    decoder_error(error.into())
}

fn decoder_error(error: io::Error) -> Error {
    error.downcast().unwrap_or_else(|error| match error.kind() {
        ErrorKind::Unsupported => Error::Unsupported("zipped with a password or a rare method"),
        _ => damaged(error),
    })
}

/// Counts the caller's bytes, and marks its errors so that they are not taken for damage.
struct Counted<'a> {
    input: &'a mut dyn Read,
    count: &'a Cell<u64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self
            .input
            .read(buffer)
            .map_err(|error| io::Error::new(error.kind(), Error::Read(error)))?;
        self.count.set(self.count.get() + read as u64);
        Ok(read)
    }
}

/// What a decoder gives, up to the limits.
struct Limited<'a, R> {
    input: R,
    packed: &'a Cell<u64>,
    most: u64,
    unpacked: u64,
}

impl<R: Read> Read for Limited<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::Interrupted => error,
            _ => io::Error::other(decoder_error(error)),
        })?;
        self.unpacked += read as u64;
        check_size(self.unpacked, self.packed.get(), self.most).map_err(io::Error::other)?;
        Ok(read)
    }
}
