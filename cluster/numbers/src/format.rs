//! How rows are written, in a file and in a chunk. All integers are little-endian.
//!
//! ```text
//! file    = part, digest: u64
//! part    = list of records, list of pages of single numbers, list of pages of blocks,
//!           and, if the top bit of the count of records is set, list of pages of prefixes
//! list    = count: u32, its items
//! record  = entity id: u64, kind and label set: u32, and its attributes if it has no short form
//! page    = start: u64, entries: u16, widths: 3 × u8, the entries as they are in memory
//! ```
//!
//! A part carries on from those before it: its records take the next codes, and its rows come
//! after theirs. A part with no prefixes is as format 1 has it.

use std::io::{self, Read, Write};

use enumd_config::Format;

use crate::decode::{eof_as_invalid, invalid, read_array};
use crate::index::{Index, IndexBuilder, Page, PageAudit, TargetKind};
use crate::palette::Palette;
use crate::{Database, Record, varint};

const HAS_PREFIXES: u32 = 1 << 31;

impl Database {
    /// Writes the database in many small pieces, so `out` should be buffered.
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        write(self, out)
    }

    /// Reads what [`Self::write_to`] wrote, and not a byte more. Any other input is `InvalidData`,
    /// and takes memory only in proportion to its length.
    pub fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let database = read(input, provenance)?;
        if database.deletions() > 0 {
            return Err(invalid("a row has no record"));
        }
        Ok(Self::new(database.palette, database.indexes))
    }
}

/// The first format that can hold a part. A damaged part is refused later, when it is staged.
pub(crate) fn first_format(mut part: &[u8]) -> Format {
    let count = read_array(&mut part).map_or(0, u32::from_le_bytes);
    let records = (0..count & !HAS_PREFIXES).map_while(|_| read_record(&mut part).ok());
    let of_records = Format::latest(records.map(Record::first_format));
    of_records.max(if count & HAS_PREFIXES != 0 { Format::V2 } else { Format::V1 })
}

fn read_record(input: &mut impl Read) -> io::Result<Record> {
    let id = u64::from_le_bytes(read_array(input)?);
    let rest = u32::from_le_bytes(read_array(input)?);
    varint::record_from(id, rest, input)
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
    for &record in records {
        let (id, rest) = record.short_form();
        out.write_all(&id.to_le_bytes())?;
        out.write_all(&rest.to_le_bytes())?;
        varint::write_attributes_if_any(out, record)?;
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
    /// Nothing is known, so every row is audited.
    Unknown,
    /// They passed [`Database::verify`] as they were written, and checksums show that they are unchanged.
    /// The single numbers, whose audit would take most of the time, are then only counted.
    Verified,
}

/// Reads a file. The result may hold deletions, and has no prefix map.
pub(crate) fn read(input: &mut impl Read, provenance: Provenance) -> io::Result<Database> {
    let mut database =
        read_part(&Database::default(), input, provenance).map_err(eof_as_invalid)?;
    let digest = u64::from_le_bytes(read_array(input).map_err(eof_as_invalid)?);
    if provenance == Provenance::Verified {
        // The digest is a sum, of which only the single numbers' share is lacking.
        database.indexes[TargetKind::Singles as usize].tally.digest =
            digest.wrapping_sub(database.digest());
    }
    if digest != database.digest() {
        return Err(invalid("the rows do not match their digest"));
    }
    Ok(database)
}

/// Reads one more part, and returns `before` with its rows added.
pub(crate) fn read_part(
    before: &Database,
    input: &mut impl Read,
    provenance: Provenance,
) -> io::Result<Database> {
    let mut palette = before.palette.clone();
    let count = u32::from_le_bytes(read_array(input)?);
    for _ in 0..count & !HAS_PREFIXES {
        let record = read_record(input)?;
        let known = palette.len();
        if palette.intern(record) as usize <= known {
            return Err(invalid("a record is listed twice"));
        }
    }
    let mut indexes = before.indexes.clone();
    for (index, kind) in indexes.iter_mut().zip(TargetKind::ALL) {
        if kind != TargetKind::Prefixes || count & HAS_PREFIXES != 0 {
            *index = read_pages(index, kind, &palette, input, provenance)?;
        }
    }
    Ok(Database { palette, indexes, ..Database::default() })
}

fn read_pages(
    before: &Index,
    kind: TargetKind,
    palette: &Palette,
    input: &mut impl Read,
    provenance: Provenance,
) -> io::Result<Index> {
    let end = before.pages().next_back().map_or(0, Page::end);
    let mut audit = PageAudit { kind, palette, tally: before.tally, end };
    let mut builder = IndexBuilder::after(before);
    for _ in 0..u32::from_le_bytes(read_array(input)?) {
        let page = Page::read_from(input)?;
        match (provenance, kind) {
            (Provenance::Verified, TargetKind::Singles) => audit.tally.rows += page.len() as u64,
            _ => audit.check(&page).map_err(invalid)?,
        }
        builder.push_page(&page);
    }
    Ok(builder.finish(audit.tally))
}
