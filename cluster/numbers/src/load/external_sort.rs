//! An external merge sort for a load's single numbers, or its prefixes. Runs are sorted in memory,
//! spilled to disk as pages, and then merged. A thread sorts and spills each run while the next is
//! read.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek};
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use crate::index::{Entry, Page};
use crate::palette::{Code, DELETION};

/// The rows in a run: 2 MiB of them at first, and 64 MiB at most. A batch of ports fits in one run.
pub(super) const FIRST_RUN_ROWS: usize = 1 << 17;
const MAX_RUN_ROWS: usize = 1 << 22;
/// Runs grow fourfold after every this many, so that a small load needs little memory and a large
/// one few files.
const RUNS_PER_SIZE: usize = 4;

/// The buffer of each spilled run: large enough that system calls cost next to nothing.
const FILE_BUFFER_BYTES: usize = 1 << 16;

/// A row as one integer, which sorts by key, and puts the later of two rows with one key first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PackedRow(u128);

impl PackedRow {
    fn new(entry: Entry, order: usize) -> Self {
        let start = u128::from(entry.start);
        let order = u128::from(!(order as u32));
        Self(start << 64 | order << 32 | u128::from(entry.code))
    }

    fn key(self) -> u64 {
        (self.0 >> 64) as u64
    }

    fn order(self) -> usize {
        !((self.0 >> 32) as u32) as usize
    }

    fn entry(self) -> Entry {
        Entry { start: self.key(), end: self.key(), code: self.0 as Code }
    }
}

/// The rows that were overridden by a later row with another record.
#[derive(Clone, Copy, Default)]
pub(super) struct Overridden {
    pub(super) count: u64,
    /// One of them, and the code that took its place.
    pub(super) example: Option<(Entry, Code)>,
}

impl Overridden {
    /// Whether two rows have one key, in which case the earlier is to be dropped.
    #[inline]
    fn drops(&mut self, earlier: PackedRow, later: PackedRow) -> bool {
        if earlier.key() != later.key() {
            return false;
        }
        let codes = [earlier.entry().code, later.entry().code];
        if codes[0] != codes[1] && !codes.contains(&DELETION) {
            self.add(Self { count: 1, example: Some((earlier.entry(), codes[1])) });
        }
        true
    }

    fn add(&mut self, more: Self) {
        self.count += more.count;
        self.example = self.example.or(more.example);
    }
}

/// A spilled run's file, its emptied buffer for reuse, and the rows that sorting it dropped.
type Spilled = (File, Vec<PackedRow>, Overridden);

pub(super) struct ExternalSorter {
    temp_dir: PathBuf,
    run_rows: usize,
    rows: Vec<PackedRow>,
    spilled: Vec<Run>,
    spilling: Option<JoinHandle<io::Result<Spilled>>>,
    overridden: Overridden,
}

impl ExternalSorter {
    pub(super) fn new(temp_dir: &Path, run_rows: usize) -> Self {
        Self {
            temp_dir: temp_dir.into(),
            run_rows,
            rows: Vec::new(),
            spilled: Vec::new(),
            spilling: None,
            overridden: Overridden::default(),
        }
    }

    #[inline]
    pub(super) fn push(&mut self, entry: Entry) -> io::Result<()> {
        if self.rows.len() == self.run_rows {
            self.begin_spill()?;
        }
        self.rows.push(PackedRow::new(entry, self.rows.len()));
        Ok(())
    }

    fn begin_spill(&mut self) -> io::Result<()> {
        let spare = self.end_spill()?;
        let rows = std::mem::replace(&mut self.rows, spare);
        let folder = self.temp_dir.clone();
        self.spilling = Some(thread::Builder::new().spawn(move || spill(rows, &folder))?);
        if (self.spilled.len() + 1).is_multiple_of(RUNS_PER_SIZE) {
            self.run_rows = MAX_RUN_ROWS.min(4 * self.run_rows);
        }
        Ok(())
    }

    /// Waits for the run that is being spilled, if any, and returns its buffer for reuse.
    fn end_spill(&mut self) -> io::Result<Vec<PackedRow>> {
        let Some(spilling) = self.spilling.take() else { return Ok(Vec::new()) };
        let (file, spare, overridden) =
            spilling.join().expect("a spill does not panic").map_err(|error| {
                let folder = self.temp_dir.display();
                io::Error::new(error.kind(), format!("cannot sort the rows in {folder}: {error}"))
            })?;
        let file = Some(BufReader::with_capacity(FILE_BUFFER_BYTES, file));
        self.spilled.push(Run { rows: Vec::new(), next: 0, file });
        self.overridden.add(overridden);
        Ok(spare)
    }

