//! Counts a feed's rows by country and length, for the preview.

use std::cmp::Reverse;
use std::collections::HashMap;

use enumd_config::Number;
use enumd_numbers::Target;
use enumd_rules::plan::Plan;

/// Indexed by the kind of target, the value of its first three digits, and its length.
pub(crate) struct RowCounts([Vec<[u64; Number::MAX_DIGITS + 1]>; 3]);

impl Default for RowCounts {
    fn default() -> Self {
        Self(std::array::from_fn(|_| vec![Default::default(); 1000]))
    }
}

impl RowCounts {
    #[inline]
    pub(crate) fn add(&mut self, target: Target) {
        let digits = target.start();
        self.0[target.kind() as usize][digits.first(3).value() as usize][digits.count()] += 1;
    }

    /// The count of rows for each country, kind of target and length, the largest first.
    pub(crate) fn largest_first(&self) -> Vec<(String, u64)> {
        let mut counts = HashMap::<String, u64>::new();
        for (kind, by_first) in ["numbers", "blocks", "prefixes"].iter().zip(&self.0) {
            for (first, by_length) in (0..).zip(by_first) {
                let country =
                    Plan::of(first).map_or("no country".into(), |plan| format!("+{}", plan.code));
                for (length, count) in by_length.iter().enumerate().filter(|(_, count)| **count > 0)
                {
                    *counts.entry(format!("{country}, {kind} of length {length}")).or_default() +=
                        count;
                }
            }
        }
        let mut counts = Vec::from_iter(counts);
        counts.sort_by_key(|(what, count)| (Reverse(*count), what.clone()));
        counts
    }
}
