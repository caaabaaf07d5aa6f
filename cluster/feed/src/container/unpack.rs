//! Extracts a feed from its gzip file, zip file or workbook, within limits.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Seek, Write};

use zip::ZipArchive;
use zip::result::ZipError;

use super::gzip::Gzip;
use super::limits::{MAX_UNPACKED_BYTES, MAX_WORKBOOK_BYTES, check_size, damaged};
use super::{sheet, wrong_kind};
use crate::error::Error;
use crate::text;
use crate::values::spelling;

/// Enough for a workbook in a zip file that was then gzipped.
const MAX_DEPTH: usize = 3;

/// How much of a file is read to detect its format, or whether it has numbers.
const PEEK_BYTES: u64 = 4096;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const ZIP_MAGICS: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];

/// Where a table's text came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableOrigin {
    Text,
    /// A sheet, written out with tabs. Its rows stop at their last value.
    Sheet,
    /// XML, whose records are made into rows.
    Records,
}

type Consume<'a> = dyn FnMut(&mut dyn Read, TableOrigin) -> Result<(), Error> + 'a;

/// Calls `consume` once, with the feed's text, of which at most `max_bytes` bytes are unpacked. Returns
/// notes on the members that were ignored.
pub(crate) fn open(
    input: &mut dyn Read,
    max_bytes: u64,
    consume: &mut Consume<'_>,
) -> Result<Vec<String>, Error> {
    let packed = Cell::new(0);
    let mut unpacker = Unpacker { packed: &packed, max_bytes, consume, notes: Vec::new() };
    unpacker.open(&mut CountingReader { input, count: &packed }, 0)?;
    Ok(unpacker.notes)
}

/// The start of `input`, and a reader of all of it.
pub(crate) fn peek(mut input: impl Read) -> Result<(Vec<u8>, impl Read), Error> {
    let mut start = Vec::new();
    input.by_ref().take(PEEK_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(input)))
}

/// A member of a zip file, or a sheet of a workbook.
struct Part<T> {
    name: String,
    has_numbers: bool,
    handle: T,
}

struct Unpacker<'a, 'b> {
    /// The bytes read so far of the outermost file.
    packed: &'a Cell<u64>,
    max_bytes: u64,
    consume: &'a mut Consume<'b>,
    notes: Vec<String>,
}

