//! How rows are written, in a file and in a chunk. All integers are little-endian.
//!
//! ```text
//! file    = part, digest: u64
//! part    = list of records, list of pages of single numbers, list of pages of blocks,
//!           and, if the top bit of the count of records is set, list of pages of prefixes
//! list    = count: u32, its items
//! record  = entity id: u64, kind and label set: u32
//! page    = start: u64, entries: u16, widths: 3 × u8, the entries as they are in memory
//! ```
//!
//! A part carries on from those before it: its records take the next codes, and its rows come
//! after theirs. A part with no prefixes is as format 1 has it.

use std::io::{self, ErrorKind, Read, Write};

use crate::index::{Audit, Builder, Index, Kind, Page};
use crate::palette::Palette;
use crate::{Database, Record};

const HAS_PREFIXES: u32 = 1 << 31;

/// Whether the part that starts with these bytes has a list of prefixes.
pub(crate) fn has_prefixes(part: &[u8]) -> bool {
    part.first_chunk().is_some_and(|count| u32::from_le_bytes(*count) & HAS_PREFIXES != 0)
}

pub(crate) fn invalid(fault: &'static str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, fault)
}

pub(crate) fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn write(database: &Database, out: &mut impl Write) -> io::Result<()> {
    let records: Vec<Record> = database.palette.records().collect();
    write_part(&records, &database.indexes.each_ref().map(|index| index.pages().collect()), out)?;
    out.write_all(&database.digest().to_le_bytes())
}

pub(crate) fn write_part(
    records: &[Record],
    [singles, blocks, prefixes]: &[Vec<impl std::borrow::Borrow<Page>>; 3],
    out: &mut impl Write,
) -> io::Result<()> {
    let prefixes = Some(prefixes).filter(|pages| !pages.is_empty());
    let flag = if prefixes.is_some() { HAS_PREFIXES } else { 0 };
    out.write_all(&(records.len() as u32 | flag).to_le_bytes())?;
    for (id, rest) in records.iter().map(|record| record.words()) {
        out.write_all(&id.to_le_bytes())?;
        out.write_all(&rest.to_le_bytes())?;
    }
    for pages in [singles, blocks].into_iter().chain(prefixes) {
        out.write_all(&(pages.len() as u32).to_le_bytes())?;
        pages.iter().try_for_each(|page| page.borrow().write_to(out))?;
    }
    Ok(())
}

/// What is known of stored rows before they are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provenance {
    /// Nothing, so every row is audited.
    Unknown,
    /// They passed [`Database::verify`] as they were written, and checksums show that they are unchanged.
    /// The single numbers, whose audit would take most of the time, are then only counted.
    Verified,
}

/// Reads a file. The result may hold deletions, and has no cover.
pub(crate) fn read(input: &mut impl Read, provenance: Provenance) -> io::Result<Database> {
    let mut database =
        read_part(&Database::default(), input, provenance).map_err(name_early_end)?;
    let digest = u64::from_le_bytes(read_array(input).map_err(name_early_end)?);
    if provenance == Provenance::Verified {
        // The digest is a sum, of which only the single numbers' share is lacking.
        database.indexes[Kind::Singles as usize].tally.digest =
            digest.wrapping_sub(database.digest());
    }
    if digest != database.digest() {
        return Err(invalid("the rows do not match their digest"));
    }
    Ok(database)
}

pub(crate) fn name_early_end(error: io::Error) -> io::Error {
    if error.kind() == ErrorKind::UnexpectedEof { invalid("the rows are cut off") } else { error }
}

/// All of `before`, and one more part.
pub(crate) fn read_part(
    before: &Database,
    input: &mut impl Read,
    provenance: Provenance,
) -> io::Result<Database> {
    let (mut palette, count) = (before.palette.clone(), read_array(input)?);
    for _ in 0..u32::from_le_bytes(count) & !HAS_PREFIXES {
        let id = u64::from_le_bytes(read_array(input)?);
        let rest = u32::from_le_bytes(read_array(input)?);
        let record =
            Record::from_words(id, rest).ok_or_else(|| invalid("a record is malformed"))?;
        let known = palette.len();
        if palette.intern(record) as usize <= known {
            return Err(invalid("a record is listed twice"));
        }
    }
    let mut indexes = before.indexes.clone();
    for (index, kind) in indexes.iter_mut().zip(Kind::ALL) {
        if kind != Kind::Prefixes || has_prefixes(&count) {
            *index = read_pages(index, kind, &palette, input, provenance)?;
        }
    }
    Ok(Database { palette, indexes, ..Database::default() })
}

fn read_pages(
    before: &Index,
    kind: Kind,
    palette: &Palette,
    input: &mut impl Read,
    provenance: Provenance,
) -> io::Result<Index> {
    let end = before.pages().next_back().map_or(0, Page::end);
    let mut audit = Audit { kind, palette, tally: before.tally, end };
    let mut builder = Builder::after(before);
    for _ in 0..u32::from_le_bytes(read_array(input)?) {
        let page = Page::read_from(input)?;
        match (provenance, kind) {
            (Provenance::Verified, Kind::Singles) => audit.tally.rows += page.len() as u64,
            _ => audit.check(&page).map_err(invalid)?,
        }
        builder.push_page(&page);
    }
    Ok(builder.finish(audit.tally))
}
