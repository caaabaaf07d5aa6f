//! The result of reading a feed, and the final decision on whether it may be loaded.

use std::fmt;

use enumd_config::Time;
use enumd_numbers::{Difference, Impact, Timed};

use crate::checks::routes::RouteCheck;
use crate::error::Error;
use crate::preview::Preview;
use crate::row_error::BadRows;

/// The settings that decide whether a feed that was read may be loaded.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadPolicy {
    pub replace: bool,
    pub force: bool,
    /// A warning refuses the feed.
    pub strict: bool,
    /// `rncontext` is on: answers name a routing number's country, so national ones need no
    /// warning.
    pub national_rns: bool,
}

/// The result of reading a feed. It displays as the notes, skipped rows and warnings, if any.
#[derive(Debug, Default)]
pub struct Report {
    /// How many changes the sink was given.
    pub rows: u64,
    /// The changes with a future date, in the order of their times.
    pub timed: Vec<Timed>,
    pub skipped: BadRows,
    /// Facts that the user may not expect, but which do not suggest a mistake.
    pub notes: Vec<String>,
    /// Signs that the feed was misread, each with its remedy.
    pub warnings: Vec<String>,
    pub preview: Preview,
    pub(super) route_check: RouteCheck,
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
    /// Adds notes on what the feed schedules, and on the changes already `pending` for its numbers.
    pub fn note_schedule(&mut self, pending: u64) {
        if let Some(first) = self.timed.first() {
            let count = self.timed.len();
            let first = Time::from_ms(first.at_ms);
            self.notes.push(format!("changes for later, which `enumd numbers pending` lists: {count}, the first at {first}"));
        }
        if pending > 0 {
            self.notes.push(format!(
                "changes that were pending for the file's numbers already: {pending}"
            ));
        }
    }

    /// Adds the warnings that depend on the stored routes, and fails if the feed must not be
    /// loaded. `impact` is `None` if the cards cannot compute it.
    pub fn check_impact(
        &mut self,
        impact: Option<&Impact>,
        policy: LoadPolicy,
    ) -> Result<(), Error> {
        self.preview.sample = impact.map(|impact| impact.sample.clone());
        let impact = impact.cloned().unwrap_or_default();
        self.warnings.extend(self.route_check.check_missing_routes(impact.erased, policy.force)?);
        self.warnings.extend(self.route_check.national_rn.take().filter(|_| !policy.national_rns));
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
        if policy.replace && !policy.force && 2 * impact.rerouted > impact.routed {
            return Err(Error::Misread(format!(
                "the replacement would change or erase most routes, {} of {}, as a wrong column would; check it \
                 with --dry-run and, if that is meant, add --force",
                impact.rerouted, impact.routed
            )));
        }
        if policy.strict && !self.warnings.is_empty() {
            return Err(Error::Strict(std::mem::take(&mut self.warnings)));
        }
        Ok(())
    }
}
