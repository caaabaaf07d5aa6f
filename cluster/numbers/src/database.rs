//! The database. A single number takes precedence over a block, and a block over a prefix.

use std::fmt;
use std::ops::RangeInclusive;

use enumd_config::{Block, Digits, Entity, Format, Number};

use crate::index::{
    BATCH_SIZE, Deletions, Entry, Index, PageAudit, PrefixMap, Tally, TargetKind, mix, prefix_map,
};
use crate::palette::{DELETION, Palette};
use crate::{Change, Hit, Record, Summary, Target};

/// One state of the numbers. A clone shares all its memory, and never sees later changes.
#[derive(Clone, Default)]
pub struct Database {
    pub(crate) palette: Palette,
    /// In the order of [`TargetKind::ALL`].
    pub(crate) indexes: [Index; 3],
    pub(crate) prefix_map: PrefixMap,
}

/// A stretch of a target that one entry covers, or that none does.
pub(crate) struct Part {
    pub(crate) target: Target,
    /// `None` for a gap, and for a load's deletion.
    pub(crate) record: Option<Record>,
    pub(crate) is_gap: bool,
}

impl Database {
    /// Builds a database, with its prefix map, from indexes that hold no deletions.
    pub(crate) fn new(palette: Palette, indexes: [Index; 3]) -> Self {
        Self {
            palette,
            prefix_map: PrefixMap::of(&indexes[TargetKind::Prefixes as usize]),
            indexes,
        }
    }

    #[inline]
    pub(crate) fn index(&self, kind: TargetKind) -> &Index {
        &self.indexes[kind as usize]
    }

    /// The row that routes `key`: its own, or else its block's, or else its longest prefix's. It
    /// neither allocates nor locks.
    #[inline]
    pub fn find(&self, key: impl Into<Digits>) -> Option<Hit> {
        let key = key.into();
        if let Some(number) = key.number() {
            if let Some(entry) = self.index(TargetKind::Singles).find(number.bits()) {
                return self.hit(Target::Number(number), entry);
            } else if let Some(entry) = self.index(TargetKind::Blocks).find(number.bits()) {
                return self.row(TargetKind::Blocks, entry);
            }
        }
        self.longest_prefix(key)
    }

    #[inline]
    pub(crate) fn longest_prefix(&self, key: Digits) -> Option<Hit> {
        self.prefix_row(key, self.prefix_map.0.find(prefix_map::key(key))?)
    }

    /// Sets each of `hits` to what [`Self::find`] returns for the key at the same position. In a
    /// large database this is several times faster, because the cache misses overlap.
    pub fn find_many(&self, keys: &[Option<Digits>], hits: &mut [Option<Hit>]) {
        if let ([key], [hit, ..]) = (keys, &mut *hits) {
            *hit = key.and_then(|key| self.find(key));
            return;
        }
        let count = keys.len().min(hits.len());
        let as_number = |key: Option<Digits>| key?.number().map(Number::bits);
        for (keys, hits) in
            keys[..count].chunks(BATCH_SIZE).zip(hits[..count].chunks_mut(BATCH_SIZE))
        {
            hits.fill(None);
            let mut unresolved = [None; BATCH_SIZE];
            unresolved[..keys.len()].copy_from_slice(keys);
            let numbers = keys.iter().copied().map(as_number);
            self.index(TargetKind::Singles).find_batch(numbers, |position, entry| {
                let number = unresolved[position].take().and_then(Digits::number);
                hits[position] = number.and_then(|number| self.hit(Target::Number(number), entry));
            });
            self.index(TargetKind::Blocks).find_batch(
                unresolved.into_iter().map(as_number),
                |position, entry| {
                    unresolved[position] = None;
                    hits[position] = self.row(TargetKind::Blocks, entry);
                },
            );
            let padded = unresolved.iter().map(|key| key.map(prefix_map::key));
            self.prefix_map.0.find_batch(padded, |position, run| {
                hits[position] = unresolved[position].and_then(|key| self.prefix_row(key, run));
            });
        }
    }

    /// The keys outside this range have no row. With a prefix, that is not known of any.
    pub(crate) fn span(&self) -> RangeInclusive<u64> {
        if !self.index(TargetKind::Prefixes).is_empty() {
            return 0..=u64::MAX;
        }
        let [singles, blocks] = [TargetKind::Singles, TargetKind::Blocks].map(|it| self.index(it));
        singles.start().min(blocks.start())..=singles.end.max(blocks.end)
    }

