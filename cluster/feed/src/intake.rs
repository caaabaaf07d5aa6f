//! Takes the rows of a feed in any form: passes the good ones on, collects the bad ones, and shows
//! them to the checks that judge the file as a whole.

use std::io;

use enumd_numbers::{Change, Target};

use crate::checks::blocks::Blocks;
use crate::checks::lengths::Lengths;
use crate::checks::routes::Routing;
use crate::error::Error;
use crate::options::Options;
use crate::period::{ByReading, Period};
use crate::preview::Preview;
use crate::report::Report;
use crate::row_error::{BadRow, MOST_SHOWN, SHOWN_WHEN_REFUSED};
use crate::timeline::{DateAmbiguity, Standing, Timeline};

pub(super) struct Intake<'a> {
    sink: &'a mut dyn FnMut(Change) -> io::Result<()>,
    options: &'a Options,
    report: Report,
    pub(super) lengths: Lengths,
    blocks: Blocks,
    /// The rows that have dates, once there is one.
    timeline: Option<Timeline>,
    pub(super) date_doubts: DateAmbiguity,
    good_rows: u64,
    /// The file is the database's own export, so its rows are as they were accepted once.
    pub(super) is_export: bool,
}

impl<'a> Intake<'a> {
    pub(super) fn new(
        sink: &'a mut dyn FnMut(Change) -> io::Result<()>,
        options: &'a Options,
    ) -> Self {
        let (report, lengths, blocks, timeline, date_doubts, good_rows) = Default::default();
        Self {
            sink,
            options,
            report,
            lengths,
            blocks,
            timeline,
            date_doubts,
            good_rows,
            is_export: false,
        }
    }

    /// Whether bad rows refuse the feed. The rest is then read only to count them.
    pub(super) fn is_refused(&self) -> bool {
        self.report.skipped.count > 0 && !self.options.skip_bad
    }

    /// `written` is the row as the file has it. `periods` are the two readings of its dates.
    #[inline]
    pub(super) fn good(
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
        self.report.preview.show(change, periods, line, written);
        self.report.routing.note(change, line);
        self.lengths.note(change.target, line);
        match periods {
            Some(periods) => self.timeline.get_or_insert_default().push(change, line, periods),
            None => {
                self.report.routing.note_prefix(change, line);
                self.pass_on(change, line)
            }
        }
    }

    #[inline]
    fn pass_on(&mut self, change: Change, line: u64) -> Result<(), Error> {
        self.report.rows += 1;
        if let Target::Block(block) = change.target {
            self.blocks.push(block, change.record, line)?;
            if self.options.narrowest_wins {
                return Ok(());
            }
        }
        (self.sink)(change).map_err(Error::Sink)
    }

    pub(super) fn bad(&mut self, describe: impl FnOnce() -> BadRow) {
        let shown = if self.options.skip_bad { MOST_SHOWN } else { SHOWN_WHEN_REFUSED };
        self.report.skipped.push(shown, describe);
    }

    pub(super) fn unknown_operator(&mut self, name: &[u8], describe: impl FnOnce() -> BadRow) {
        self.report.skipped.push_operator(name, describe);
    }

    pub(super) fn note(&mut self, note: String) {
        self.report.notes.push(note);
    }

    pub(super) fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        self.report.warnings.extend(warnings);
    }

    pub(super) fn preview(&mut self) -> &mut Preview {
        &mut self.report.preview
    }

    pub(super) fn routing(&mut self) -> &mut Routing {
        &mut self.report.routing
    }

    fn resolve_dates(&mut self) -> Result<(), Error> {
        let Some((timeline, now_ms)) = self.timeline.take().zip(self.options.now_ms) else {
            return Ok(());
        };
        let (doubts, narrowest_wins) =
            (std::mem::take(&mut self.date_doubts), self.options.narrowest_wins);
        let take = |standing, change, line| match standing {
            Standing::Current => self.pass_on(change, line),
            Standing::Coming => {
                self.report.routing.note(change, line);
                Ok(())
            }
        };
        let outcome = timeline.finish(&doubts, now_ms, narrowest_wins, take)?;
        self.report.notes.extend(outcome.note());
        self.report.warnings.extend(outcome.warning());
        (self.report.preview.reading, self.report.timed) = (outcome.reading, outcome.timed);
        Ok(())
    }

    /// With no good row at all, the flags are wrong rather than the rows, so skipping is no help.
    pub(super) fn finish(mut self) -> Result<Report, Error> {
        if self.is_refused() || (self.good_rows == 0 && self.report.skipped.count > 0) {
            self.report.skipped.first.truncate(SHOWN_WHEN_REFUSED);
            return Err(Error::BadRows(self.report.skipped));
        }
        if !self.is_export && !self.options.any_length {
            self.report.warnings.extend(self.lengths.judge(self.options.country.is_some())?);
        }
        if self.is_export || self.options.rn_prefix.is_some() {
            self.report.routing.national_rn = None;
        }
        self.report.warnings.extend(self.report.routing.repeated_prefix.take());
        self.resolve_dates()?;
        if self.options.narrowest_wins {
            self.blocks.widest_first()?.try_for_each(self.sink).map_err(Error::Sink)?;
        } else {
            self.report.warnings.extend(self.blocks.hidden()?);
        }
        self.report.preview.counts = self.lengths.counts();
        Ok(self.report)
    }
}
