//! How a feed was read, for a person to judge before it is loaded.

use std::fmt;

use enumd_config::Time;
use enumd_numbers::{Change, Difference, Record};

use crate::period::{ByReading, DateReading, Period};
use crate::text;
use crate::text::rows;

/// Enough to see that the columns are right.
const SAMPLE_ROWS: usize = 5;
/// A national feed has only a few combinations of country and length. Any beyond this are summed.
const MAX_LISTED_COUNTS: usize = 12;
const MAX_ROW_CHARS: usize = 200;

#[derive(Debug, Default)]
pub struct Preview {
    /// The kind of file, its encoding and its separator.
    pub(super) format: String,
    /// Each field with its columns, and then the columns that were ignored.
    pub(super) fields: Vec<(&'static str, String)>,
    first_rows: Vec<SampleRow>,
    /// How the file's ambiguous dates were read.
    pub(super) reading: DateReading,
    /// Rows that `--where` or `--actions` left out.
    pub(super) left_out: u64,
    /// The count of rows for each country and length, the largest first.
    pub(super) counts: Vec<(String, u64)>,
    /// A sample of the changes to stored routes, once the cards have computed it.
    pub sample: Option<Vec<Difference>>,
}

#[derive(Debug)]
struct SampleRow {
    line: u64,
    written: String,
    change: Change,
    periods: Option<ByReading<Period>>,
}

impl Preview {
    #[inline]
    pub(super) fn add_row(
        &mut self,
        change: Change,
        periods: Option<ByReading<Period>>,
        line: u64,
        written: &[u8],
    ) {
        if self.first_rows.len() < SAMPLE_ROWS {
            let written = text::display_up_to(written, MAX_ROW_CHARS);
            self.first_rows.push(SampleRow { line, written, change, periods });
        }
    }
}

fn describe_route(record: Option<Record>, absent: &str) -> String {
    record.map_or(absent.into(), |record| record.to_string())
}

fn describe_period(Period { from_ms, until_ms }: Period) -> String {
    let ends = [("from", from_ms), ("until", until_ms)].into_iter();
    let given = ends.filter(|(_, at_ms)| (1..u64::MAX).contains(at_ms));
    given.map(|(word, at_ms)| format!(", {word} {}", Time::from_ms(at_ms))).collect()
}

impl fmt::Display for Preview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Read as {}", self.format)?;
        self.fields
            .iter()
            .try_for_each(|(field, columns)| writeln!(f, "  {field:<12}{columns}"))?;
        writeln!(f, "First rows, as written and as understood")?;
        for SampleRow { line, written, change: Change { target, record }, periods } in
            &self.first_rows
        {
            let label = format!("line {line}");
            let noun = target.noun();
            writeln!(
                f,
                "  {label:<12}{written}\n  {:<12}{noun} {target}: {}{}",
                "",
                describe_route(*record, "delete"),
                periods.map(|periods| describe_period(periods[self.reading])).unwrap_or_default()
            )?;
        }
        writeln!(f, "Rows by country and length, which counts the country code")?;
        let (listed, rest) = self.counts.split_at(self.counts.len().min(MAX_LISTED_COUNTS));
        listed.iter().try_for_each(|(what, count)| writeln!(f, "  {what}: {}", rows(*count)))?;
        if !rest.is_empty() {
            writeln!(f, "  others: {}", rows(rest.iter().map(|(_, count)| count).sum()))?;
        }
        if self.left_out > 0 {
            writeln!(f, "  left out by --where or --actions: {}", rows(self.left_out))?;
        }
        let Some(sample) = &self.sample else { return Ok(()) };
        let heading = if sample.is_empty() { "No route changes" } else { "Some of the changes" };
        writeln!(f, "{heading}")?;
        for Difference { target, old, new } in sample {
            let old = describe_route(*old, "no row");
            let new = describe_route(*new, "deleted");
            writeln!(f, "  {target}: {old} -> {new}")?;
        }
        Ok(())
    }
}