    /// What is stored for exactly this number, block or prefix.
    pub fn get(&self, target: Target) -> Option<Record> {
        let entry = self.index(target.kind()).find(target.entry(DELETION).start)?;
        self.row(target.kind(), entry).filter(|row| row.target == target).map(|row| row.record)
    }

    /// The rows of the same kind that overlap `target`.
    pub fn rows_at(&self, target: Target) -> impl Iterator<Item = Hit> {
        let Entry { start, end, .. } = target.entry(DELETION);
        let entries = self.index(target.kind()).entries_from(start);
        let overlapping = entries.take_while(move |entry| entry.start <= end);
        overlapping.filter_map(move |entry| self.row(target.kind(), entry))
    }

    /// Cuts `target` at the edges of the entries of its kind.
    pub(crate) fn parts_of(&self, target: Target) -> impl Iterator<Item = Part> {
        let kind = target.kind();
        let Entry { mut start, end: last, .. } = target.entry(DELETION);
        let mut entries = self.index(kind).entries_from(start).peekable();
        std::iter::from_fn(move || {
            if start > last {
                return None;
            }
            let covering = entries.next_if(|entry| entry.start <= start);
            let gap_end = |next: Option<&Entry>| next.map_or(last, |next| next.start - 1);
            let end = covering.map_or_else(|| gap_end(entries.peek()), |entry| entry.end).min(last);
            let target = kind.target(Entry { start, end, code: DELETION })?;
            start = end + 1;
            let record = covering.and_then(|entry| self.palette.record(entry.code));
            Some(Part { target, record, is_gap: covering.is_none() })
        })
    }

    /// Whether `change` would leave every number with the record that it has. It might still cut
    /// or join blocks.
    pub fn already_has(&self, Change { target, record }: Change) -> bool {
        let Target::Block(block) = target else { return self.get(target) == record };
        let mut same_numbers = 0;
        for row in self.rows_at(target) {
            let Entry { start, end, .. } = row.target.entry(DELETION);
            if Some(row.record) != record {
                return false;
            }
            same_numbers += end.min(block.end().bits()) - start.max(block.start().bits()) + 1;
        }
        record.is_none() || same_numbers == block.size()
    }

    /// Whether a row has this entity. In a large database, the answer may be yes for an entity whose
    /// last row has gone.
    pub fn has_entity(&self, entity: Entity) -> bool {
        /// This many take well under a millisecond.
        const MAX_SCANNED: u64 = 10_000;
        self.palette.records().any(|record| record.entity == Some(entity))
            && (self.rows() > MAX_SCANNED
                || self.iter().any(|row| row.record.entity == Some(entity)))
    }

    /// The rows that overlap `range`, in order. `kind` is either single numbers or blocks.
    pub fn rows_overlapping(&self, kind: TargetKind, range: Block) -> impl Iterator<Item = Hit> {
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
    pub(crate) fn row(&self, kind: TargetKind, entry: Entry) -> Option<Hit> {
        self.hit(kind.target(entry)?, entry)
    }

    #[inline]
    fn prefix_row(&self, key: Digits, run: Entry) -> Option<Hit> {
        let (prefix, code) = PrefixMap::read(run, key);
        Some(Hit { target: Target::Prefix(prefix), record: self.palette.record(code)? })
    }

    /// Applies one change, which the summary counts once. Setting or deleting a block trims the
    /// older blocks that it overlaps, and leaves the single numbers within it.
    pub fn apply(&mut self, change: &Change) -> Summary {
        let code = self.palette.code_for(change.record);
        let index = &mut self.indexes[change.target.kind() as usize];
        let entry = std::iter::once(change.target.entry(code));
        let (updated, summary) = index.overlay(entry, &self.palette, Deletions::Apply);
        *index = updated;
        if let Target::Prefix(prefix) = change.target
            && summary.unchanged == 0
        {
            self.prefix_map = self.prefix_map.updated(index, prefix);
        }
        summary
    }

    /// How many single numbers there are.
    pub fn numbers(&self) -> u64 {
        self.index(TargetKind::Singles).tally.rows
    }

    /// How many blocks there are. Adjacent blocks are not merged.
    pub fn blocks(&self) -> u64 {
        self.index(TargetKind::Blocks).tally.rows
    }

    pub fn prefixes(&self) -> u64 {
        self.index(TargetKind::Prefixes).tally.rows
    }

    /// A hash of the rows, which depends neither on how they got there nor on the release. An empty
    /// index hashes to 0, and 0 mixes to 0, so a kind that has no rows adds nothing.
    pub fn digest(&self) -> u64 {
        let [singles, blocks, prefixes] = self.indexes.each_ref().map(|index| index.tally.digest);
        singles.wrapping_add(mix(blocks)).wrapping_add(mix(mix(prefixes)))
    }

    /// Reads every row, and checks that they are valid and match the counts and the digest.
    pub fn verify(&self) -> bool {
        let is_sound = |kind| {
            let index = self.index(kind);
            let mut audit =
                PageAudit { kind, palette: &self.palette, tally: Tally::default(), end: 0 };
            index.pages().all(|page| audit.check(page).is_ok())
                && audit.tally == index.tally
                && index.is_navigable()
        };
        TargetKind::ALL.into_iter().all(is_sound)
            && self.prefix_map.matches(self.index(TargetKind::Prefixes))
    }

    /// The single numbers in order, then the blocks, then the prefixes.
    pub fn iter(&self) -> impl Iterator<Item = Hit> + '_ {
        TargetKind::ALL.into_iter().flat_map(move |kind| {
            self.index(kind).entries().filter_map(move |entry| self.row(kind, entry))
        })
    }

