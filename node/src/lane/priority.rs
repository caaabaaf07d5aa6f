//! A lane's scheduling priority.
//!
//! Where a lane shares a core, its queries wait behind changes, syncs and reports. So it takes real-time
//! priority if the process may. It gives that up while it is nearly saturated, or a flood of queries would
//! starve replication, and the card would fall behind.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use enumd_sys::{has_usual_priority, set_realtime};

/// A flood can starve other threads for up to twice this, which is far less than an election's timeout.
const REVIEW_EVERY: Duration = Duration::from_millis(100);
/// A lane that is busy for more of the time than this gives up its priority. The limit is high because a lane that
/// wakes for each query looks almost this busy long before it is saturated.
const MAX_BUSY_SHARE: f64 = 0.95;
/// Once a lane has given up its priority, the other threads get this long to catch up.
const YIELD_FOR: Duration = Duration::from_secs(2);

pub(super) struct LanePriority {
    /// The kernel's scheduling statistics for the lane's thread.
    schedstat: File,
    policy: PriorityPolicy,
}

impl LanePriority {
    /// Gives the calling thread real-time priority. Returns `None` if that is not permitted, if the thread was
    /// given another priority on purpose, or if its busy time cannot be read.
    pub(super) fn raise(now: Duration) -> Option<Self> {
        let schedstat = File::open("/proc/thread-self/schedstat").ok()?;
        let policy =
            PriorityPolicy { realtime: true, reviewed_at: now, busy: busy_time(&schedstat)? };
        (has_usual_priority() && set_realtime(true).is_ok()).then_some(Self { schedstat, policy })
    }

    /// Lowers or raises the priority as the load requires. The lane calls this after each batch.
    #[inline]
    pub(super) fn review(&mut self, now: Duration) {
        if let Some(realtime) = self.policy.change(now, || busy_time(&self.schedstat)) {
            // Lowering is always allowed, and a lane that cannot rise again still answers.
            set_realtime(realtime).ok();
        }
    }
}

/// How long a thread has run, or waited to run. Waiting counts, because two lanes on one core saturate it
/// while each runs only half of the time.
fn busy_time(schedstat: &File) -> Option<Duration> {
    let mut text = [0; 64];
    let length = schedstat.read_at(&mut text, 0).ok()?;
    let mut fields = str::from_utf8(&text[..length]).ok()?.split_whitespace();
    let mut next_field = || fields.next()?.parse::<u64>().ok();
    let ran_nanos = next_field()?;
    let waited_nanos = next_field()?;
    let timeslices = next_field()?;
    // A kernel that keeps no statistics gives zeros.
    (timeslices > 0).then(|| Duration::from_nanos(ran_nanos + waited_nanos))
}

struct PriorityPolicy {
    realtime: bool,
    reviewed_at: Duration,
    /// The thread's busy time at `reviewed_at`.
    busy: Duration,
}

impl PriorityPolicy {
    /// Returns whether the thread is now to be real-time, or `None` if it stays as it is.
    #[inline]
    fn change(&mut self, now: Duration, busy: impl FnOnce() -> Option<Duration>) -> Option<bool> {
        let interval = if self.realtime { REVIEW_EVERY } else { YIELD_FOR };
        let elapsed = Some(now - self.reviewed_at).filter(|elapsed| *elapsed >= interval)?;
        let busy = busy().unwrap_or(self.busy + elapsed);
        let was_realtime = self.realtime;
        let realtime = busy.saturating_sub(self.busy).div_duration_f64(elapsed) < MAX_BUSY_SHARE;
        *self = Self { realtime, reviewed_at: now, busy };
        (realtime != was_realtime).then_some(realtime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_gives_way_within_a_tenth_of_a_second_of_a_flood_and_rises_after_it() {
        let mut now = Duration::ZERO;
        let mut busy = Duration::ZERO;
        let mut policy = PriorityPolicy { realtime: true, reviewed_at: now, busy };
        let mut changes = Vec::new();
        // A high load, a long pause, a flood, and a light load.
        for (batches, apart_ms, work_us) in
            [(1000, 1, 850), (1, 59_000, 10), (5000, 1, 1000), (3000, 1, 100)]
        {
            for _ in 0..batches {
                now += Duration::from_millis(apart_ms);
                busy += Duration::from_micros(work_us);
                if let Some(realtime) = policy.change(now, || Some(busy)) {
                    changes.push((now.as_millis(), realtime));
                }
            }
        }
        assert_eq!(changes, [(60_100, false), (66_100, true)]);
    }
}
