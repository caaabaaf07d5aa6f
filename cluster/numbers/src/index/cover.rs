//! Nested prefixes, flattened so that the longest one of a number is found in one search.
//!
//! Digits are keyed as they sort in a dictionary: padded with zeros to 15 places, and then by their
//! count. All that begins with a prefix is then one range of keys, and the ranges nest.

use enumd_config::{Digits, Number};

use super::{Builder, Deletions, Entry, Index, Tally};
use crate::palette::{Code, DELETION, Palette};

/// A count of digits takes the low bits of a key, and of a code in the cover.
const COUNT_BITS: u32 = 4;
const COUNT_MASK: u64 = (1 << COUNT_BITS) - 1;

#[inline]
pub(crate) fn key(digits: Digits) -> u64 {
    let padded = digits.value() * Digits::POWERS[Number::MAX_DIGITS - digits.count()];
    padded << COUNT_BITS | digits.count() as u64
}

/// The digits that have this key, if any do.
pub(crate) fn digits(of_key: u64) -> Option<Digits> {
    let padding = Digits::POWERS[Number::MAX_DIGITS - (of_key & COUNT_MASK) as usize];
    Digits::from_value((of_key >> COUNT_BITS) / padding).filter(|digits| key(*digits) == of_key)
}

/// The first and the last key of what begins with `prefix`.
pub(crate) fn range(prefix: Digits) -> (u64, u64) {
    let size = Digits::POWERS[Number::MAX_DIGITS - prefix.count()];
    let last = (((prefix.value() + 1) * size) << COUNT_BITS) - 1;
    // Only a prefix that ends in 0 pads as fewer digits do. Any other takes the unused keys before
    // its own, so that neighbours leave no gap.
    let first =
        if prefix.value().is_multiple_of(10) { key(prefix) } else { key(prefix) & !COUNT_MASK };
    (first, last)
}

/// For each run of keys, the longest prefix that holds it: its count of digits, and its record's code.
/// It is derived from the prefixes' rows, and never stored.
#[derive(Clone, Default)]
pub(crate) struct Cover(pub(crate) Index);

impl Cover {
    pub(crate) fn of(rows: &Index) -> Self {
        let (mut builder, mut tally) = (Builder::default(), Tally::default());
        flatten(rows.entries().filter_map(run), |entry| {
            tally.deletions += 1;
            builder.push(entry);
        });
        Self(builder.finish(tally))
    }

    /// The prefix and the code that `run` gives to `digits`, which it holds.
    #[inline]
    pub(crate) fn read(run: Entry, digits: Digits) -> (Digits, Code) {
        (digits.first((u64::from(run.code) & COUNT_MASK) as usize), run.code >> COUNT_BITS)
    }

    /// This cover after the row of `changed` was set or deleted in `rows`.
    pub(crate) fn updated(&self, rows: &Index, changed: Digits) -> Self {
        let (start, end) = range(changed);
        let mut shorter = (1..changed.count()).rev().map(|count| key(changed.first(count)));
        let holder = shorter.find_map(|key| rows.find(key)).and_then(run);
        let whole = Entry { start, end, code: holder.map_or(DELETION, |holder| holder.code) };
        let within = rows.entries_from(start).take_while(|row| row.start <= end).filter_map(run);
        let mut runs = Vec::new();
        flatten([whole].into_iter().chain(within), |entry| runs.push(entry));
        // The codes here are no palette's, so the tally only counts them.
        Self(self.0.overlay(runs.into_iter(), &Palette::default(), Deletions::Apply).0)
    }

    /// Whether it gives every key what the cover of `rows` does.
    pub(crate) fn matches(&self, rows: &Index) -> bool {
        self.0.is_navigable() && joined(&self.0).eq(joined(&Self::of(rows).0))
    }
}

/// All that a prefix's row holds.
fn run(row: Entry) -> Option<Entry> {
    let prefix = digits(row.start)?;
    let (start, end) = range(prefix);
    Some(Entry { start, end, code: row.code << COUNT_BITS | prefix.count() as Code })
}

/// Cuts runs that nest, each given before those within it, into the parts where each is innermost.
fn flatten(runs: impl Iterator<Item = Entry>, mut emit: impl FnMut(Entry)) {
    const END: Entry = Entry { start: u64::MAX, end: u64::MAX, code: DELETION };
    let (mut open, mut next_key) = (Vec::<Entry>::new(), 0);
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

/// The entries, with neighbours of one code as one. An update leaves them apart.
fn joined(index: &Index) -> impl Iterator<Item = Entry> {
    let mut entries = index.entries().peekable();
    std::iter::from_fn(move || {
        let mut whole = entries.next()?;
        while let Some(next) =
            entries.next_if(|it| (it.start, it.code) == (whole.end + 1, whole.code))
        {
            whole.end = next.end;
        }
        Some(whole)
    })
}
