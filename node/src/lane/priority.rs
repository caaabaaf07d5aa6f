//! A lane's place in the kernel's queue.
//!
//! Where a lane shares a core, its queries wait behind changes, syncs and reports. So it takes real-time
//! priority if the process may. It gives that up while it is nearly saturated, or a flood of queries would
//! starve replication, and the card would fall behind.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use enumd_sys::{has_usual_priority, set_realtime};

/// A flood can shut other threads out for up to twice this, which is far less than an election's timeout.
const REVIEW_EVERY: Duration = Duration::from_millis(100);
/// The share of the time that a lane may be busy. One that wakes for each query comes near this long before it is saturated.
const MAX_SHARE: f64 = 0.95;
/// Once it has given way, the other threads get this long to catch up.
const GIVE_WAY_FOR: Duration = Duration::from_secs(2);

pub(super) struct Priority {
    /// The kernel's figures for the lane's thread.
    statistics: File,
    guard: Guard,
}

impl Priority {
    /// Raises the calling thread. Nothing, if it may not be raised, was made nice on purpose, or could not be watched.
    pub(super) fn raise(now: Duration) -> Option<Self> {
        let statistics = File::open("/proc/thread-self/schedstat").ok()?;
        let guard = Guard { realtime: true, reviewed_at: now, busy: busy_time(&statistics)? };
        (has_usual_priority() && set_realtime(true).is_ok()).then_some(Self { statistics, guard })
    }

    /// Called on the same thread, after each batch.
    #[inline]
    pub(super) fn review(&mut self, now: Duration) {
        if let Some(realtime) = self.guard.change(now, || busy_time(&self.statistics)) {
            // Lowering is always allowed, and a lane that cannot rise again still answers.
            set_realtime(realtime).ok();
        }
    }
}

/// How long a thread has run, or waited to run. The wait counts, for two lanes fill a core with half of it each.
fn busy_time(statistics: &File) -> Option<Duration> {
    let mut text = [0; 64];
    let length = statistics.read_at(&mut text, 0).ok()?;
    let mut fields = str::from_utf8(&text[..length]).ok()?.split_whitespace();
    let mut nanos = || fields.next()?.parse::<u64>().ok();
    let (ran, waited, turns) = (nanos()?, nanos()?, nanos()?);
    // A kernel that does not count gives zeros.
    (turns > 0).then(|| Duration::from_nanos(ran + waited))
}

struct Guard {
    realtime: bool,
    reviewed_at: Duration,
    /// The thread's busy time until then.
    busy: Duration,
}

impl Guard {
    /// Whether the thread is to be real-time, if that changes now.
    #[inline]
    fn change(&mut self, now: Duration, busy: impl FnOnce() -> Option<Duration>) -> Option<bool> {
        let least = if self.realtime { REVIEW_EVERY } else { GIVE_WAY_FOR };
        let spell = Some(now - self.reviewed_at).filter(|spell| *spell >= least)?;
        let (busy, was_realtime) = (busy().unwrap_or(self.busy + spell), self.realtime);
        let realtime = busy.saturating_sub(self.busy).div_duration_f64(spell) < MAX_SHARE;
        *self = Self { realtime, reviewed_at: now, busy };
        (realtime != was_realtime).then_some(realtime)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_gives_way_within_a_tenth_of_a_second_of_a_flood_and_rises_after_it() {
        let (mut now, mut busy) = (Duration::ZERO, Duration::ZERO);
        let mut guard = Guard { realtime: true, reviewed_at: now, busy };
        let mut changes = Vec::new();
        // So many batches, each some milliseconds after the last, and taking so many microseconds.
        for (batches, apart_ms, work_us) in
            [(1000, 1, 850), (1, 59_000, 10), (5000, 1, 1000), (3000, 1, 100)]
        {
            for _ in 0..batches {
                now += Duration::from_millis(apart_ms);
                busy += Duration::from_micros(work_us);
                changes.extend(guard.change(now, || Some(busy)).map(|to| (now.as_millis(), to)));
            }
        }
        assert_eq!(changes, [(60_100, false), (66_100, true)]);
    }
}
