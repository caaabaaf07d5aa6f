//! Tells a range in one cell, as in `2025550120-29`, from a hyphen within a number.

use enumd_rules::plan::{Extent, Fit};

/// The digits on the two sides of a cell's last hyphen or slash.
pub(super) struct Halves {
    pub(super) first: String,
    pub(super) last: String,
    /// How well the first half fits as a number on its own, and both together.
    pub(super) head: Fit,
    pub(super) whole: Fit,
}

/// Where numbers have many lengths, one cell cannot show that it is a range. But ranges all rise,
/// and extensions and exchange codes do so only by chance.
#[derive(Default)]
pub(super) struct Ranges {
    first_rising: Option<u64>,
    has_other: bool,
}

impl Ranges {
    /// Whether the cell is surely a range. One that only may be is noted.
    pub(super) fn judge(&mut self, halves: &Halves, extent: Extent, line: u64) -> bool {
        /// Longer than an abridged end, and than an exchange code.
        const LONGEST_TAIL: usize = 4;
        let Halves { first, last, head, whole } = halves;
        let Some(ending) = first.len().checked_sub(last.len()).map(|at| &first[at..]) else {
            return false;
        };
        let rises = ending < last.as_str();
        let are_full_ends = rises
            && first.len() == last.len()
            && first.len() >= LONGEST_TAIL
            && first[..2] == last[..2];
        let (is_sure, is_candidate, is_likely) = match extent {
            Extent::Whole => (
                *whole < Fit::Likely
                    && (are_full_ends
                        || (*head >= Fit::Likely && (rises || *whole == Fit::Impossible))),
                *head >= Fit::Likely,
                rises && ending.ends_with('0') && last.ends_with('9'),
            ),
            Extent::Prefix => (
                are_full_ends,
                true,
                rises && (first.len() > last.len() || first[..1] == last[..1]),
            ),
        };
        if is_candidate && last.len() <= LONGEST_TAIL {
            self.has_other |= !is_likely;
            self.first_rising = self.first_rising.or(is_likely.then_some(line));
        }
        is_sure
    }

    pub(super) fn warning(&self) -> Option<String> {
        let line = self.first_rising.filter(|_| !self.has_other)?;
        Some(format!(
            "line {line} may have a range in one cell, and was read as one run of digits; if it is a range, put its \
             ends in two columns, and name them with --columns start=,end="
        ))
    }
}
