//! Receives the rows of a feed in any format. It passes the good ones to the sink and to the
//! whole-file checks, and collects the bad ones.

use std::io;

use enumd_config::Finding;
use enumd_numbers::{Change, Target};

use crate::checks::blocks::BlockOverlaps;
use crate::checks::counts::RowCounts;
use crate::checks::plans::PlanCheck;
use crate::error::Error;
use crate::options::Options;
use crate::period::{ByReading, Period};
use crate::report::Report;
use crate::row_error::{BadRow, MAX_LISTED, MAX_LISTED_WHEN_REFUSED};
use crate::timeline::{DateAmbiguity, RowState, Timeline};

#[derive(derive_new::new)]
pub(super) struct Intake<'a> {
    sink: &'a mut dyn FnMut(Change) -> io::Result<()>,
    options: &'a Options,
    #[new(default)]
    pub(super) report: Report,
    #[new(default)]
    pub(super) plan_check: PlanCheck,
    #[new(default)]
    counts: RowCounts,
    #[new(default)]
    blocks: BlockOverlaps,
    /// The rows that have dates, once there is one.
    #[new(default)]
    timeline: Option<Timeline>,
    #[new(default)]
    pub(super) date_ambiguity: DateAmbiguity,
    #[new(default)]
    good_rows: u64,
    /// The file is an enumd export. Its rows were accepted once, so the plausibility checks are
    /// skipped.
    #[new(default)]
    pub(super) is_export: bool,
}

impl Intake<'_> {
    /// Whether a bad row has already refused the feed. The rest is then read only to count bad
    /// rows.
    pub(super) fn is_refused(&self) -> bool {
        self.report.skipped.count > 0 && !self.options.skip_bad
    }

    /// `written` is the row's text in the file. `periods` is `None` if the file has no dates.
    #[inline]
    pub(super) fn accept(
        &mut self,
        change: Change,
        periods: Option<ByReading<Period>>,
        line: u64,
        written: &[u8],
    ) -> Result<(), Error> {
        if self.is_refused() {
            return Ok(());
        }
        self.good_rows += 1;
        self.report.preview.add_row(change, periods, line, written);
        self.report.route_check.note(change, line);
        self.plan_check.note(change.target, line);
        self.counts.add(change.target);
        match periods {
            Some(periods) => self.timeline.get_or_insert_default().push(change, line, periods),
            None => self.send_to_sink(change, line),
        }
    }

    #[inline]
    fn send_to_sink(&mut self, change: Change, line: u64) -> Result<(), Error> {
        self.report.rows += 1;
        if let Target::Block(block) = change.target {
            self.blocks.push(block, change.record, line)?;
            if self.options.narrowest_wins {
                return Ok(());
            }
        }
        (self.sink)(change).map_err(Error::Sink)
    }

    pub(super) fn reject(&mut self, describe: impl FnOnce() -> BadRow) {
        let max_listed = if self.options.skip_bad { MAX_LISTED } else { MAX_LISTED_WHEN_REFUSED };
        self.report.skipped.push(max_listed, describe);
    }

    pub(super) fn note(&mut self, note: String) {
        self.report.notes.push(note);
    }

    pub(super) fn warn(&mut self, warnings: impl IntoIterator<Item = Finding>) {
        self.report.warnings.extend(warnings);
    }

    /// Passes on the dated rows that are in force, and puts the future changes in the report.
    fn resolve_dates(&mut self) -> Result<(), Error> {
        let Some((timeline, now_ms)) = self.timeline.take().zip(self.options.now_ms) else {
            return Ok(());
        };
        let ambiguity = std::mem::take(&mut self.date_ambiguity);
        let narrowest_wins = self.options.narrowest_wins;
        let take = |state, change, line| match state {
            RowState::Current => self.send_to_sink(change, line),
            RowState::Future => {
                self.report.route_check.note(change, line);
                Ok(())
            }
        };
        let summary = timeline.finish(&ambiguity, now_ms, narrowest_wins, take)?;
        self.report.notes.extend(summary.note());
        self.report.warnings.extend(summary.warning());
        self.report.preview.reading = summary.reading;
        self.report.timed = summary.timed;
        self.report.note_collisions(summary.collisions);
        self.report.past = Some(summary.past);
        Ok(())
    }

    /// Runs the whole-file checks. A file with only bad rows is refused even with `--skip-bad`,
    /// because the flags are then more likely wrong than the rows.
    pub(super) fn finish(mut self) -> Result<Report, Error> {
        if self.is_refused() || (self.good_rows == 0 && self.report.skipped.count > 0) {
            self.report.skipped.first.truncate(MAX_LISTED_WHEN_REFUSED);
            return Err(Error::BadRows(self.report.skipped));
        }
        if !self.is_export && !self.options.any_length {
            for doubt in self.plan_check.doubts(self.options.country.is_some()) {
                if doubt.refuses && !self.options.waived.has(doubt.finding.code) {
                    return Err(Error::Misread(doubt.finding));
                }
                self.report.warnings.push(doubt.finding);
            }
        }
        if self.is_export || self.options.rn_prefix.is_some() {
            self.report.route_check.national_rn = None;
        }
        self.resolve_dates()?;
        let (hidden, collisions) = self.blocks.check()?;
        self.report.note_collisions(collisions);
        if self.options.narrowest_wins {
            self.blocks.widest_first()?.try_for_each(self.sink).map_err(Error::Sink)?;
        } else {
            self.report.warnings.extend(hidden);
        }
        self.report.preview.counts = self.counts.largest_first();
        Ok(self.report)
    }
}
