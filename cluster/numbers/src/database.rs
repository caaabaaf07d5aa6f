//! The database: single numbers over blocks, over prefixes.

use std::fmt;
use std::io::{self, Read, Write};

use enumd_config::{Block, Digits, Number};

use crate::format::{self, Provenance, invalid};
use crate::index::{ABREAST, Audit, Cover, Deletions, Entry, Index, Kind, Tally, cover, mix};
use crate::palette::{DELETION, Palette};
use crate::{Change, Hit, Record, Summary, Target};

/// One state of the numbers. A clone shares all its memory, and never sees later changes.
#[derive(Clone, Default)]
pub struct Database {
    pub(crate) palette: Palette,
    /// In the order of [`Kind::ALL`].
    pub(crate) indexes: [Index; 3],
    pub(crate) cover: Cover,
}

impl Database {
    /// A database of rows that do not delete.
    pub(crate) fn new(palette: Palette, indexes: [Index; 3]) -> Self {
        Self { palette, cover: Cover::of(&indexes[Kind::Prefixes as usize]), indexes }
    }

    #[inline]
    pub(crate) fn index(&self, kind: Kind) -> &Index {
        &self.indexes[kind as usize]
    }

    /// The row of this number itself, or else of its block, or else of its longest prefix. It neither
    /// allocates nor locks.
    #[inline]
    pub fn find(&self, key: impl Into<Digits>) -> Option<Hit> {
        let key = key.into();
        if let Some(number) = key.number() {
            if let Some(entry) = self.index(Kind::Singles).find(number.bits()) {
                return self.hit(Target::Number(number), entry);
            } else if let Some(entry) = self.index(Kind::Blocks).find(number.bits()) {
                return self.row(Kind::Blocks, entry);
            }
        }
        self.longest_prefix(key)
    }

    #[inline]
    pub(crate) fn longest_prefix(&self, key: Digits) -> Option<Hit> {
        self.prefix_row(key, self.cover.0.find(cover::key(key))?)
    }

    /// Sets each of `hits` to what [`Self::find`] gives for the key in the same place.
    /// In a large database this is several times as fast, as the waits for memory overlap.
    pub fn find_many(&self, keys: &[Option<Digits>], hits: &mut [Option<Hit>]) {
        if let ([key], [hit, ..]) = (keys, &mut *hits) {
            *hit = key.and_then(|key| self.find(key));
            return;
        }
        let count = keys.len().min(hits.len());
        let as_number = |key: Option<Digits>| key?.number().map(Number::bits);
        for (keys, hits) in keys[..count].chunks(ABREAST).zip(hits[..count].chunks_mut(ABREAST)) {
            hits.fill(None);
            let mut missing = [None; ABREAST];
            missing[..keys.len()].copy_from_slice(keys);
            let numbers = keys.iter().copied().map(as_number);
            self.index(Kind::Singles).find_abreast(numbers, |place, entry| {
                let number = missing[place].take().and_then(Digits::number);
                hits[place] = number.and_then(|number| self.hit(Target::Number(number), entry));
            });
            self.index(Kind::Blocks).find_abreast(
                missing.into_iter().map(as_number),
                |place, entry| {
                    missing[place] = None;
                    hits[place] = self.row(Kind::Blocks, entry);
                },
            );
            let padded = missing.iter().map(|key| key.map(cover::key));
            self.cover.0.find_abreast(padded, |place, run| {
                hits[place] = missing[place].and_then(|key| self.prefix_row(key, run));
            });
        }
    }

    /// What is stored for exactly this number, block or prefix.
    pub fn get(&self, target: Target) -> Option<Record> {
        let entry = self.index(target.kind()).find(target.entry(DELETION).start)?;
        self.row(target.kind(), entry).filter(|row| row.target == target).map(|row| row.record)
    }

    /// The rows of one kind, single numbers or blocks, that overlap `range`, in order.
    pub fn rows_overlapping(&self, kind: Kind, range: Block) -> impl Iterator<Item = Hit> {
        let entries = self.index(kind).entries_from(range.start().bits());
        entries
            .take_while(move |entry| entry.start <= range.end().bits())
            .filter_map(move |entry| self.row(kind, entry))
    }

    #[inline]
    fn hit(&self, target: Target, entry: Entry) -> Option<Hit> {
        Some(Hit { target, record: self.palette.record(entry.code)? })
    }

    #[inline]
    pub(crate) fn row(&self, kind: Kind, entry: Entry) -> Option<Hit> {
        self.hit(kind.target(entry)?, entry)
    }

    #[inline]
    fn prefix_row(&self, key: Digits, run: Entry) -> Option<Hit> {
        let (prefix, code) = Cover::read(run, key);
        Some(Hit { target: Target::Prefix(prefix), record: self.palette.record(code)? })
    }

    /// Makes one change, which the summary counts once. Older blocks keep only what lies outside a
    /// block that is set or deleted. Single numbers within it stay.
    pub fn apply(&mut self, change: &Change) -> Summary {
        let code = change.record.map_or(DELETION, |record| self.palette.intern(record));
        let index = &mut self.indexes[change.target.kind() as usize];
        let entry = std::iter::once(change.target.entry(code));
        let summary;
        (*index, summary) = index.overlay(entry, &self.palette, Deletions::Apply);
        if let Target::Prefix(prefix) = change.target
            && summary.unchanged == 0
        {
            self.cover = self.cover.updated(index, prefix);
        }
        summary
    }

