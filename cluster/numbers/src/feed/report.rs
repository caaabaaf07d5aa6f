//! What came of a feed's rows.

use std::{fmt, io};

use super::error::{Error, Problem};
use super::values::text;
use crate::Change;

/// A refusal shows enough bad rows to see the pattern.
const SHOWN_WHEN_REFUSED: usize = 20;

/// Rows that are left out are listed for someone to correct, as far as a few megabytes go.
const SHOWN_WHEN_SKIPPED: usize = 10_000;

/// A feed that was read. It displays as lines for the user, or as nothing if all is plain.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The changes that the sink was given.
    pub rows: u64,
    pub skipped: BadRows,
    /// What the user may not expect of the way that the feed was read.
    pub notices: Vec<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let notices = self.notices.iter().map(|notice| format!("note: {notice}"));
        let skipped = (self.skipped.count > 0).then(|| format!("left out {}", self.skipped));
        f.write_str(&notices.chain(skipped).collect::<Vec<_>>().join("\n"))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BadRows {
    pub first: Vec<BadRow>,
    pub count: u64,
}

impl fmt::Display for BadRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bad row{}:", self.count, if self.count == 1 { "" } else { "s" })?;
        self.first.iter().try_for_each(|row| write!(f, "\n  {row}"))?;
        match self.count.saturating_sub(self.first.len() as u64) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BadRow {
    /// From 1. In a workbook it is the sheet's row.
    pub line: u64,
    /// Its position and header, or a PDBI parameter. `None` if the fault is the whole row's.
    pub column: Option<String>,
    /// Cut short if it is long, with control characters escaped.
    pub value: String,
    /// What is wrong, and the remedy.
    pub problem: String,
}

impl BadRow {
    pub(super) fn new(line: u64, column: Option<String>, value: &[u8], problem: &Problem) -> Self {
        Self { line, column, value: text::show(value), problem: problem.to_string() }
    }
}

impl fmt::Display for BadRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        self.column.iter().try_for_each(|column| write!(f, ", {column}"))?;
        write!(f, ", \"{}\": {}", self.value, self.problem)
    }
}

/// Passes good rows on and collects bad ones.
pub(super) struct RowCollector<'a> {
    sink: &'a mut dyn FnMut(Change) -> io::Result<()>,
    skip_bad: bool,
    report: Report,
}

impl<'a> RowCollector<'a> {
    pub(super) fn new(sink: &'a mut dyn FnMut(Change) -> io::Result<()>, skip_bad: bool) -> Self {
        Self { sink, skip_bad, report: Report::default() }
    }

    /// Whether bad rows refuse the feed. The rest is then read only to count them.
    pub(super) fn is_refused(&self) -> bool {
        self.report.skipped.count > 0 && !self.skip_bad
    }

    #[inline]
    pub(super) fn good(&mut self, change: Change) -> Result<(), Error> {
        if self.is_refused() {
            return Ok(());
        }
        self.report.rows += 1;
        (self.sink)(change).map_err(Error::Sink)
    }

    pub(super) fn bad(&mut self, describe: impl FnOnce() -> BadRow) {
        let shown = if self.skip_bad { SHOWN_WHEN_SKIPPED } else { SHOWN_WHEN_REFUSED };
        let bad = &mut self.report.skipped;
        bad.count += 1;
        if bad.first.len() < shown {
            bad.first.push(describe());
        }
    }

    pub(super) fn notice(&mut self, notice: String) {
        self.report.notices.push(notice);
    }

    /// With no good row at all, the flags are wrong rather than the rows, so skipping is no help.
    pub(super) fn finish(mut self) -> Result<Report, Error> {
        if self.is_refused() || (self.report.rows == 0 && self.report.skipped.count > 0) {
            self.report.skipped.first.truncate(SHOWN_WHEN_REFUSED);
            return Err(Error::BadRows(self.report.skipped));
        }
        Ok(self.report)
    }
}
