//! Nested prefixes, flattened so that one search finds a number's longest prefix.
//!
//! Keys sort digit strings as a dictionary does: the digits are padded with zeros to 15 places, and
//! followed by their count. Everything that begins with a prefix is then one range of keys, and
//! these ranges nest.

use enumd_config::{Digits, Number};

use super::{Deletions, Entry, Index, IndexBuilder, Tally};
use crate::palette::{Code, DELETION, Palette};

/// The count of digits takes the low bits of a key, and of a code in the map.
const COUNT_BITS: u32 = 4;
const COUNT_MASK: u64 = (1 << COUNT_BITS) - 1;

#[inline]
pub(crate) fn key(digits: Digits) -> u64 {
    let padded = digits.value() * Digits::POWERS[Number::MAX_DIGITS - digits.count()];
    padded << COUNT_BITS | digits.count() as u64
}

/// The inverse of [`key`]. `None` if no digits have this key.
pub(crate) fn digits(packed: u64) -> Option<Digits> {
    let padding = Digits::POWERS[Number::MAX_DIGITS - (packed & COUNT_MASK) as usize];
    Digits::from_value((packed >> COUNT_BITS) / padding).filter(|digits| key(*digits) == packed)
}

/// The highest value of `count` digits whose key is at most `last_key`. There must be one.
pub(crate) fn last_value_up_to(last_key: u64, count: usize) -> u64 {
    let padded = (last_key - count as u64) >> COUNT_BITS;
    (padded / Digits::POWERS[Number::MAX_DIGITS - count]).min(Digits::POWERS[count] - 1)
}

/// The first and the last key of everything that begins with `prefix`.
pub(crate) fn range(prefix: Digits) -> (u64, u64) {
    let size = Digits::POWERS[Number::MAX_DIGITS - prefix.count()];
    let last = (((prefix.value() + 1) * size) << COUNT_BITS) - 1;
    // A prefix that ends in 0 has the same padded digits as a shorter one. Any other also takes the
    // unused keys before its own, so that neighbouring ranges leave no gap.
    let first =
        if prefix.value().is_multiple_of(10) { key(prefix) } else { key(prefix) & !COUNT_MASK };
    (first, last)
}

/// Maps each range of keys to the longest prefix that covers it, as that prefix's count of digits
/// and its record's code. It is derived from the index of prefixes, and never stored.
#[derive(Clone, Default)]
pub(crate) struct PrefixMap(pub(crate) Index);

impl PrefixMap {
    pub(crate) fn of(rows: &Index) -> Self {
        let mut builder = IndexBuilder::default();
        let mut tally = Tally::default();
        flatten(rows.entries().filter_map(covered_range), |entry| {
            tally.deletions += 1;
            builder.push(entry);
        });
        Self(builder.finish(tally))
    }

    /// The longest prefix of `digits`, and its record's code, from the entry `run` that covers
    /// them.
    #[inline]
    pub(crate) fn read(run: Entry, digits: Digits) -> (Digits, Code) {
        (digits.first((u64::from(run.code) & COUNT_MASK) as usize), run.code >> COUNT_BITS)
    }

    /// This map, updated after the prefix `changed` was set or deleted in `rows`.
    pub(crate) fn updated(&self, rows: &Index, changed: Digits) -> Self {
        let (start, end) = range(changed);
        let mut shorter = (1..changed.count()).rev().map(|count| key(changed.first(count)));
        let parent = shorter.find_map(|key| rows.find(key)).and_then(covered_range);
        let whole = Entry { start, end, code: parent.map_or(DELETION, |parent| parent.code) };
        let within =
            rows.entries_from(start).take_while(|row| row.start <= end).filter_map(covered_range);
        let mut runs = Vec::new();
        flatten([whole].into_iter().chain(within), |entry| runs.push(entry));
        // These codes belong to no palette, so the tally counts the entries and does not hash them.
        Self(self.0.overlay(runs.into_iter(), &Palette::default(), Deletions::Apply).0)
    }

    /// Whether it maps every key as a map built afresh from `rows` would.
    pub(crate) fn matches(&self, rows: &Index) -> bool {
        self.0.is_navigable() && coalesced(&self.0).eq(coalesced(&Self::of(rows).0))
    }
}

/// The whole range of keys that a prefix's row covers, as an entry of the map.
fn covered_range(row: Entry) -> Option<Entry> {
    let prefix = digits(row.start)?;
    let (start, end) = range(prefix);
    Some(Entry { start, end, code: row.code << COUNT_BITS | prefix.count() as Code })
}

/// Splits nested ranges into disjoint ones, each with the code of the innermost range. An outer
/// range must come before those within it.
fn flatten(runs: impl Iterator<Item = Entry>, mut emit: impl FnMut(Entry)) {
    const END: Entry = Entry { start: u64::MAX, end: u64::MAX, code: DELETION };
    let mut open = Vec::<Entry>::new();
    let mut next_key = 0;
    for run in runs.chain([END]) {
        while let Some(&outer) = open.last() {
            let after = run.start.min(outer.end + 1);
            if next_key < after {
                emit(Entry { start: next_key, end: after - 1, code: outer.code });
                next_key = after;
            }
            if run.start <= outer.end {
                break;
            }
            open.pop();
        }
        next_key = run.start;
        open.push(run);
    }
}

/// The entries, with adjacent ones of the same code merged. An update leaves them apart.
fn coalesced(index: &Index) -> impl Iterator<Item = Entry> {
    let mut entries = index.entries().peekable();
    std::iter::from_fn(move || {
        let mut whole = entries.next()?;
        while let Some(next) =
            entries.next_if(|next| next.start == whole.end + 1 && next.code == whole.code)
        {
            whole.end = next.end;
        }
        Some(whole)
    })
}
