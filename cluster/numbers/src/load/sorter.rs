//! Turns rows in any order into the chunks of a load.

use std::path::Path;
use std::{io, vec};

use super::blocks::BlockSorter;
use super::external_sort::{ExternalSorter, FIRST_RUN_ROWS, Merge};
use super::{Chunk, ChunkError, MAX_RECORDS};
use crate::index::Page;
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

    /// The chunks for [`crate::Staged::push`], none of them empty. The iterator ends after an
    /// error.
    pub fn finish(self) -> io::Result<impl Iterator<Item = io::Result<Chunk>> + Send + use<>> {
        let blocks: Vec<Page> = self.blocks.finish(&self.palette).pages().cloned().collect();
        let records: Vec<Record> = self.palette.records().collect();
        let mut chunker = Some(Chunker {
            records: records.into_iter(),
            singles: self.singles.finish()?,
            blocks: blocks.into_iter(),
            prefixes: self.prefixes.finish()?,
            position: 0,
        });
        Ok(std::iter::from_fn(move || {
            let chunk = chunker.as_mut()?.next_chunk().transpose()?;
            if chunk.is_err() {
                chunker = None;
            }
            Some(chunk)
        }))
    }
}

/// The records and pages that are not in a chunk yet.
struct Chunker {
    records: vec::IntoIter<Record>,
    singles: Merge,
    blocks: vec::IntoIter<Page>,
    prefixes: Merge,
    position: u64,
}

impl Chunker {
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