    /// The rows that follow `after`, in the order of [`Self::iter`]. With `prefix`, only the
    /// numbers and prefixes that begin with it, and the blocks that contain such a number.
    pub fn list(
        &self,
        prefix: Option<Digits>,
        after: Option<Target>,
    ) -> impl Iterator<Item = Hit> + '_ {
        let ranges = move |kind| match prefix {
            None => vec![(0, u64::MAX)],
            Some(prefix) if kind == TargetKind::Prefixes => vec![prefix_map::range(prefix)],
            Some(prefix) => {
                prefix.blocks().map(|block| (block.start().bits(), block.end().bits())).collect()
            }
        };
        let kinds = TargetKind::ALL
            .into_iter()
            .filter(move |kind| after.is_none_or(|last| last.kind() <= *kind));
        kinds.flat_map(move |kind| {
            let listed_through =
                after.filter(|last| last.kind() == kind).map(|last| last.entry(DELETION).end);
            ranges(kind).into_iter().flat_map(move |(first, last)| {
                let first = first.max(listed_through.map_or(0, |end| end + 1));
                let entries = self.index(kind).entries_from(first);
                entries
                    .take_while(move |entry| entry.start.max(first) <= last)
                    .filter_map(move |entry| self.row(kind, entry))
            })
        })
    }

    /// Whether any row begins with `digits` and is longer, with at most `max_digits` digits.
    pub fn has_longer_rows(&self, digits: Digits, max_digits: usize) -> bool {
        let lengths = digits.count() + 1..=max_digits;
        let overlaps = |kind, block: Block| {
            self.index(kind).overlaps(block.start().bits(), block.end().bits())
        };
        let mut blocks = digits.blocks().filter(|block| lengths.contains(&block.start().digits()));
        let (first, last) = prefix_map::range(digits);
        let prefixes = self.index(TargetKind::Prefixes).entries_from(first);
        let is_longer = |entry| match TargetKind::Prefixes.target(entry) {
            Some(Target::Prefix(prefix)) => lengths.contains(&prefix.count()),
            _ => false,
        };
        blocks.any(|block| {
            overlaps(TargetKind::Singles, block) || overlaps(TargetKind::Blocks, block)
        }) || (!lengths.is_empty()
            && prefixes.take_while(|entry| entry.start <= last).any(is_longer))
    }

    /// How many rows there are: single numbers, blocks and prefixes together.
    pub fn rows(&self) -> u64 {
        self.indexes.iter().map(|index| index.tally.rows).sum()
    }

    /// How many numbers are stored singly or within blocks. A number that is both counts twice.
    pub fn coverage(&self) -> u64 {
        let blocks = self.index(TargetKind::Blocks).entries();
        self.numbers() + blocks.map(|block| block.end - block.start + 1).sum::<u64>()
    }

    pub(crate) fn deletions(&self) -> u64 {
        self.indexes.iter().map(|index| index.tally.deletions).sum()
    }

    /// The first format that can hold its rows.
    pub fn first_format(&self) -> Format {
        let has_prefixes = self.index(TargetKind::Prefixes).tally.entries() > 0;
        self.palette.first_format().max(if has_prefixes { Format::V2 } else { Format::V1 })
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
