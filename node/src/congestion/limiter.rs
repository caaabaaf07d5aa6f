//! Flow control: one token bucket for all of a card's lanes, taken from a batch at a time.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use enumd_config::tables::Options;

/// Time is counted in sixteenths of a nanosecond, which keeps the highest rate exact to 0.1% and
/// lasts 36 years.
const TICKS_PER_SECOND: u64 = 16_000_000_000;
/// With congestion notices on, one of this many discarded queries gets a reply.
const DISCARDS_PER_NOTICE: u64 = 100;

#[derive(Default)]
pub(crate) struct RateLimiter {
    /// When the bucket will be full again, in ticks. It holds one second's queries.
    full_at: AtomicU64,
    discards: AtomicU64,
}

impl RateLimiter {
    /// How many of `wanted` queries may be answered `now`, a time since any fixed start.
    #[inline]
    pub(crate) fn take(&self, wanted: usize, options: &Options, now: Duration) -> usize {
        let now = now.as_nanos() as u64 * (TICKS_PER_SECOND / 1_000_000_000);
        let cost = TICKS_PER_SECOND / u64::from(options.card_rate.max(1));
        let mut granted = 0;
        let charge = |full_at: u64| {
            let from = full_at.max(now);
            granted = ((now + TICKS_PER_SECOND).saturating_sub(from) / cost).min(wanted as u64);
            (granted > 0).then_some(from + granted * cost)
        };
        self.full_at.fetch_update(Relaxed, Relaxed, charge).map_or(0, |_| granted as usize)
    }

    /// Counts a discard, and returns whether the client is to be told of this one.
    pub(crate) fn notice_is_due(&self, options: &Options) -> bool {
        options.congestion_notices
            && (self.discards.fetch_add(1, Relaxed) + 1).is_multiple_of(DISCARDS_PER_NOTICE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options() -> Options {
        Options { card_rate: 4000, congestion_notices: true, ..Options::default() }
    }

    #[test]
    fn bursts_below_the_rate_pass_whole() {
        let limiter = RateLimiter::default();
        for second in 0..10 {
            assert_eq!(limiter.take(3999, &options(), Duration::from_secs(second)), 3999);
        }
    }

    #[test]
    fn an_overload_gets_the_rate_and_one_seconds_burst() {
        let limiter = RateLimiter::default();
        let granted: usize =
            (0..=10_000).map(|ms| limiter.take(64, &options(), Duration::from_millis(ms))).sum();
        assert_eq!(granted, 4000 * 11);
    }

    #[test]
    fn every_hundredth_discard_is_told_if_that_is_asked() {
        let limiter = RateLimiter::default();
        let told: Vec<_> = (1..=250).filter(|_| limiter.notice_is_due(&options())).collect();
        assert_eq!(told, [100, 200]);
        assert!(!(0..250).any(|_| limiter.notice_is_due(&Options::default())));
    }
}
