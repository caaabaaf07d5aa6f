//! A load as a card receives it, and the two ways in which it becomes the database.

use std::cmp::Ordering;
use std::io::{self, Read, Write};
use std::iter;

use super::{Chunk, ChunkError, Impact, MAX_RECORDS};
use crate::index::{Deletions, Entry, Index, Kind};
use crate::palette::{Code, DELETION};
use crate::{Change, Database, Provenance, Summary, Target, format};

/// The chunks received so far. A clone shares all its memory.
#[derive(Clone, Debug, Default)]
pub struct Staged {
    /// Unlike any other database, this one may hold rows that delete, and has no cover.
    pub(super) received: Database,
}

impl Staged {
    pub(crate) fn singles(&self) -> impl Iterator<Item = Entry> {
        self.received.index(Kind::Singles).entries()
    }

    /// Checks the next chunk and takes it. After an error nothing has changed.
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
            .map_err(|error| ChunkError::Damaged(format::name_early_end(error).to_string()))?;
        if !unread.is_empty() {
            return Err(ChunkError::Damaged("there are bytes after its rows".into()));
        } else if received.palette.len() > MAX_RECORDS {
            return Err(ChunkError::TooManyRecords);
        }
        self.received = received;
        Ok(())
    }

    /// The rows and deletions received.
    pub fn rows(&self) -> u64 {
        self.received.indexes.iter().map(|index| index.tally.entries()).sum()
    }

    /// Its rows and deletions, in the order of [`Database::iter`].
    pub fn changes(&self) -> impl Iterator<Item = Change> {
        Kind::ALL.into_iter().flat_map(|kind| self.between(kind, 0, u64::MAX))
    }

    /// Those of one kind that hold any key from `first` to `last`.
    pub(crate) fn between(
        &self,
        kind: Kind,
        first: u64,
        last: u64,
    ) -> impl Iterator<Item = Change> {
        let entries = self.received.index(kind).entries_from(first);
        entries.take_while(move |it| it.start <= last).filter_map(move |it| self.change(kind, it))
    }

    fn change(&self, kind: Kind, entry: Entry) -> Option<Change> {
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

    /// Leaves out all that it has of this target's kind and keys.
    pub(crate) fn omit(&mut self, target: Target) {
        let Database { palette, indexes, .. } = &mut self.received;
        let index = &mut indexes[target.kind() as usize];
        *index = index.overlay(iter::once(target.entry(DELETION)), palette, Deletions::Apply).0;
    }

    /// What it would do to the routes in `old`.
    pub fn impact(&self, old: &Database, replace: bool) -> Impact {
        Impact::of(&self.received, old, replace)
    }

    /// The load alone, sharing its pages, and how it differs from `old`. A block counts as the
    /// same row only if both its ends are the same.
    pub fn replace(&self, old: &Database) -> (Database, Summary) {
        let indexes = self.received.indexes.each_ref().map(Index::without_deletions);
        let new = Database::new(self.received.palette.clone(), indexes);
        let old_codes: Vec<Option<Code>> = iter::once(None)
            .chain(new.palette.records().map(|record| old.palette.code(record)))
            .collect();
        let mut summary = Summary::default();
        for kind in Kind::ALL {
            summary += compare(old.index(kind), new.index(kind), &old_codes);
        }
        (new, summary)
    }

    /// `old` with the load laid over it, sharing the pages that no row touches.
    pub fn merge(&self, old: &Database) -> (Database, Summary) {
        if old.rows() == 0 {
            let (new, summary) = self.replace(old);
            return (new, Summary { unchanged: self.received.deletions(), ..summary });
        }
        let mut palette = old.palette.clone();
        let codes: Vec<Code> = iter::once(DELETION)
            .chain(self.received.palette.records().map(|record| palette.intern(record)))
            .collect();
        let mut summary = Summary::default();
        let indexes = Kind::ALL.map(|kind| {
            let changes = self.received.index(kind).entries();
            let recoded = changes.map(|entry| Entry { code: codes[entry.code as usize], ..entry });
            let (index, outcome) = old.index(kind).overlay(recoded, &palette, Deletions::Apply);
            summary += outcome;
            index
        });
        match self.received.index(Kind::Prefixes).is_empty() {
            true => (Database { palette, indexes, cover: old.cover.clone() }, summary),
            false => (Database::new(palette, indexes), summary),
        }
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

/// `old_codes` gives, for each code of `new`, the code of the same record in `old`.
fn compare(old: &Index, new: &Index, old_codes: &[Option<Code>]) -> Summary {
    let (mut changed, mut unchanged) = (0, 0);
    let (mut olds, mut news) = (old.entries(), new.entries());
    let (mut next_old, mut next_new) = (olds.next(), news.next());
    while let (Some(was), Some(is)) = (next_old, next_new) {
        match (was.start, was.end).cmp(&(is.start, is.end)) {
            Ordering::Less => next_old = olds.next(),
            Ordering::Greater => next_new = news.next(),
            Ordering::Equal => {
                let same = old_codes[is.code as usize] == Some(was.code);
                unchanged += u64::from(same);
                changed += u64::from(!same);
                (next_old, next_new) = (olds.next(), news.next());
            }
        }
    }
    let kept = changed + unchanged;
    Summary { added: new.tally.rows - kept, changed, deleted: old.tally.rows - kept, unchanged }
}
