//! How a feed was read, for a person to judge before it is loaded.

use std::fmt;

use enumd_config::Time;
use enumd_numbers::{Change, Difference, Record};

use crate::period::{ByReading, DateReading, Period};
use crate::text;
use crate::text::rows;

/// Enough to see that the columns are right.
const FIRST_ROWS: usize = 5;
/// A national feed has a few pairs of country and length. One with more than this is summed up.
const LISTED_COUNTS: usize = 12;
const LONGEST_ROW: usize = 200;

#[derive(Clone, Debug, Default)]
pub struct Preview {
    /// The kind of file, its encoding and its separator.
    pub(super) form: String,
    /// Each field with its columns, and the columns that were passed over.
    pub(super) fields: Vec<(&'static str, String)>,
    first: Vec<ShownRow>,
    /// Which of a row's two periods counts.
    pub(super) reading: DateReading,
    /// Rows that `--where` or `--actions` left out.
    pub(super) left_out: u64,
    /// The rows of each country and length, the most first.
    pub(super) counts: Vec<(String, u64)>,
    /// Some of the changes, once the cards have given them.
    pub(super) sample: Option<Vec<Difference>>,
}

#[derive(Clone, Debug)]
struct ShownRow {
    line: u64,
    written: String,
    change: Change,
    periods: Option<ByReading<Period>>,
}

impl Preview {
    #[inline]
    pub(super) fn show(
        &mut self,
        change: Change,
        periods: Option<ByReading<Period>>,
        line: u64,
        written: &[u8],
    ) {
        if self.first.len() < FIRST_ROWS {
            let written = text::show_up_to(written, LONGEST_ROW);
            self.first.push(ShownRow { line, written, change, periods });
        }
    }
}

fn route(record: Option<Record>, absent: &str) -> String {
    record.map_or(absent.into(), |record| record.to_string())
}

fn during(Period { from_ms, until_ms }: Period) -> String {
    let ends = [("from", from_ms), ("until", until_ms)].into_iter();
    let given = ends.filter(|(_, at_ms)| (1..u64::MAX).contains(at_ms));
    given.map(|(word, at_ms)| format!(", {word} {}", Time::from_ms(at_ms))).collect()
}

impl fmt::Display for Preview {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Read as {}", self.form)?;
        self.fields
            .iter()
            .try_for_each(|(field, columns)| writeln!(f, "  {field:<12}{columns}"))?;
        writeln!(f, "First rows, as written and as understood")?;
        for ShownRow { line, written, change: Change { target, record }, periods } in &self.first {
            let (place, noun) = (format!("line {line}"), target.noun());
            writeln!(
                f,
                "  {place:<12}{written}\n  {:<12}{noun} {target}: {}{}",
                "",
                route(*record, "delete"),
                periods.map(|periods| during(periods[self.reading])).unwrap_or_default()
            )?;
        }
        writeln!(f, "Rows by country and length, which counts the country code")?;
        let (listed, rest) = self.counts.split_at(self.counts.len().min(LISTED_COUNTS));
        listed.iter().try_for_each(|(what, count)| writeln!(f, "  {what}: {}", rows(*count)))?;
        if !rest.is_empty() {
            writeln!(f, "  others: {}", rows(rest.iter().map(|(_, count)| count).sum()))?;
        }
        if self.left_out > 0 {
            writeln!(f, "  left out by --where or --actions: {}", rows(self.left_out))?;
        }
        let Some(sample) = &self.sample else { return Ok(()) };
        writeln!(
            f,
            "{}",
            if sample.is_empty() { "No route changes" } else { "Some of the changes" }
        )?;
        sample.iter().try_for_each(|Difference { target, old, new }| {
            writeln!(f, "  {target}: {} -> {}", route(*old, "no row"), route(*new, "deleted"))
        })
    }
}