    pub(super) fn finish(mut self) -> io::Result<Merge> {
        self.overridden.add(sort(&mut self.rows));
        self.end_spill()?;
        let mut runs = self.spilled;
        runs.push(Run { rows: self.rows, next: 0, file: None });
        let mut heads = BinaryHeap::new();
        for (order, run) in runs.iter_mut().enumerate() {
            heads.extend(run.next()?.map(|entry| Reverse(PackedRow::new(entry, order))));
        }
        Ok(Merge { runs, heads, last: None, overridden: self.overridden })
    }
}

/// Sorts `rows`, and keeps only the latest for each key.
fn sort(rows: &mut Vec<PackedRow>) -> Overridden {
    let mut overridden = Overridden::default();
    rows.sort_unstable();
    rows.dedup_by(|earlier, later| overridden.drops(*earlier, *later));
    overridden
}

fn spill(mut rows: Vec<PackedRow>, folder: &Path) -> io::Result<Spilled> {
    let mut out = BufWriter::with_capacity(FILE_BUFFER_BYTES, tempfile::tempfile_in(folder)?);
    let overridden = sort(&mut rows);
    for rows in rows.chunks(Page::MAX_ENTRIES) {
        let entries: Vec<Entry> = rows.iter().map(|row| row.entry()).collect();
        Page::pack(&entries).write_to(&mut out)?;
    }
    let mut file = out.into_inner()?;
    file.rewind()?;
    rows.clear();
    Ok((file, rows, overridden))
}

/// Sorted rows, and the file that has the rest of them.
struct Run {
    rows: Vec<PackedRow>,
    next: usize,
    file: Option<BufReader<File>>,
}

impl Run {
    #[inline]
    fn next(&mut self) -> io::Result<Option<Entry>> {
        if self.next == self.rows.len()
            && let Some(file) = &mut self.file
            && !file.fill_buf()?.is_empty()
        {
            self.rows =
                Page::read_from(file)?.entries().map(|entry| PackedRow::new(entry, 0)).collect();
            self.next = 0;
        }
        let row = self.rows.get(self.next);
        self.next += usize::from(row.is_some());
        Ok(row.map(|row| row.entry()))
    }
}

pub(super) struct Merge {
    runs: Vec<Run>,
    /// The next row of each run. Its order is the run's number, so that the latest run wins.
    heads: BinaryHeap<Reverse<PackedRow>>,
    last: Option<PackedRow>,
    pub(super) overridden: Overridden,
}

impl Merge {
    pub(super) fn next_page(&mut self) -> io::Result<Option<Page>> {
        let mut entries = Vec::with_capacity(Page::MAX_ENTRIES);
        while entries.len() < Page::MAX_ENTRIES
            && let Some(mut head) = self.heads.peek_mut()
        {
            let Reverse(row) = *head;
            if !self.last.is_some_and(|later| self.overridden.drops(row, later)) {
                self.last = Some(row);
                entries.push(row.entry());
            }
            match self.runs[row.order()].next()? {
                Some(entry) => *head = Reverse(PackedRow::new(entry, row.order())),
                None => {
                    PeekMut::pop(head);
                }
            }
        }
        Ok((!entries.is_empty()).then(|| Page::pack(&entries)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn the_last_row_wins_across_spilled_runs_that_leave_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let mut sorter = ExternalSorter::new(folder.path(), 1500);
        let mut model = BTreeMap::new();
        for code in 0..10_000 {
            let key = u64::from(code).pow(2) % 7919;
            sorter.push(Entry { start: key, end: key, code }).unwrap();
            model.insert(key, code);
        }
        sorter.end_spill().unwrap();
        assert_eq!((sorter.spilled.len(), sorter.run_rows), (4, 6000));
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
        let mut merge = sorter.finish().unwrap();
        let mut sorted = Vec::new();
        while let Some(page) = merge.next_page().unwrap() {
            sorted.extend(page.entries().map(|entry| (entry.start, entry.code)));
        }
        // Only the first row has the code of a deletion, and it is overridden too.
        assert_eq!(merge.overridden.count + 1, 10_000 - model.len() as u64);
        assert_eq!(sorted, Vec::from_iter(model));
    }

    #[test]
    fn a_folder_that_cannot_be_used_is_named() {
        let missing = tempfile::tempdir().unwrap().path().join("missing");
        let mut sorter = ExternalSorter::new(&missing, 1);
        let entry = Entry { start: 1, end: 1, code: 1 };
        sorter.push(entry).unwrap();
        sorter.push(entry).unwrap();
        assert!(sorter.finish().err().unwrap().to_string().contains("missing"));
    }
}