    /// How many single numbers there are.
    pub fn numbers(&self) -> u64 {
        self.index(Kind::Singles).tally.rows
    }

    /// How many blocks there are. Neighbours are not joined.
    pub fn blocks(&self) -> u64 {
        self.index(Kind::Blocks).tally.rows
    }

    pub fn prefixes(&self) -> u64 {
        self.index(Kind::Prefixes).tally.rows
    }

    /// A hash of the rows, the same however they came to be there, and in every version.
    /// No rows hash to 0, and 0 mixes to 0, so a kind that is absent adds nothing.
    pub fn digest(&self) -> u64 {
        let [singles, blocks, prefixes] = self.indexes.each_ref().map(|index| index.tally.digest);
        singles.wrapping_add(mix(blocks)).wrapping_add(mix(mix(prefixes)))
    }

    /// Reads every row, and says whether they are sound and match the counts and the digest.
    pub fn verify(&self) -> bool {
        let is_sound = |kind| {
            let index = self.index(kind);
            let mut audit = Audit { kind, palette: &self.palette, tally: Tally::default(), end: 0 };
            index.pages().all(|page| audit.check(page).is_ok())
                && audit.tally == index.tally
                && index.is_navigable()
        };
        Kind::ALL.into_iter().all(is_sound) && self.cover.matches(self.index(Kind::Prefixes))
    }

    /// The single numbers in order, then the blocks, then the prefixes.
    pub fn iter(&self) -> impl Iterator<Item = Hit> + '_ {
        Kind::ALL.into_iter().flat_map(move |kind| {
            self.index(kind).entries().filter_map(move |entry| self.row(kind, entry))
        })
    }

    /// In the same order, the rows that come after `after`. With `prefix`, only the numbers and
    /// prefixes that begin with it, and the blocks that hold such a number.
    pub fn list(
        &self,
        prefix: Option<Digits>,
        after: Option<Target>,
    ) -> impl Iterator<Item = Hit> + '_ {
        let ranges = move |kind| match prefix {
            None => vec![(0, u64::MAX)],
            Some(prefix) if kind == Kind::Prefixes => vec![cover::range(prefix)],
            Some(prefix) => {
                prefix.blocks().map(|it| (it.start().bits(), it.end().bits())).collect()
            }
        };
        let kinds =
            Kind::ALL.into_iter().filter(move |kind| after.is_none_or(|it| it.kind() <= *kind));
        kinds.flat_map(move |kind| {
            let listed = after.filter(|it| it.kind() == kind).map(|it| it.entry(DELETION).end);
            ranges(kind).into_iter().flat_map(move |(first, last)| {
                let first = first.max(listed.map_or(0, |end| end + 1));
                let entries = self.index(kind).entries_from(first);
                entries
                    .take_while(move |entry| entry.start.max(first) <= last)
                    .filter_map(move |entry| self.row(kind, entry))
            })
        })
    }

    /// Whether a row begins with `digits` and is longer, by up to `most` digits in all.
    pub fn has_longer_rows(&self, digits: Digits, most: usize) -> bool {
        let lengths = digits.count() + 1..=most;
        let holds = |kind, block: Block| {
            self.index(kind).overlaps(block.start().bits(), block.end().bits())
        };
        let mut blocks = digits.blocks().filter(|block| lengths.contains(&block.start().digits()));
        let (first, last) = cover::range(digits);
        let prefixes = self.index(Kind::Prefixes).entries_from(first);
        let is_longer = |entry| matches!(Kind::Prefixes.target(entry), Some(Target::Prefix(it)) if lengths.contains(&it.count()));
        blocks.any(|block| holds(Kind::Singles, block) || holds(Kind::Blocks, block))
            || !lengths.is_empty()
                && prefixes.take_while(|entry| entry.start <= last).any(is_longer)
    }

    /// Single numbers, blocks and prefixes together.
    pub fn rows(&self) -> u64 {
        self.indexes.iter().map(|index| index.tally.rows).sum()
    }

    /// The single numbers, and the numbers within blocks. One that is both counts twice.
    pub fn coverage(&self) -> u64 {
        let blocks = self.index(Kind::Blocks).entries();
        self.numbers() + blocks.map(|block| block.end - block.start + 1).sum::<u64>()
    }

    pub(crate) fn deletions(&self) -> u64 {
        self.indexes.iter().map(|index| index.tally.deletions).sum()
    }

    /// Writes the database in many small pieces, so `out` should be buffered.
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        format::write(self, out)
    }

    /// Reads what [`Self::write_to`] wrote and not a byte more. Anything else is `InvalidData`,
    /// and takes memory only in proportion to its length.
    pub fn read_from(input: &mut impl Read, provenance: Provenance) -> io::Result<Self> {
        let database = format::read(input, provenance)?;
        if database.deletions() > 0 {
            return Err(invalid("a row has no record"));
        }
        Ok(Self::new(database.palette, database.indexes))
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database")
            .field("numbers", &self.numbers())
            .field("blocks", &self.blocks())
            .field("prefixes", &self.prefixes())
            .field("digest", &format_args!("{:016x}", self.digest()))
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn verify_notices_rows_that_differ_from_the_digest() {
        let target = Target::Number("12025550101".parse().unwrap());
        let mut database = Database::default();
        database.apply(&Change { target, record: Some(Record::default()) });
        assert!(database.verify());
        database.palette = Palette::default();
        database.palette.intern(Record { entity: None, label_set: Some(1) });
        assert!(!database.verify());
    }
}
