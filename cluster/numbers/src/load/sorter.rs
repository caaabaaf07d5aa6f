//! Turns rows in any order into the chunks of a load.

use std::path::Path;
use std::{io, vec};

use super::blocks::BlockSorter;
use super::external_sort::{ExternalSorter, FIRST_RUN_ROWS, Merge};
use super::{Chunk, ChunkError, Difference, MAX_RECORDS};
use crate::index::{Page, TargetKind};
use crate::palette::Palette;
use crate::{Change, Record, Target, format};

/// A chunk is closed at this size, which leaves room under 512 KiB for its last page.
const CHUNK_BYTES: usize = 480 << 10;

/// The size of a record in a chunk.
const RECORD_BYTES: usize = 12;
/// An upper bound on the size of a page's header.
const PAGE_HEADER_BYTES: usize = 16;

/// Sorts a load. Later rows win, as if each were applied in turn.
///
/// It holds at most 128 MiB of single numbers, and as much of prefixes. The rest is spilled, at
/// about 4 bytes a row, to anonymous files that vanish with the process. It also holds about 50
/// bytes for each distinct record, and up to 30 for each block.
pub struct Sorter {
    palette: Palette,
    singles: ExternalSorter,
    blocks: BlockSorter,
    prefixes: ExternalSorter,
}

impl Sorter {
    pub fn new(temp_dir: &Path) -> Self {
        Self {
            palette: Palette::default(),
            singles: ExternalSorter::new(temp_dir, FIRST_RUN_ROWS),
            blocks: BlockSorter::default(),
            prefixes: ExternalSorter::new(temp_dir, FIRST_RUN_ROWS),
        }
    }

    pub fn push(&mut self, change: Change) -> io::Result<()> {
        let code = self.palette.code_for(change.record);
        if code as usize > MAX_RECORDS {
            return Err(io::Error::new(io::ErrorKind::InvalidData, ChunkError::TooManyRecords));
        }
        let entry = change.target.entry(code);
        match change.target {
            Target::Number(_) => self.singles.push(entry)?,
            Target::Block(_) => self.blocks.push(entry, &self.palette),
            Target::Prefix(_) => self.prefixes.push(entry)?,
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<Chunks> {
        let blocks: Vec<Page> = self.blocks.finish(&self.palette).pages().cloned().collect();
        let records: Vec<Record> = self.palette.records().collect();
        Ok(Chunks {
            palette: self.palette,
            records: records.into_iter(),
            singles: self.singles.finish()?,
            blocks: blocks.into_iter(),
            prefixes: self.prefixes.finish()?,
            position: 0,
            has_failed: false,
        })
    }
}

/// The rows of a load that set a number or a prefix which a later row sets to another record.
#[derive(Clone, Copy, Debug)]
pub struct Collisions {
    pub count: u64,
    /// `new` is the record that counts.
    pub example: Difference,
}

/// The chunks for [`crate::Staged::push`], none of them empty. They end after an error.
pub struct Chunks {
    palette: Palette,
    /// The records that are not in a chunk yet.
    records: vec::IntoIter<Record>,
    singles: Merge,
    blocks: vec::IntoIter<Page>,
    prefixes: Merge,
    position: u64,
    has_failed: bool,
}

impl Iterator for Chunks {
    type Item = io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_failed {
            return None;
        }
        self.next_chunk().inspect_err(|_| self.has_failed = true).transpose()
    }
}

impl Chunks {
    /// This is complete once the last chunk has been taken.
    pub fn collisions(&self) -> Option<Collisions> {
        let example_of = |kind: TargetKind, merge: &Merge| {
            let (dropped, kept) = merge.overridden.example?;
            let old = self.palette.record(dropped.code);
            Some(Difference { target: kind.target(dropped)?, old, new: self.palette.record(kept) })
        };
        let example = example_of(TargetKind::Prefixes, &self.prefixes)
            .or(example_of(TargetKind::Singles, &self.singles))?;
        let count = self.singles.overridden.count + self.prefixes.overridden.count;
        Some(Collisions { count, example })
    }

    /// Records fill chunks first, so that no row comes before its record.
    fn next_chunk(&mut self) -> io::Result<Option<Chunk>> {
        let records: Vec<Record> =
            self.records.by_ref().take(CHUNK_BYTES.div_ceil(RECORD_BYTES)).collect();
        let mut size = records.len() * RECORD_BYTES;
        let pages = [
            take_pages(&mut size, || self.singles.next_page())?,
            take_pages(&mut size, || Ok(self.blocks.next()))?,
            take_pages(&mut size, || self.prefixes.next_page())?,
        ];
        if size == 0 {
            return Ok(None);
        }
        let mut chunk = Chunk { position: self.position, part: Vec::with_capacity(size) };
        format::write_part(&records, &pages, &mut chunk.part)?;
        let rows: usize = pages.iter().flatten().map(Page::len).sum();
        self.position += (records.len() + rows) as u64;
        Ok(Some(chunk))
    }
}

/// Takes pages until there are no more, or `size` is that of a full chunk.
fn take_pages(
    size: &mut usize,
    mut next: impl FnMut() -> io::Result<Option<Page>>,
) -> io::Result<Vec<Page>> {
    let mut pages = Vec::new();
    while *size < CHUNK_BYTES
        && let Some(page) = next()?
    {
        *size += PAGE_HEADER_BYTES + page.size();
        pages.push(page);
    }
    Ok(pages)
}
