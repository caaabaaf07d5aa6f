//! The retry budget: a token bucket that keeps retries of late queries from worsening an overload.

use std::time::Instant;

/// However slow the cards are, retries add at most a fifth to their load.
const EARNED_PER_QUERY: f64 = 0.2;
/// Lets a client with little traffic retry, and is a negligible load for a card.
const EARNED_PER_SECOND: f64 = 20.0;
/// The bucket's size. It covers a 25 ms stall at 20,000 queries a second.
const CAPACITY: f64 = 500.0;

pub(super) struct RetryBudget {
    retries: f64,
    refilled_at: Instant,
}

impl RetryBudget {
    pub(super) fn new(now: Instant) -> Self {
        Self { retries: CAPACITY, refilled_at: now }
    }

    pub(super) fn count_query(&mut self) {
        self.earn(EARNED_PER_QUERY);
    }

    /// Takes one retry from the budget. Returns false if there is none left.
    pub(super) fn try_spend(&mut self, now: Instant) -> bool {
        self.earn((now - self.refilled_at).as_secs_f64() * EARNED_PER_SECOND);
        self.refilled_at = now;
        let affordable = self.retries >= 1.0;
        if affordable {
            self.retries -= 1.0;
        }
        affordable
    }

    fn earn(&mut self, retries: f64) {
        self.retries = (self.retries + retries).min(CAPACITY);
    }
}
