//! A load as a card receives it, and the two ways in which it becomes the database.

use std::cmp::Ordering;
use std::io::{self, Read, Write};
use std::iter;

use enumd_config::Format;

use super::{Chunk, ChunkError, Impact, MAX_RECORDS};
use crate::decode::eof_as_invalid;
use crate::index::{Deletions, Entry, Index, TargetKind};
use crate::palette::{Code, DELETION};
use crate::{Change, Database, Provenance, Summary, Target, format};

/// The chunks received so far. A clone shares all its memory.
#[derive(Clone, Debug, Default)]
pub struct Staged {
    /// Unlike any other database, this one may contain deletions, and has no prefix map.
    pub(crate) received: Database,
}

impl Staged {
    pub(crate) fn first_format(&self) -> Format {
        self.received.first_format()
    }

    pub(crate) fn singles(&self) -> impl Iterator<Item = Entry> {
        self.received.index(TargetKind::Singles).entries()
    }

    /// Validates the next chunk and adds it. On an error nothing is changed.
    pub fn push(&mut self, chunk: &Chunk) -> Result<(), ChunkError> {
        if chunk.is_empty() {
            return Ok(());
        }
        let expected = self.received.palette.len() as u64 + self.rows();
        if chunk.position != expected {
            return Err(ChunkError::Position { expected, found: chunk.position });
        }
        let mut unread = chunk.part.as_slice();
        let received = format::read_part(&self.received, &mut unread, Provenance::Unknown)
            .map_err(|error| ChunkError::Damaged(eof_as_invalid(error).to_string()))?;
        if !unread.is_empty() {
            return Err(ChunkError::Damaged("there are bytes after its rows".into()));
        } else if received.palette.len() > MAX_RECORDS {
            return Err(ChunkError::TooManyRecords);
        }
        self.received = received;
        Ok(())
    }

    /// How many rows and deletions have been received.
    pub fn rows(&self) -> u64 {
        self.received.indexes.iter().map(|index| index.tally.entries()).sum()
    }

    /// Its rows and deletions, in the order of [`Database::iter`].
    pub fn changes(&self) -> impl Iterator<Item = Change> {
        TargetKind::ALL.into_iter().flat_map(|kind| self.between(kind, 0, u64::MAX))
    }

    /// Its rows and deletions of one kind that overlap the keys from `first` to `last`.
    pub(crate) fn between(
        &self,
        kind: TargetKind,
        first: u64,
        last: u64,
    ) -> impl Iterator<Item = Change> {
        let entries = self.received.index(kind).entries_from(first);
        entries
            .take_while(move |entry| entry.start <= last)
            .filter_map(move |entry| self.change(kind, entry))
    }

    fn change(&self, kind: TargetKind, entry: Entry) -> Option<Change> {
        Some(Change {
            target: kind.target(entry)?,
            record: self.received.palette.record(entry.code),
        })
    }

    /// Its row or deletion for exactly this target.
    pub fn get(&self, target: Target) -> Option<Change> {
        let entry = self.received.index(target.kind()).find(target.entry(DELETION).start)?;
        self.change(target.kind(), entry).filter(|change| change.target == target)
    }

    /// Removes its rows and deletions of this target's kind, as far as they overlap the target.
    pub(crate) fn omit(&mut self, target: Target) {
        let Database { palette, indexes, .. } = &mut self.received;
        let index = &mut indexes[target.kind() as usize];
        *index = index.overlay(iter::once(target.entry(DELETION)), palette, Deletions::Apply).0;
    }

    /// What it would do to the routes in `old`.
    pub fn impact(&self, old: &Database, replace: bool) -> Impact {
        Impact::of(&self.received, old, replace)
    }

    /// Its rows and deletions that would give one of their numbers another row than `old` has.
    pub fn changes_to(&self, old: &Database) -> impl Iterator<Item = Change> {
        self.changes().filter(|change| !old.already_has(*change))
    }

