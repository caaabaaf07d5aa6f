//! What came of a run.

use std::time::Duration;

use hdrhistogram::Histogram;

/// Once a run is over, each query that was sent is answered, refused or lost.
#[derive(Clone, Debug)]
pub struct Report {
    pub sent: u64,
    /// With NOERROR or NXDOMAIN.
    pub answered: u64,
    /// With any other code.
    pub refused: u64,
    pub lost: u64,
    /// Second replies to a query.
    pub duplicates: u64,
    /// Replies to no query that is remembered, such as one that was given up as lost.
    pub strays: u64,
    /// Answers whose content was judged, and those of them that were wrong.
    pub checked: u64,
    pub wrong: u64,
    /// How long queries were sent for.
    pub elapsed: Duration,
    delays: Histogram<u64>,
}

impl Report {
    pub(super) fn new() -> Self {
        let (sent, answered, refused, lost, duplicates, strays, checked, wrong, elapsed) =
            Default::default();
        let delays = Histogram::new(2).expect("a histogram takes two significant digits");
        Self { sent, answered, refused, lost, duplicates, strays, checked, wrong, elapsed, delays }
    }

    pub(super) fn count_answer(&mut self, delay: Duration) {
        self.answered += 1;
        self.delays.record(delay.as_nanos() as u64).expect("the histogram grows as needed");
    }

    pub fn answers_a_second(&self) -> f64 {
        self.answered as f64 / self.elapsed.as_secs_f64().max(f64::EPSILON)
    }

    /// The delay, from a query's planned send time, within which this share of the answers came.
    pub fn delay(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.delays.value_at_quantile(quantile))
    }
}
