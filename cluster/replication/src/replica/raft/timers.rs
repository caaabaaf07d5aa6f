//! When a leader counts as lost, and when a member has stalled. There is no clock here.
//!
//! Time is counted in the ticks that this process gets to run. So a card that is itself starved or
//! paused does not blame the others for its own absence.

use std::time::Duration;

use crate::replica::host::Stall;
use crate::storage::DiskWork;

/// A leader sends the voters a heartbeat at each.
pub(crate) const TICK: Duration = Duration::from_millis(150);
/// A learner holds no election, so it gets its next heartbeat only at the first tick after this.
pub(crate) const LEARNER_HEARTBEAT_GAP: Duration = Duration::from_millis(825);
/// What a leader is allowed beyond the gaps that it is known to leave.
const PAUSE_ALLOWED: Duration = Duration::from_millis(900);
/// A longer gap was an outage, and says nothing of the link.
const LONGEST_GAP: Duration = Duration::from_secs(3);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(15);
/// An election fits in this, and so raises no alarm.
const CONTACT_GRACE: Duration = Duration::from_secs(1);

/// Follows the signs that there is a leader: its appends or, on the leader, a majority's replies.
#[derive(Clone, Copy)]
pub(crate) struct ElectionTimer {
    /// Nothing, until the first sign.
    silence: Option<Duration>,
    /// The length of the last tick, which is as finely as a gap is known.
    tick: Duration,
    /// The smoothed gap between signs and its mean deviation, as in RFC 6298. A gap holds a round
    /// trip and the follower's sync.
    gap: Duration,
    deviation: Duration,
    /// The leader is known not to lead any more.
    deserted: bool,
    /// What is left of the time that the election under way is given.
    election: Duration,
    /// Elections since the last sign.
    elections: u32,
}

impl ElectionTimer {
    pub(crate) fn new() -> Self {
        let (silence, deviation, deserted, election, elections) = Default::default();
        Self { silence, tick: TICK, gap: TICK, deviation, deserted, election, elections }
    }

    pub(crate) fn tick(&mut self, length: Duration) {
        // A learner that is given a vote ticks faster, and must forget its long gaps, or it would hold up an election.
        if length < self.tick {
            (self.gap, self.deviation) = (TICK, Duration::ZERO);
        }
        self.tick = length;
        self.silence = self.silence.map(|silence| silence + length);
        self.election = self.election.saturating_sub(length);
    }

    pub(crate) fn hear(&mut self) {
        if let Some(gap) = self.silence.filter(|gap| (TICK..=LONGEST_GAP).contains(gap)) {
            self.deviation = (self.deviation * 3 + self.gap.abs_diff(gap)) / 4;
            self.gap = (self.gap * 7 + gap) / 8;
        }
        (self.deserted, self.election, self.elections) = Default::default();
        self.silence = Some(Duration::ZERO);
    }

    pub(crate) fn desert(&mut self) {
        self.deserted = true;
    }

    /// Gives a candidate time for its round trips and three syncs in turn, and each next one more.
    pub(crate) fn begin_election(&mut self, sync: Duration) {
        if self.election.is_zero() {
            let needed = PAUSE_ALLOWED / 2 + 2 * self.gap + 4 * sync;
            self.election = needed.saturating_mul(1 << self.elections.min(8)).min(LONGEST_TIMEOUT);
            self.elections += 1;
        }
    }

    pub(crate) fn is_electing(&self) -> bool {
        !self.election.is_zero()
    }

    fn timeout(&self) -> Duration {
        (PAUSE_ALLOWED + 2 * self.gap + 4 * self.deviation).min(LONGEST_TIMEOUT)
    }

    fn is_within(&self, limit: Duration) -> bool {
        self.silence.is_some_and(|silence| silence < limit)
    }

    /// Whether a heartbeat is late, so that it is worth asking after the leader.
    pub(crate) fn is_overdue(&self) -> bool {
        !self.is_within(self.gap + self.tick / 2)
    }

    pub(crate) fn has_expired(&self) -> bool {
        self.deserted || !self.is_within(self.timeout())
    }

    pub(crate) fn has_contact(&self) -> bool {
        self.is_within(self.timeout() + CONTACT_GRACE)
    }
}

/// A disk that takes this long over one sync holds up every change.
const DISK_LIMIT: Duration = Duration::from_secs(5);
const APPEND_LIMIT: Duration = Duration::from_secs(2);

/// Finds a member that is up and is heard, and yet cannot get a change onto a disk.
#[derive(Default)]
pub(crate) struct StallTimer {
    disk_ended: u64,
    disk_wait: Duration,
    append_wait: Duration,
}

