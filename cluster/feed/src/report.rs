//! What came of a feed's rows.

use std::fmt;

use enumd_config::Time;
use enumd_numbers::{Difference, Impact, Timed};

use crate::checks::routes::Routing;
use crate::error::Error;
use crate::preview::Preview;
use crate::row_error::BadRows;

/// The terms on which a feed is loaded.
#[derive(Clone, Copy, Debug, Default)]
pub struct Terms {
    pub replace: bool,
    pub force: bool,
    /// A warning refuses the feed.
    pub strict: bool,
    /// The system's answers say of which country a routing number is.
    pub national_rns: bool,
}

/// A feed that was read. It displays as lines for the user, or as nothing if all is plain.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The changes that the sink was given.
    pub rows: u64,
    /// The changes that are to come, in the order of their times.
    pub timed: Vec<Timed>,
    pub skipped: BadRows,
    /// What the user may not expect, and is no cause for doubt.
    pub notes: Vec<String>,
    /// Signs that the feed was misread, each with its remedy.
    pub warnings: Vec<String>,
    pub preview: Preview,
    pub(super) routing: Routing,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let notes = self.notes.iter().map(|note| format!("note: {note}"));
        let warnings = self.warnings.iter().map(|warning| format!("warning: {warning}"));
        let skipped = (self.skipped.count > 0).then(|| format!("left out {}", self.skipped));
        f.write_str(&notes.chain(skipped).chain(warnings).collect::<Vec<_>>().join("\n"))
    }
}

impl Report {
    /// Notes what the feed schedules, and the `pending` changes that its numbers have already.
    pub fn note_schedule(&mut self, pending: u64) {
        if let Some(first) = self.timed.first() {
            let (count, first) = (self.timed.len(), Time::from_ms(first.at_ms));
            self.notes.push(format!("changes for later, which `enumd numbers pending` lists: {count}, the first at {first}"));
        }
        if pending > 0 {
            self.notes.push(format!(
                "changes that were pending for the file's numbers already: {pending}"
            ));
        }
    }

    /// Adds the warnings that depend on what the cards hold, and says whether the feed may be loaded.
    /// There is no `impact` if the cards cannot tell it.
    pub fn weigh(&mut self, impact: Option<&Impact>, terms: Terms) -> Result<(), Error> {
        self.preview.sample = impact.map(|impact| impact.sample.clone());
        let impact = impact.cloned().unwrap_or_default();
        self.warnings.extend(self.routing.judge_absence(impact.erased, terms.force)?);
        self.warnings.extend(self.routing.national_rn.take().filter(|_| !terms.national_rns));
        if let Some(Difference { target, old: Some(old), new: Some(new) }) = impact.lost_zeros {
            self.warnings.push(format!(
                "{target} is given {new}, where the database has {old}, so a spreadsheet may have taken the \
                 leading zeros; export the file again with the column formatted as text"
            ));
        }
        if let Some(Difference { target, old: Some(old), .. }) = impact.overridden {
            self.warnings.push(format!(
                "the block {target} has no effect, as its one number keeps its own row, {old}; delete that row, or \
                 give the number in a column of numbers"
            ));
        }
        if terms.replace && !terms.force && 2 * impact.rerouted > impact.routed {
            return Err(Error::Misread(format!(
                "the replacement would change or erase most routes, {} of {}, as a wrong column would; check it \
                 with --dry-run and, if that is meant, add --force",
                impact.rerouted, impact.routed
            )));
        }
        if terms.strict && !self.warnings.is_empty() {
            return Err(Error::Doubted(std::mem::take(&mut self.warnings)));
        }
        Ok(())
    }
}
