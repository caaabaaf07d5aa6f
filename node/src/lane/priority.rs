//! A lane's place in the kernel's queue.
//!
//! Where a lane shares a core, its queries wait behind changes, syncs and reports. So it takes real-time
//! priority if the process may. It gives that up while it is nearly saturated, or a flood of queries would
//! starve replication, and the card would fall behind.

use std::time::Duration;

use enumd_sys::{has_usual_priority, set_realtime, thread_cpu_time};

/// The longest that a lane can shut other threads out. It is less than the gap between a leader's heartbeats.
const REVIEW_EVERY: Duration = Duration::from_millis(100);
/// The share of a core that a lane may take ahead of other threads. A lane that wakes for each query takes most of one
/// long before it is saturated.
const MAX_SHARE: f64 = 0.9;
/// Once it has given way, the other threads get this long to catch up.
const GIVE_WAY_FOR: Duration = Duration::from_secs(2);

pub(super) struct Priority {
    realtime: bool,
    reviewed_at: Duration,
    /// The CPU time that the thread had used by then.
    used: Duration,
}

impl Priority {
    /// Raises the calling thread. Nothing, if it may not be raised, or was made nice on purpose.
    pub(super) fn raise(now: Duration) -> Option<Self> {
        (has_usual_priority() && set_realtime(true).is_ok()).then(|| Self {
            realtime: true,
            reviewed_at: now,
            used: thread_cpu_time(),
        })
    }

    /// Called on the same thread, after each batch.
    #[inline]
    pub(super) fn review(&mut self, now: Duration) {
        if let Some(realtime) = self.change(now, thread_cpu_time) {
            // Lowering is always allowed, and a lane that cannot rise again still answers.
            set_realtime(realtime).ok();
        }
    }

    /// Whether the thread is to be real-time, if that changes now.
    #[inline]
    fn change(&mut self, now: Duration, used: impl FnOnce() -> Duration) -> Option<bool> {
        let least = if self.realtime { REVIEW_EVERY } else { GIVE_WAY_FOR };
        let spell = Some(now - self.reviewed_at).filter(|spell| *spell >= least)?;
        let (used, was_realtime) = (used(), self.realtime);
        let realtime = (used - self.used).div_duration_f64(spell) < MAX_SHARE;
        *self = Self { realtime, reviewed_at: now, used };
        (realtime != was_realtime).then_some(realtime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_gives_way_within_a_tenth_of_a_second_of_a_flood_and_rises_after_it() {
        let (mut now, mut used) = (Duration::ZERO, Duration::ZERO);
        let mut priority = Priority { realtime: true, reviewed_at: now, used };
        let mut changes = Vec::new();
        // So many batches, each some milliseconds after the last, and taking so many microseconds.
        for (batches, apart_ms, work_us) in
            [(1000, 1, 850), (1, 59_000, 10), (5000, 1, 1000), (3000, 1, 100)]
        {
            for _ in 0..batches {
                now += Duration::from_millis(apart_ms);
                used += Duration::from_micros(work_us);
                changes.extend(priority.change(now, || used).map(|to| (now.as_millis(), to)));
            }
        }
        assert_eq!(changes, [(60_100, false), (66_100, true)]);
    }
}
