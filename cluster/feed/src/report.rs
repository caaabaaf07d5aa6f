//! What came of a feed's rows.

use std::fmt;

use enumd_config::Time;
use enumd_numbers::Timed;
use indexmap::IndexMap;

use super::Preview;
use super::checks::routes::Routing;
use super::error::Problem;
use super::values::text;

/// A refusal shows enough bad rows to see the pattern.
pub(super) const SHOWN_WHEN_REFUSED: usize = 20;

/// Rows that are left out, and operators that are missing, are listed for someone to correct, as far as
/// a few megabytes go.
pub(super) const MOST_SHOWN: usize = 10_000;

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
}

/// "1 row" or "2 rows".
pub(super) fn rows(count: u64) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}

#[derive(Clone, Debug, Default)]
pub struct BadRows {
    pub first: Vec<BadRow>,
    /// For each operator that is not known, its first row and its count of rows. They are not in `first`.
    operators: IndexMap<Vec<u8>, (BadRow, u64), foldhash::fast::RandomState>,
    pub count: u64,
}

impl BadRows {
    pub(super) fn push(&mut self, shown: usize, describe: impl FnOnce() -> BadRow) {
        self.count += 1;
        if self.first.len() < shown {
            self.first.push(describe());
        }
    }

    pub(super) fn push_operator(&mut self, name: &[u8], describe: impl FnOnce() -> BadRow) {
        /// Longer than any company's name, in any alphabet.
        const LONGEST: usize = 300;
        self.count += 1;
        let name = &name[..name.len().min(4 * LONGEST)];
        if let Some((_, count)) = self.operators.get_mut(name) {
            *count += 1;
        } else if self.operators.len() < MOST_SHOWN {
            let value = text::show_up_to(name, LONGEST).replace("\"\"", "\"");
            self.operators.insert(name.into(), (BadRow { value, ..describe() }, 1));
        }
    }
}

impl fmt::Display for BadRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bad row{}:", self.count, if self.count == 1 { "" } else { "s" })?;
        self.first.iter().try_for_each(|row| write!(f, "\n  {row}"))?;
        let mut shown = self.first.len() as u64;
        for (row, count) in self.operators.values() {
            write!(f, "\n  {row} ({})", rows(*count))?;
            shown += count;
        }
        match self.count.saturating_sub(shown) {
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
