//! Decides when a leader counts as lost. It reads no clock.
//!
//! Time is counted in the ticks that this process gets to run, so a card that is itself starved or
//! paused does not blame the others for its own absence.

use std::time::Duration;

use crate::replica::intervals::HEARTBEAT_INTERVAL;

/// Learners hold no elections, so they get fewer heartbeats: one at the first tick after this gap.
pub(crate) const LEARNER_HEARTBEAT_GAP: Duration = Duration::from_millis(825);
/// How long a leader may be silent, on top of the usual gap between its heartbeats.
const PAUSE_ALLOWED: Duration = Duration::from_millis(900);
/// A longer gap is an outage, and is left out of the estimate of the usual gap.
const LONGEST_GAP: Duration = Duration::from_secs(3);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(15);
/// Contact counts as lost this long after the timeout, so that a normal election raises no alarm.
const CONTACT_GRACE: Duration = Duration::from_secs(1);

/// Tracks contact with the leader: its appends or, on the leader itself, a majority's replies.
#[derive(Clone, Copy)]
pub(crate) struct ElectionTimer {
    /// The time since the last contact. `None` before the first.
    silence: Option<Duration>,
    /// The length of the last tick, which is the resolution at which gaps are measured.
    tick_length: Duration,
    /// The smoothed gap between contacts, and its mean deviation, as in RFC 6298. A gap includes a
    /// round trip and the follower's sync.
    gap: Duration,
    deviation: Duration,
    /// The leader is known to have stopped or stepped down.
    leader_gone: bool,
    /// The time left for the election under way. Zero if there is none.
    election_time_left: Duration,
    /// The number of elections since the last contact.
    election_count: u32,
}

impl ElectionTimer {
    pub(crate) fn new() -> Self {
        Self {
            silence: None,
            tick_length: HEARTBEAT_INTERVAL,
            gap: HEARTBEAT_INTERVAL,
            deviation: Duration::ZERO,
            leader_gone: false,
            election_time_left: Duration::ZERO,
            election_count: 0,
        }
    }

    pub(crate) fn tick(&mut self, length: Duration) {
        // A promoted learner ticks faster. It must forget its long gaps, or it would delay an
        // election.
        if length < self.tick_length {
            self.gap = HEARTBEAT_INTERVAL;
            self.deviation = Duration::ZERO;
        }
        self.tick_length = length;
        self.silence = self.silence.map(|silence| silence + length);
        self.election_time_left = self.election_time_left.saturating_sub(length);
    }

    pub(crate) fn record_contact(&mut self) {
        if let Some(gap) =
            self.silence.filter(|gap| (HEARTBEAT_INTERVAL..=LONGEST_GAP).contains(gap))
        {
            self.deviation = (self.deviation * 3 + self.gap.abs_diff(gap)) / 4;
            self.gap = (self.gap * 7 + gap) / 8;
        }
        self.leader_gone = false;
        self.election_time_left = Duration::ZERO;
        self.election_count = 0;
        self.silence = Some(Duration::ZERO);
    }

    pub(crate) fn mark_leader_gone(&mut self) {
        self.leader_gone = true;
    }

    /// Starts timing an election, unless one is under way. The candidate gets time for its round
    /// trips and three consecutive syncs. Each failed election doubles that.
    pub(crate) fn begin_election(&mut self, sync_time: Duration) {
        if self.election_time_left.is_zero() {
            let needed = PAUSE_ALLOWED / 2 + 2 * self.gap + 4 * sync_time;
            self.election_time_left =
                needed.saturating_mul(1 << self.election_count.min(8)).min(LONGEST_TIMEOUT);
            self.election_count += 1;
        }
    }

    pub(crate) fn is_electing(&self) -> bool {
        !self.election_time_left.is_zero()
    }

    fn timeout(&self) -> Duration {
        (PAUSE_ALLOWED + 2 * self.gap + 4 * self.deviation).min(LONGEST_TIMEOUT)
    }

    fn had_contact_within(&self, limit: Duration) -> bool {
        self.silence.is_some_and(|silence| silence < limit)
    }

    /// Whether a heartbeat is late, so that it is worth probing the leader.
    pub(crate) fn is_overdue(&self) -> bool {
        !self.had_contact_within(self.gap + self.tick_length / 2)
    }

    /// Whether the leader should be replaced.
    pub(crate) fn has_expired(&self) -> bool {
        self.leader_gone || !self.had_contact_within(self.timeout())
    }

    pub(crate) fn has_contact(&self) -> bool {
        self.had_contact_within(self.timeout() + CONTACT_GRACE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::replica::intervals::MAINTENANCE_INTERVAL;

    /// A timer that has had contact every `ticks` ticks for some time.
    fn with_contact_every(ticks: u32) -> ElectionTimer {
        let mut timer = ElectionTimer::new();
        for _ in 0..100 {
            (0..ticks).for_each(|_| timer.tick(HEARTBEAT_INTERVAL));
            timer.record_contact();
        }
        timer
    }

    fn millis_until(timer: &mut ElectionTimer, ended: fn(&ElectionTimer) -> bool) -> u128 {
        let ticks = (1..).find(|_| {
            timer.tick(HEARTBEAT_INTERVAL);
            ended(timer)
        });
        ticks.unwrap() * HEARTBEAT_INTERVAL.as_millis()
    }

    #[test]
    fn the_timeout_follows_the_gaps_between_heartbeats() {
        let timeouts = [1, 2, 10]
            .map(|ticks| millis_until(&mut with_contact_every(ticks), ElectionTimer::has_expired));
        assert!(matches!(timeouts, [1200, 1500..=1650, 3900..=4050]), "{timeouts:?}");
    }

    #[test]
    fn a_learner_tolerates_long_gaps_and_forgets_them_when_promoted() {
        let tick_ms = MAINTENANCE_INTERVAL.as_millis() as u64;
        let gap_ms = LEARNER_HEARTBEAT_GAP
            .as_millis()
            .next_multiple_of(HEARTBEAT_INTERVAL.as_millis()) as u64;
        let mut timer = ElectionTimer::new();
        for now_ms in 0..60_000 {
            if now_ms % gap_ms == 0 {
                timer.record_contact();
            }
            if now_ms % tick_ms == 7 {
                timer.tick(Duration::from_millis(tick_ms));
            }
            assert!(!timer.has_expired() && (now_ms < 20_000 || !timer.is_overdue()), "{now_ms}");
        }
        timer.record_contact();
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
        let mut timer = with_contact_every(1);
        assert_eq!(millis_until(&mut timer, ElectionTimer::is_overdue), 300);
        assert!(!timer.has_expired());
        timer.mark_leader_gone();
        assert!(timer.has_expired() && timer.has_contact());
        timer.record_contact();
        assert!(!timer.has_expired());
    }

    #[test]
    fn elections_allow_for_the_disk_and_back_off_until_there_is_a_leader() {
        let mut timer = with_contact_every(1);
        let election_length = |timer: &mut ElectionTimer, sync_ms| {
            timer.begin_election(Duration::from_millis(sync_ms));
            millis_until(timer, |timer| !timer.is_electing())
        };
        let lengths = [(); 7].map(|()| election_length(&mut timer, 0));
        assert_eq!(lengths, [750, 1500, 3000, 6000, 12_000, 15_000, 15_000]);
        timer.record_contact();
        assert_eq!(election_length(&mut timer, 300), 1950);
    }
}