impl<'a> Unpacker<'a, '_> {
    fn open(&mut self, input: &mut dyn Read, depth: usize) -> Result<(), Error> {
        let (start, mut input) = peek(input)?;
        wrong_kind::refuse_bytes(&start)?;
        if !is_packed(&start) {
            (self.consume)(&mut input, TableOrigin::Text)
        } else if depth == MAX_DEPTH {
            Err(Error::Unsupported("archives within archives"))
        } else if start.starts_with(GZIP_MAGIC) {
            self.open(&mut self.limited(Gzip::new(input)), depth + 1)
        } else {
            self.open_zip(copy_to_temp_file(&mut input)?, depth)
        }
    }

    fn open_zip(&mut self, file: File, depth: usize) -> Result<(), Error> {
        let mut archive = ZipArchive::new(file).map_err(zip_error)?;
        // The central directory has no checksum, and a corrupt name there would hide a member.
        archive.validate_header_consistency().map_err(zip_error)?;
        if archive.index_for_name("xl/workbook.xml").is_some() {
            return self.open_workbook(archive);
        }
        for (member, kind) in wrong_kind::ZIPPED_DOCUMENTS {
            if archive.index_for_name(member).is_some() {
                return Err(Error::Unsupported(kind));
            }
        }
        let mut parts = Vec::new();
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(zip_error)?;
            let name = entry.name().map_err(zip_error)?.into_owned();
            let hidden = name.rsplit('/').next().is_some_and(|file| file.starts_with('.'));
            if entry.is_file() && !hidden {
                check_size(entry.size(), self.packed.get(), self.max_bytes)?;
                let has_numbers = has_numbers(self.limited(entry))?;
                parts.push(Part { name, has_numbers, handle: index });
            }
        }
        let entry = archive.by_index(self.choose(parts)?).map_err(zip_error)?;
        self.open(&mut self.limited(entry), depth + 1)
    }

    fn open_workbook(&mut self, mut archive: ZipArchive<File>) -> Result<(), Error> {
        // calamine has no size limits and verifies no checksums, so everything is unpacked once
        // first.
        let mut size = 0;
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(zip_error)?;
            size +=
                io::copy(&mut self.limited(entry).take(MAX_WORKBOOK_BYTES + 1), &mut io::sink())?;
            check_size(size, self.packed.get(), MAX_WORKBOOK_BYTES.min(self.max_bytes))?;
        }
        let mut parts = Vec::new();
        for (name, mut file) in sheet::write_out(archive.into_inner())? {
            let has_numbers = has_numbers(&file)?;
            file.rewind().map_err(Error::TempFile)?;
            parts.push(Part { name, has_numbers, handle: file });
        }
        let mut sheet = self.choose(parts)?;
        (self.consume)(&mut sheet, TableOrigin::Sheet)
    }

    /// The one part that has numbers, or the first if none has.
    fn choose<T>(&mut self, mut parts: Vec<Part<T>>) -> Result<T, Error> {
        let names = |parts: &[Part<T>]| text::list(parts.iter().map(|part| &part.name));
        parts.sort_by_key(|part| !part.has_numbers);
        let with_numbers = parts.partition_point(|part| part.has_numbers);
        if with_numbers > 1 {
            return Err(Error::SeveralParts(names(&parts[..with_numbers])));
        } else if parts.len() > 1 {
            self.notes
                .push(format!("passed over {}, in which no numbers were seen", names(&parts[1..])));
        }
        parts.into_iter().next().map(|part| part.handle).ok_or(Error::Empty)
    }

    fn limited<R: Read>(&self, input: R) -> LimitedReader<'a, R> {
        LimitedReader { input, packed: self.packed, max_bytes: self.max_bytes, unpacked: 0 }
    }
}

/// Whether a file that begins with `start` is an archive.
pub(crate) fn is_packed(start: &[u8]) -> bool {
    start.starts_with(GZIP_MAGIC) || ZIP_MAGICS.iter().any(|magic| start.starts_with(magic))
}

/// Whether a part may be a feed, rather than notes or a covering letter.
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

/// A zip file's directory is at its end, so reading it needs a seekable file.
fn copy_to_temp_file(input: &mut dyn Read) -> Result<File, Error> {
    let mut file = tempfile::tempfile().map_err(Error::TempFile)?;
    let mut buffer = Vec::new();
    let mut size = 0;
    while input.take(1 << 20).read_to_end(&mut buffer)? > 0 {
        size += buffer.len() as u64;
        check_size(size, size, MAX_UNPACKED_BYTES)?;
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

/// Counts the bytes of the caller's input, and wraps its errors so that they are not reported as
/// damage to the archive.
struct CountingReader<'a> {
    input: &'a mut dyn Read,
    count: &'a Cell<u64>,
}

impl Read for CountingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wrap = |error: io::Error| io::Error::new(error.kind(), Error::Read(error));
        let read = self.input.read(buffer).map_err(wrap)?;
        self.count.set(self.count.get() + read as u64);
        Ok(read)
    }
}

/// A decompressor's output, which fails once it exceeds the size or ratio limit.
struct LimitedReader<'a, R> {
    input: R,
    packed: &'a Cell<u64>,
    max_bytes: u64,
    unpacked: u64,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::Interrupted => error,
            _ => io::Error::other(decoder_error(error)),
        })?;
        self.unpacked += read as u64;
        check_size(self.unpacked, self.packed.get(), self.max_bytes).map_err(io::Error::other)?;
        Ok(read)
    }
}
