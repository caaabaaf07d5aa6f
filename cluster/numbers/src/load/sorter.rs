//! Turns rows in any order into the chunks of a load.

use std::path::Path;
use std::{io, vec};

use super::blocks::BlockSorter;
use super::singles::{FIRST_RUN_ROWS, Merge, SingleSorter};
use super::{Chunk, ChunkError, MAX_RECORDS};
use crate::index::Page;
use crate::palette::{DELETION, Palette};
use crate::{Change, Record, Target, format};

/// A chunk is closed at this size, which leaves room under 512 KiB for its last page.
const CHUNK_BYTES: usize = 480 << 10;

/// What a record takes in a chunk, and the most that a page takes besides its entries.
const RECORD_BYTES: usize = 12;
const PAGE_HEAD_BYTES: usize = 16;

/// Sorts a load. Later rows win, as if each were applied in turn.
///
/// It holds 128 MiB of single numbers at most, and as much of prefixes, and spills the rest at about
/// 4 bytes each to files that have no name, and so go with the process. Besides, it holds about 50 bytes for each
/// distinct record and up to 30 for each block.
pub struct Sorter {
    palette: Palette,
    singles: SingleSorter,
    blocks: BlockSorter,
    prefixes: SingleSorter,
}

impl Sorter {
    pub fn new(temp_dir: &Path) -> Self {
        let [singles, prefixes] = [(); 2].map(|()| SingleSorter::new(temp_dir, FIRST_RUN_ROWS));
        Self { palette: Palette::default(), singles, blocks: BlockSorter::default(), prefixes }
    }

    pub fn push(&mut self, change: Change) -> io::Result<()> {
        let code = change.record.map_or(DELETION, |record| self.palette.intern(record));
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

    /// The chunks, none of them empty, for [`crate::Staged::push`]. They end at an error.
    pub fn finish(self) -> io::Result<impl Iterator<Item = io::Result<Chunk>> + Send + use<>> {
        let blocks: Vec<Page> = self.blocks.finish(&self.palette).pages().cloned().collect();
        let records: Vec<Record> = self.palette.records().collect();
        let (records, blocks) = (records.into_iter(), blocks.into_iter());
        let (singles, prefixes) = (self.singles.finish()?, self.prefixes.finish()?);
        let mut unsent = Some(Unsent { records, singles, blocks, prefixes, position: 0 });
        Ok(std::iter::from_fn(move || {
            let chunk = unsent.as_mut()?.next_chunk().transpose()?;
            unsent.take_if(|_| chunk.is_err());
            Some(chunk)
        }))
    }
}

struct Unsent {
    records: vec::IntoIter<Record>,
    singles: Merge,
    blocks: vec::IntoIter<Page>,
    prefixes: Merge,
    position: u64,
}

impl Unsent {
    /// Records fill chunks first, so that no row comes before its record.
    fn next_chunk(&mut self) -> io::Result<Option<Chunk>> {
        let records: Vec<Record> =
            self.records.by_ref().take(CHUNK_BYTES.div_ceil(RECORD_BYTES)).collect();
        let mut size = records.len() * RECORD_BYTES;
        let pages = [
            fill(&mut size, || self.singles.next_page())?,
            fill(&mut size, || Ok(self.blocks.next()))?,
            fill(&mut size, || self.prefixes.next_page())?,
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
fn fill(
    size: &mut usize,
    mut next: impl FnMut() -> io::Result<Option<Page>>,
) -> io::Result<Vec<Page>> {
    let mut pages = Vec::new();
    while *size < CHUNK_BYTES
        && let Some(page) = next()?
    {
        *size += PAGE_HEAD_BYTES + page.size();
        pages.push(page);
    }
    Ok(pages)
}