impl StallTimer {
    /// `appends_fail` is set on a leader whose heartbeats reach a majority, while its entries do not.
    pub(crate) fn tick(&mut self, length: Duration, disk: DiskWork, appends_fail: bool) {
        let lasts = |wait, goes_on| if goes_on { wait + length } else { Duration::ZERO };
        self.disk_wait = lasts(self.disk_wait, disk.running > 0 && disk.ended == self.disk_ended);
        self.append_wait = lasts(self.append_wait, appends_fail);
        self.disk_ended = disk.ended;
    }

    pub(crate) fn stall(&self) -> Option<Stall> {
        let appends = (self.append_wait >= APPEND_LIMIT).then_some(Stall::Appends);
        (self.disk_wait >= DISK_LIMIT).then_some(Stall::Disk).or(appends)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replica::liveness::roster;

    /// A timer that has had a sign every `ticks` ticks for some time.
    fn hearing_every(ticks: u32) -> ElectionTimer {
        let mut timer = ElectionTimer::new();
        for _ in 0..100 {
            (0..ticks).for_each(|_| timer.tick(TICK));
            timer.hear();
        }
        timer
    }

    fn millis_until(timer: &mut ElectionTimer, ended: fn(&ElectionTimer) -> bool) -> u128 {
        let ticks = (1..).find(|_| (timer.tick(TICK), ended(timer)).1);
        ticks.unwrap() * TICK.as_millis()
    }

    #[test]
    fn the_timeout_follows_the_gaps_between_heartbeats() {
        let timeouts = [1, 2, 10]
            .map(|ticks| millis_until(&mut hearing_every(ticks), ElectionTimer::has_expired));
        assert!(matches!(timeouts, [1200, 1500..=1650, 3900..=4050]), "{timeouts:?}");
    }

    #[test]
    fn a_learner_bears_long_gaps_and_forgets_them_when_it_is_given_a_vote() {
        let (tick_ms, gap_ms) = (
            roster::TICK.as_millis() as u64,
            LEARNER_HEARTBEAT_GAP.as_millis().next_multiple_of(TICK.as_millis()) as u64,
        );
        let mut timer = ElectionTimer::new();
        for now_ms in 0..60_000 {
            if now_ms % gap_ms == 0 {
                timer.hear();
            }
            if now_ms % tick_ms == 7 {
                timer.tick(Duration::from_millis(tick_ms));
            }
            assert!(!timer.has_expired() && (now_ms < 20_000 || !timer.is_overdue()), "{now_ms}");
        }
        timer.hear();
        let mut promoted = timer;
        assert_eq!(millis_until(&mut promoted, ElectionTimer::has_expired), 1200);
        let mut has_contact_after_a_tick = || {
            timer.tick(Duration::from_millis(tick_ms));
            timer.has_contact()
        };
        let lost_after = (1..).find(|_| !has_contact_after_a_tick()).unwrap() * tick_ms;
        assert_eq!(lost_after, 4000);
    }

    #[test]
    fn a_leader_that_is_known_to_be_gone_is_not_waited_for_and_an_election_raises_no_alarm() {
        let mut timer = hearing_every(1);
        assert_eq!(millis_until(&mut timer, ElectionTimer::is_overdue), 300);
        assert!(!timer.has_expired());
        timer.desert();
        assert!(timer.has_expired() && timer.has_contact());
        timer.hear();
        assert!(!timer.has_expired());
    }

    #[test]
    fn elections_allow_for_the_disk_and_back_off_until_there_is_a_leader() {
        let mut timer = hearing_every(1);
        let election = |timer: &mut ElectionTimer, sync_ms| {
            timer.begin_election(Duration::from_millis(sync_ms));
            millis_until(timer, |timer| !timer.is_electing())
        };
        let lengths = [(); 7].map(|()| election(&mut timer, 0));
        assert_eq!(lengths, [750, 1500, 3000, 6000, 12_000, 15_000, 15_000]);
        timer.hear();
        assert_eq!(election(&mut timer, 300), 1950);
    }

    #[test]
    fn a_disk_that_is_slow_has_not_stalled_and_one_that_hangs_has() {
        let after_a_minute = |ticks_a_sync: u64, appends_fail| {
            let mut timer = StallTimer::default();
            for tick in 0..400 {
                let disk = DiskWork { running: 1, ended: tick / ticks_a_sync, last: TICK };
                timer.tick(TICK, disk, appends_fail);
            }
            timer.stall()
        };
        assert_eq!(after_a_minute(20, false), None);
        assert_eq!(after_a_minute(1000, false), Some(Stall::Disk));
        assert_eq!(after_a_minute(1, true), Some(Stall::Appends));
    }
}