    /// Whether it has a row or a deletion that overlaps `target`, and is of its kind.
    pub fn touches(&self, target: Target) -> bool {
        self.overlapping(target).next().is_some()
    }

    pub(crate) fn overlapping(&self, target: Target) -> impl Iterator<Item = Change> {
        let Entry { start, end, .. } = target.entry(DELETION);
        self.between(target.kind(), start, end)
    }

    /// A database of this load alone, which shares its pages, and how that differs from `old`. Two
    /// blocks count as the same row only if both their ends are the same.
    pub fn replace(&self, old: &Database) -> (Database, Summary) {
        let indexes = self.received.indexes.each_ref().map(Index::without_deletions);
        let new = Database::new(self.received.palette.clone(), indexes);
        let old_codes: Vec<Option<Code>> = iter::once(None)
            .chain(new.palette.records().map(|record| old.palette.code(record)))
            .collect();
        let mut summary = Summary::default();
        for kind in TargetKind::ALL {
            summary += compare(old.index(kind), new.index(kind), &old_codes);
        }
        (new, summary)
    }

    /// `old` with this load applied. The result shares the pages of `old` that no row touches.
    pub fn merge(&self, old: &Database) -> (Database, Summary) {
        if old.rows() == 0 {
            let (new, summary) = self.replace(old);
            return (new, Summary { unchanged: self.received.deletions(), ..summary });
        }
        let (new, summary) = self.laid_over(old, Deletions::Apply);
        let new = if self.received.index(TargetKind::Prefixes).is_empty() {
            Database { prefix_map: old.prefix_map.clone(), ..new }
        } else {
            Database::new(new.palette, new.indexes)
        };
        (new, summary)
    }

    /// The rows of `old` with these laid over them. The result has no prefix map.
    pub(super) fn laid_over(&self, old: &Database, deletions: Deletions) -> (Database, Summary) {
        let mut palette = old.palette.clone();
        let codes: Vec<Code> = iter::once(DELETION)
            .chain(self.received.palette.records().map(|record| palette.intern(record)))
            .collect();
        let mut summary = Summary::default();
        let indexes = TargetKind::ALL.map(|kind| {
            let changes = self.received.index(kind).entries();
            let recoded = changes.map(|entry| Entry { code: codes[entry.code as usize], ..entry });
            let (index, outcome) = old.index(kind).overlay(recoded, &palette, deletions);
            summary += outcome;
            index
        });
        (Database { palette, indexes, ..Database::default() }, summary)
    }

    /// As [`Database::write_to`].
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        format::write(&self.received, out)
    }

    /// As [`Database::read_from`]. The load can then go on with its next chunk.
    pub fn read_from(input: &mut impl Read) -> io::Result<Self> {
        format::read(input, Provenance::Unknown).map(|received| Self { received })
    }
}

/// Counts how `new` differs from `old`. `old_codes` maps each code of `new` to the code of the same
/// record in `old`.
fn compare(old: &Index, new: &Index, old_codes: &[Option<Code>]) -> Summary {
    let mut changed = 0;
    let mut unchanged = 0;
    let mut old_entries = old.entries();
    let mut new_entries = new.entries();
    let mut next_old = old_entries.next();
    let mut next_new = new_entries.next();
    while let (Some(old_entry), Some(new_entry)) = (next_old, next_new) {
        match (old_entry.start, old_entry.end).cmp(&(new_entry.start, new_entry.end)) {
            Ordering::Less => next_old = old_entries.next(),
            Ordering::Greater => next_new = new_entries.next(),
            Ordering::Equal => {
                let same = old_codes[new_entry.code as usize] == Some(old_entry.code);
                unchanged += u64::from(same);
                changed += u64::from(!same);
                next_old = old_entries.next();
                next_new = new_entries.next();
            }
        }
    }
    let kept = changed + unchanged;
    Summary { added: new.tally.rows - kept, changed, deleted: old.tally.rows - kept, unchanged }
}
