//! Tells a range in one cell, as in `2025550120-29`, from a hyphen within a number.

use enumd_config::{Code, Finding};
use enumd_rules::plan::{Extent, Fit};

/// The digits on the two sides of a cell's last hyphen or slash.
pub(super) struct HyphenatedCell {
    pub(super) first: String,
    pub(super) last: String,
    /// How well `first` fits as a number on its own.
    pub(super) first_fit: Fit,
    /// How well both sides fit as one number.
    pub(super) whole_fit: Fit,
}

/// Where numbers have many lengths, one cell cannot show that it is a range. But in a file of
/// ranges every end is above its start, which holds only by chance for extensions and exchange
/// codes.
#[derive(Default)]
pub(super) struct RangeDetector {
    first_likely_line: Option<u64>,
    has_counterexample: bool,
}

impl RangeDetector {
    /// Whether the cell is certainly a range. One that only may be is recorded for the warning.
    pub(super) fn is_range(&mut self, halves: &HyphenatedCell, extent: Extent, line: u64) -> bool {
        /// An abbreviated end of a range, or an exchange code, has at most this many digits.
        const MAX_TAIL_DIGITS: usize = 4;
        let HyphenatedCell { first, last, first_fit, whole_fit } = halves;
        let Some(ending) = first.len().checked_sub(last.len()).map(|at| &first[at..]) else {
            return false;
        };
        let rises = ending < last.as_str();
        let are_full_ends = rises
            && first.len() == last.len()
            && first.len() >= MAX_TAIL_DIGITS
            && first[..2] == last[..2];
        let (is_sure, is_candidate, is_likely) = match extent {
            Extent::Whole => (
                *whole_fit < Fit::Likely
                    && (are_full_ends
                        || (*first_fit >= Fit::Likely && (rises || *whole_fit == Fit::Impossible))),
                *first_fit >= Fit::Likely,
                rises && ending.ends_with('0') && last.ends_with('9'),
            ),
            Extent::Prefix => (
                are_full_ends,
                true,
                rises && (first.len() > last.len() || first[..1] == last[..1]),
            ),
        };
        if is_candidate && last.len() <= MAX_TAIL_DIGITS {
            self.has_counterexample |= !is_likely;
            self.first_likely_line = self.first_likely_line.or(is_likely.then_some(line));
        }
        is_sure
    }

    pub(super) fn warning(&self) -> Option<Finding> {
        let line = self.first_likely_line.filter(|_| !self.has_counterexample)?;
        Some(Code::RangeInCell.with(format!(
            "line {line} may have a range in one cell, and was read as one run of digits; if it is a range, put its \
             ends in two columns, and name them with --columns start=,end="
        )))
    }
}
