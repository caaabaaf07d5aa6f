//! Printing results.

use std::time::Duration;

/// Prints a Markdown table. The heading and each row are cells with ` | ` between.
pub(crate) fn print(heading: &str, rows: impl IntoIterator<Item = String>) {
    println!("| {heading} |\n{}|", "|---".repeat(heading.split(" | ").count()));
    rows.into_iter().for_each(|row| println!("| {row} |"));
    println!();
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    spread(values).median
}

pub(crate) struct Spread {
    pub min: f64,
    pub median: f64,
    pub max: f64,
}

pub(crate) fn spread(values: impl IntoIterator<Item = f64>) -> Spread {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    Spread { min: values[0], median: values[values.len() / 2], max: values[values.len() - 1] }
}

pub(crate) fn percentiles<const N: usize>(
    mut times: Vec<Duration>,
    percents: [usize; N],
) -> [Duration; N] {
    times.sort();
    percents.map(|percent| times[(times.len() - 1) * percent / 100])
}

pub(crate) fn micros(time: Duration) -> f64 {
    time.as_secs_f64() * 1e6
}

pub(crate) fn megabytes(bytes: u64) -> String {
    format!("{:.0} MB", bytes as f64 / 1e6)
}
