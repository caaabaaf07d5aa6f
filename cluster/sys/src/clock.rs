//! The wall clock, and the timer of periodic work.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::{Instant, sleep_until};

/// The wall clock, in Unix milliseconds.
pub fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

/// Waits for the next multiple of `period`.
///
/// An idle card spends more CPU time on waking than on working. So all timers of all cards on a
/// host count from the Unix epoch, and wake together. The wall clock is read only once, to align
/// them, so setting it moves no timer.
pub async fn next_tick(period: Duration) {
    static START: LazyLock<(Instant, u64)> = LazyLock::new(|| (Instant::now(), now_ms()));
    let (start, start_ms) = *START;
    let due_ms =
        next_tick_ms(start_ms, start.elapsed().as_millis() as u64, period.as_millis() as u64);
    sleep_until(start + Duration::from_millis(due_ms)).await;
}

/// The first tick after `elapsed_ms`. Both count from `start_ms`.
fn next_tick_ms(start_ms: u64, elapsed_ms: u64, period_ms: u64) -> u64 {
    (start_ms + elapsed_ms + 1).next_multiple_of(period_ms) - start_ms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn processes_that_started_apart_tick_together_and_no_tick_comes_twice() {
        for start_ms in [0, 1, 499, 7_250] {
            let after = |now_ms| start_ms + next_tick_ms(start_ms, now_ms - start_ms, 500);
            assert_eq!(
                [10_000, 10_001, 10_499, 10_500].map(after),
                [10_500, 10_500, 10_500, 11_000]
            );
        }
    }
}
