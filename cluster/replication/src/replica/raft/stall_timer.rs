//! Detects a member that is up and reachable, but cannot make a change durable. It reads no clock:
//! like the election timer, it counts only the ticks that this process gets to run.

use std::time::Duration;

use crate::replica::host::Stall;
use crate::storage::DiskWork;

/// A disk that takes this long over one sync delays every change.
const DISK_STALL_AFTER: Duration = Duration::from_secs(5);
/// How long a leader's entries may fail to reach a majority.
const APPEND_STALL_AFTER: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct StallTimer {
    /// How many disk operations had completed at the last tick.
    disk_ended: u64,
    disk_wait: Duration,
    append_wait: Duration,
}

impl StallTimer {
    /// `appends_fail` is set on a leader whose heartbeats reach a majority, while its entries do not.
    pub(crate) fn tick(&mut self, length: Duration, disk: DiskWork, appends_fail: bool) {
        let extend = |wait, is_stuck| if is_stuck { wait + length } else { Duration::ZERO };
        self.disk_wait = extend(self.disk_wait, disk.running > 0 && disk.ended == self.disk_ended);
        self.append_wait = extend(self.append_wait, appends_fail);
        self.disk_ended = disk.ended;
    }

    pub(crate) fn stall(&self) -> Option<Stall> {
        let appends = (self.append_wait >= APPEND_STALL_AFTER).then_some(Stall::Appends);
        (self.disk_wait >= DISK_STALL_AFTER).then_some(Stall::Disk).or(appends)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replica::intervals::HEARTBEAT_INTERVAL;

    #[test]
    fn a_disk_that_is_slow_has_not_stalled_and_one_that_hangs_has() {
        let after_a_minute = |ticks_per_sync: u64, appends_fail| {
            let mut timer = StallTimer::default();
            for tick in 0..400 {
                let disk =
                    DiskWork { running: 1, ended: tick / ticks_per_sync, last: HEARTBEAT_INTERVAL };
                timer.tick(HEARTBEAT_INTERVAL, disk, appends_fail);
            }
            timer.stall()
        };
        assert_eq!(after_a_minute(20, false), None);
        assert_eq!(after_a_minute(1000, false), Some(Stall::Disk));
        assert_eq!(after_a_minute(1, true), Some(Stall::Appends));
    }
}
