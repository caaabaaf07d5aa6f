//! An index's counts and digest: kept up as entries come and go, or worked out again from pages.

use enumd_config::{Block, Number};

use super::{Entry, Page, cover};
use crate::palette::{Code, Palette};
use crate::{Record, Target};

/// What an index holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Singles,
    Blocks,
    Prefixes,
}

impl Target {
    pub fn kind(self) -> Kind {
        match self {
            Self::Number(_) => Kind::Singles,
            Self::Block(_) => Kind::Blocks,
            Self::Prefix(_) => Kind::Prefixes,
        }
    }

    #[inline]
    pub fn entry(self, code: Code) -> Entry {
        let (start, end) = match self {
            Self::Number(number) => (number.bits(), number.bits()),
            Self::Block(block) => (block.start().bits(), block.end().bits()),
            Self::Prefix(prefix) => (cover::key(prefix), cover::key(prefix)),
        };
        Entry { start, end, code }
    }
}

impl Kind {
    /// In the order in which they are stored, listed and searched.
    pub(crate) const ALL: [Self; 3] = [Self::Singles, Self::Blocks, Self::Prefixes];

    /// What an entry is about, if it can be an entry of this kind.
    #[inline]
    pub fn target(self, entry: Entry) -> Option<Target> {
        let number = |bits| Number::try_from(bits).ok();
        match self {
            Self::Blocks => {
                Block::new(number(entry.start)?, number(entry.end)?).ok().map(Target::Block)
            }
            _ if entry.end != entry.start => None,
            Self::Singles => number(entry.start).map(Target::Number),
            Self::Prefixes => cover::digits(entry.start).map(Target::Prefix),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// Entries with a record.
    pub(crate) rows: u64,
    /// Entries without: a load's deletions, and the runs of a cover.
    pub(crate) deletions: u64,
    /// The sum of the rows' hashes, so that neither order nor layout matters.
    pub(crate) digest: u64,
}

impl Tally {
    pub(crate) fn entries(self) -> u64 {
        self.rows + self.deletions
    }

    #[inline]
    pub(crate) fn add(&mut self, entry: Entry, palette: &Palette) {
        match palette.record(entry.code) {
            Some(record) => {
                self.rows += 1;
                self.digest = self.digest.wrapping_add(hash(entry, record));
            }
            None => self.deletions += 1,
        }
    }

    #[inline]
    pub(crate) fn remove(&mut self, entry: Entry, palette: &Palette) {
        match palette.record(entry.code) {
            Some(record) => {
                self.rows -= 1;
                self.digest = self.digest.wrapping_sub(hash(entry, record));
            }
            None => self.deletions -= 1,
        }
    }
}

/// Cards of different versions compare digests, so this never changes.
#[inline]
fn hash(entry: Entry, record: Record) -> u64 {
    let (id, rest) = record.words();
    [id, rest.into(), entry.end].into_iter().fold(mix(entry.start), |hash, word| mix(hash ^ word))
}

/// The finishing step of SplitMix64: one to one, and every bit in moves every bit out.
#[inline]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}

/// Checks pages in order, and tallies them.
pub(crate) struct Audit<'a> {
    pub(crate) kind: Kind,
    pub(crate) palette: &'a Palette,
    pub(crate) tally: Tally,
    /// Where the last entry ended, or 0.
    pub(crate) end: u64,
}

impl Audit<'_> {
    /// Takes the next page, or says what is wrong with it.
    pub(crate) fn check(&mut self, page: &Page) -> Result<(), &'static str> {
        let records = self.palette.len();
        for entry in page.entries() {
            if entry.start <= self.end {
                return Err("rows are out of order");
            } else if self.kind.target(entry).is_none() {
                return Err("a row is for no possible number");
            } else if entry.code as usize > records {
                return Err("a row names a record that is not there");
            }
            self.tally.add(entry, self.palette);
            self.end = entry.end;
        }
        let bounded = page.start() == page.entry(0).start && page.end() == self.end;
        bounded.then_some(()).ok_or("a page's bounds are not those of its rows")
    }
}
