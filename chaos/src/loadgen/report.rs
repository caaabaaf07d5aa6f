//! The results of a load generator's run.

use std::time::Duration;

use hdrhistogram::Histogram;

/// Once a run is over, each query that was sent is answered, refused or lost.
#[derive(Clone, Debug)]
pub struct Report {
    pub sent: u64,
    /// Queries that got NOERROR or NXDOMAIN.
    pub answered: u64,
    /// Queries that got any other code.
    pub refused: u64,
    pub lost: u64,
    /// Second replies to a query.
    pub duplicates: u64,
    /// Replies to no query that is remembered, such as one that was given up as lost.
    pub strays: u64,
    /// Answers whose content was checked.
    pub checked: u64,
    /// Checked answers that were wrong.
    pub wrong: u64,
    /// How long queries were sent for.
    pub elapsed: Duration,
    delays: Histogram<u64>,
}

impl Report {
    pub(super) fn new() -> Self {
        Self {
            sent: 0,
            answered: 0,
            refused: 0,
            lost: 0,
            duplicates: 0,
            strays: 0,
            checked: 0,
            wrong: 0,
            elapsed: Duration::ZERO,
            delays: Histogram::new(2).expect("a histogram takes two significant digits"),
        }
    }

    pub(super) fn count_answer(&mut self, delay: Duration) {
        self.answered += 1;
        self.delays.record(delay.as_nanos() as u64).expect("the histogram grows as needed");
    }

    pub fn answers_per_second(&self) -> f64 {
        self.answered as f64 / self.elapsed.as_secs_f64().max(f64::EPSILON)
    }

    /// The delay, from a query's planned send time, within which this share of the answers came.
    pub fn delay(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.delays.value_at_quantile(quantile))
    }
}
