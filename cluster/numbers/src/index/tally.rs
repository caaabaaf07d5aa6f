//! An index's counts and digest, updated as entries are added and removed.

use super::Entry;
use crate::Record;
use crate::palette::Palette;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tally {
    /// Entries with a record.
    pub(crate) rows: u64,
    /// Entries without a record: a load's deletions, and the ranges of a prefix map.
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
    let (id, rest) = record.short_form();
    let add = |hash, word| mix(hash ^ word);
    let hash = [id, rest.into(), entry.end].into_iter().fold(mix(entry.start), add);
    if record.has_short_form() {
        return hash;
    }
    record.attributes().fold(hash, |hash, (tag, value)| add(add(hash, tag.into()), value))
}

/// The finaliser of SplitMix64: a bijection in which every input bit affects every output bit.
#[inline]
pub fn mix(word: u64) -> u64 {
    let word = (word ^ word >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ word >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ word >> 31
}
