//! The result of reading a feed, and the final decision on whether it may be loaded.

use std::fmt;

use enumd_config::{Code, Finding, Time, Waivers};
use enumd_numbers::{Change, Collisions, Difference, Impact, Timed};

use crate::checks::routes::RouteCheck;
use crate::error::Error;
use crate::preview::Preview;
use crate::row_error::BadRows;
use crate::text::rows;
use crate::timeline::{PastRows, ReplacedRow};

/// The settings that decide whether a feed that was read may be loaded.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadPolicy {
    pub replace: bool,
    /// The findings that neither warn nor refuse.
    pub waived: Waivers,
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
    pub warnings: Vec<Finding>,
    /// `None` if the file has no column of dates.
    pub(super) past: Option<PastRows>,
    pub preview: Preview,
    pub(super) route_check: RouteCheck,
    /// The rows are actions, so that a number may well come twice.
    pub(super) is_log: bool,
    collisions: Option<Collisions>,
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
    /// The earliest and the latest start of the rows that are in force, if any has one.
    pub fn starts_ms(&self) -> Option<(u64, u64)> {
        self.past.as_ref()?.starts_ms
    }

    /// The rows whose end has passed.
    pub fn ended(&self) -> impl Iterator<Item = Change> {
        self.past.iter().flat_map(PastRows::ended)
    }

    pub fn has_dates(&self) -> bool {
        !self.timed.is_empty() || self.starts_ms().is_some() || self.ended().next().is_some()
    }

    /// Adds the cards' own warnings, and one if the file is older than a row that it replaces.
    pub fn note_review(
        &mut self,
        warnings: Vec<Finding>,
        replaced: &[ReplacedRow],
    ) -> Result<(), Error> {
        self.warnings.extend(warnings);
        if let Some(past) = &mut self.past {
            self.warnings.extend(past.check_age(replaced)?);
        }
        Ok(())
    }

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

    /// Takes account of rows that override each other. Once the file's dates are resolved, this does
    /// nothing, since a row with a later date rightly overrides another.
    pub fn note_collisions(&mut self, more: Option<Collisions>) {
        if let Some(more) = more.filter(|_| self.past.is_none()) {
            self.collisions.get_or_insert(Collisions { count: 0, ..more }).count += more.count;
        }
    }

    fn collision_warning(&self) -> Option<Finding> {
        let Collisions { count, example: Difference { target, old, new } } = self.collisions?;
        let (old, new) = old.zip(new).filter(|_| !self.is_log || 2 * count > self.rows)?;
        Some(Code::CollidingRows.with(format!(
            "the file gives {target} different routes, {old} and then {new}, and only the last counts ({} overridden \
             in all); if another column tells the rows apart, name it with --columns, as in prefix=A+B or \
             start=A,end=B, or pick the rows with --where",
            rows(count)
        )))
    }

    /// Adds the warnings that depend on the stored routes, drops those that are waived, and fails if
    /// the feed must not be loaded. `impact` is `None` if the cards cannot compute it.
    pub fn check_impact(
        &mut self,
        impact: Option<&Impact>,
        policy: LoadPolicy,
    ) -> Result<(), Error> {
        self.preview.sample = impact.map(|impact| impact.sample.clone());
        let impact = impact.cloned().unwrap_or_default();
        let mut refusals = Vec::new();
        match self.route_check.check_erasures(&impact, self.rows + self.timed.len() as u64) {
            Ok(warning) => self.warnings.extend(warning),
            Err(refusal) => refusals.push(refusal),
        }
        if policy.replace && 2 * impact.rerouted > impact.routed {
            refusals.push(Code::ChangesMostRoutes.with(format!(
                "the replacement would change or erase most routes, {} of {}, as a wrong column would; check it \
                 with --dry-run and, if that is meant, add --force",
                impact.rerouted, impact.routed
            )));
        }
        self.warnings.extend(self.collision_warning());
        self.warnings.extend(self.route_check.national_rn.take().filter(|_| !policy.national_rns));
        if let Some(Difference { target, old: Some(old), new: Some(new) }) = impact.lost_zeros {
            self.warnings.push(Code::RnLostZeros.with(format!(
                "{target} is given {new}, where the database has {old}, so a spreadsheet may have taken the \
                 leading zeros; export the file again with the column formatted as text"
            )));
        }
        if let Some(Difference { target, old: Some(old), .. }) = impact.overridden {
            self.warnings.push(Code::OverriddenBlock.with(format!(
                "the block {target} has no effect, as its one number keeps its own row, {old}; delete that row, or \
                 give the number in a column of numbers"
            )));
        }
        let stands = |finding: &Finding| !policy.waived.has(finding.code);
        self.warnings.retain(stands);
        if let Some(refusal) = refusals.into_iter().find(stands) {
            Err(Error::Misread(refusal))
        } else if policy.strict && !self.warnings.is_empty() {
            Err(Error::Strict(std::mem::take(&mut self.warnings)))
        } else {
            Ok(())
        }
    }
}
