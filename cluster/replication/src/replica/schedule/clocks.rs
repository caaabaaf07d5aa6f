//! The time according to a majority of the voters, so that one wrong clock makes nothing happen
//! early or late.
//!
//! A reading of another card's clock is carried forward on the monotonic clock, so it stays valid
//! when this host's wall clock is set. A voter that is down goes on counting with its last reading:
//! otherwise one wrong clock among those that are left would decide the time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::environment::{next_tick, now_ms};
use crate::format::{Format, MemberId, Membership, PeerQuery, codec};
use crate::replica::context::Context;
use crate::replica::intervals::MAINTENANCE_INTERVAL;

/// Clocks that are provably further apart than this disagree. NTP keeps them a hundred times
/// closer.
const MAX_SKEW_MS: u64 = 2000;
/// How often the leader compares clocks, as does a card that disagrees with another or has too
/// few readings.
const FAST_COMPARE_INTERVAL: Duration = Duration::from_millis(900);
/// How often any other card does.
const SLOW_COMPARE_INTERVAL: Duration = Duration::from_secs(10);
/// An older reading raises no alarm, and makes no card step down.
const READING_LIFETIME: Duration = Duration::from_secs(30);

/// The time on another card's clock, at some moment between a query and its answer.
#[derive(Clone, Copy)]
struct Reading {
    theirs_ms: u64,
    /// This card's clock when the query was sent.
    asked_ms: u64,
    /// This card's clock when the answer arrived.
    answered_ms: u64,
    received: Instant,
}

impl Reading {
    /// A lower bound of the other card's clock at `now`.
    fn reached_ms(&self, now: Instant) -> u64 {
        self.theirs_ms.saturating_add((now - self.received).as_millis() as u64)
    }

    /// How far this card's clock was provably ahead of the other's; negative if behind. It is zero
    /// if the difference can be explained by the time that the answer took.
    fn ahead_ms(&self) -> i64 {
        let asked = self.asked_ms.wrapping_sub(self.theirs_ms).cast_signed();
        let answered = self.answered_ms.wrapping_sub(self.theirs_ms).cast_signed();
        0.clamp(asked.min(answered), asked.max(answered))
    }

    fn disagrees(&self) -> bool {
        self.ahead_ms().unsigned_abs() > MAX_SKEW_MS
    }
}

/// This card's clock disagrees with at least half of the voters' clocks that it has read, counting
/// its own as one that agrees.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Skew {
    /// How far this card's clock is ahead; negative if it is behind.
    pub ahead_ms: i64,
    /// It disagrees with more than half, so it is the one that is wrong.
    pub is_outvoted: bool,
}

#[derive(Default)]
struct Readings(BTreeMap<MemberId, Reading>);

impl Readings {
    fn current(&self, now: Instant) -> impl Iterator<Item = (MemberId, &Reading)> {
        self.0
            .iter()
            .filter(move |(_, reading)| now - reading.received < READING_LIFETIME)
            .map(|(id, reading)| (*id, reading))
    }

    /// The latest time that a majority of the voters has reached. `own` is this member's id and
    /// time.
    fn reached_ms(
        &self,
        membership: &Membership,
        own: (MemberId, u64),
        now: Instant,
    ) -> Option<u64> {
        let times = Vec::from_iter(
            self.0.iter().map(|(id, reading)| (*id, reading.reached_ms(now))).chain([own]),
        );
        let is_reached = |at_ms: &u64| {
            membership.is_majority(|id| {
                times.iter().any(|(voter, voter_ms)| *voter == id && voter_ms >= at_ms)
            })
        };
        times.iter().map(|(_, at_ms)| *at_ms).filter(is_reached).max()
    }

    fn skew(&self, now: Instant) -> Option<Skew> {
        let (disagreeing, agreeing): (Vec<&Reading>, Vec<_>) =
            self.current(now).map(|(_, reading)| reading).partition(|reading| reading.disagrees());
        let ahead_ms = disagreeing
            .iter()
            .map(|reading| reading.ahead_ms())
            .min_by_key(|lead| lead.unsigned_abs())?;
        (disagreeing.len() > agreeing.len())
            .then_some(Skew { ahead_ms, is_outvoted: disagreeing.len() > agreeing.len() + 1 })
    }

    /// The voters whose clocks agree with the time of the majority.
    fn agreeing_with(&self, reached_ms: u64, now: Instant) -> Vec<MemberId> {
        let agrees =
            |reading: &Reading| reading.reached_ms(now).abs_diff(reached_ms) <= MAX_SKEW_MS / 2;
        self.current(now).filter(|(_, reading)| agrees(reading)).map(|(id, _)| id).collect()
    }
}

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Clocks {
    context: Arc<Context>,
    #[new(default)]
    readings: Mutex<Readings>,
}

impl Clocks {
    /// The time in Unix milliseconds: this card's own, or the majority's if the two disagree.
    pub fn now_ms(&self) -> u64 {
        let own = now_ms();
        let Some(reached) = self.reached_ms().filter(|reached| reached.abs_diff(own) > MAX_SKEW_MS)
        else {
            return own;
        };
        // In a tie, a clock that is behind the last change is the wrong one.
        let latest_ms = self.context.copy.state().map_or(0, |state| state.latest_date_ms());
        let is_disproved = reached + MAX_SKEW_MS < latest_ms && latest_ms <= own;
        if is_disproved && !self.is_outvoted() { own } else { reached }
    }

    /// The latest time that a majority of the voters has provably reached. `None` if there are too
    /// few readings.
    pub(crate) fn reached_ms(&self) -> Option<u64> {
        let state = self.context.copy.state()?;
        let own = (self.context.id(), now_ms());
        self.readings.lock().reached_ms(&state.applied.membership, own, Instant::now())
    }

    pub fn skew(&self) -> Option<Skew> {
        self.readings.lock().skew(Instant::now())
    }

    pub(crate) fn is_outvoted(&self) -> bool {
        self.skew().is_some_and(|skew| skew.is_outvoted)
    }

    /// The other voters whose clocks agree with the majority.
    pub(crate) fn accurate_voters(&self) -> Vec<MemberId> {
        let Some(reached_ms) = self.reached_ms() else { return Vec::new() };
        self.readings.lock().agreeing_with(reached_ms, Instant::now())
    }

    /// Reads the other voters' clocks, until all have answered or `enough` returns true.
    pub(crate) async fn compare(&self, enough: impl Fn() -> bool) {
        let Some(state) = self.context.copy.state().filter(|state| state.format() >= Format::V2)
        else {
            return;
        };
        let voters = state.members().filter(|(id, _, votes)| *votes && *id != self.context.id());
        let voters = Vec::from_iter(voters.map(|(id, member, _)| (id, member.location)));
        // A voter may be slow to answer, and holding the state would keep its numbers in memory.
        drop(state);
        let ask = async |(id, card)| {
            let asked_ms = now_ms();
            let theirs_ms = codec::decode(&self.context.ask(card, PeerQuery::Clock).await?).ok()?;
            let reading =
                Reading { theirs_ms, asked_ms, answered_ms: now_ms(), received: Instant::now() };
            self.readings.lock().0.insert(id, reading)
        };
        let mut asked = FuturesUnordered::from_iter(voters.iter().copied().map(ask));
        while !enough() && asked.next().await.is_some() {}
        // Only now, or an old reading of the voters that remain would decide alone for a moment.
        self.readings.lock().0.retain(|id, _| voters.iter().any(|(voter, _)| voter == id));
    }

    pub(crate) async fn compare_periodically(self: Arc<Self>) {
        let mut compared_at = Instant::now();
        loop {
            next_tick(MAINTENANCE_INTERVAL).await;
            let leads = self.context.raft_node().is_ok_and(|node| node.raft.is_leader());
            // A disagreement may only mean that this card's clock has just been set, so check again
            // soon.
            let any_disagrees =
                self.readings.lock().current(Instant::now()).any(|(_, it)| it.disagrees());
            let is_doubtful = any_disagrees
                || self.reached_ms().is_none_or(|reached| reached.abs_diff(now_ms()) > MAX_SKEW_MS);
            let interval =
                if leads || is_doubtful { FAST_COMPARE_INTERVAL } else { SLOW_COMPARE_INTERVAL };
            if compared_at.elapsed() >= interval {
                compared_at = Instant::now();
                self.compare(|| false).await;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: u64 = 1_800_000_000_000;
    const HOUR: i64 = 3_600_000;

    /// Member 1 of five voters has read the clocks of `others`. Each clock is given as its error in
    /// milliseconds. Returns, as seen `later`: the error of the majority's time, this member's
    /// skew, and how many others agree with the majority.
    fn judge(own: i64, others: &[i64], later: Duration) -> (Option<i64>, Option<Skew>, usize) {
        let received = Instant::now();
        let own_ms = NOON.strict_add_signed(own);
        let reading = |lead| Reading {
            theirs_ms: NOON.strict_add_signed(lead),
            asked_ms: own_ms,
            answered_ms: own_ms,
            received,
        };
        let readings = Readings((2..).zip(others.iter().copied().map(reading)).collect());
        let membership = Membership { voters: vec![(1..=5).collect()], ..Membership::default() };
        let now = received + later;
        let passed = later.as_millis() as u64;
        let reached = readings.reached_ms(&membership, (1, own_ms + passed), now);
        let agreeing = reached.map_or(0, |reached| readings.agreeing_with(reached, now).len());
        (
            reached.map(|reached| (reached - passed).wrapping_sub(NOON).cast_signed()),
            readings.skew(now),
            agreeing,
        )
    }

    #[test]
    fn a_minority_of_wrong_clocks_does_not_move_the_time() {
        let later = Duration::from_secs(3);
        assert_eq!(judge(0, &[HOUR, -HOUR, 0, 0], later), (Some(0), None, 2));
        for ahead_ms in [HOUR, -HOUR] {
            let outvoted = Some(Skew { ahead_ms, is_outvoted: true });
            assert_eq!(judge(ahead_ms, &[ahead_ms, 0, 0, 0], later), (Some(0), outvoted, 3));
        }
    }

    #[test]
    fn two_fast_clocks_cannot_hurry_a_bare_majority() {
        assert_eq!(judge(HOUR, &[HOUR, 0], Duration::ZERO).0, Some(0));
    }

    #[test]
    fn with_too_few_readings_the_time_is_not_known() {
        assert_eq!(judge(0, &[0], Duration::ZERO).0, None);
    }

    #[test]
    fn voters_that_are_down_still_outweigh_a_wrong_clock_but_raise_no_alarm() {
        assert_eq!(judge(0, &[-HOUR, 0, 0], 100 * READING_LIFETIME), (Some(0), None, 0));
        assert_eq!(judge(HOUR, &[0, 0, 0], READING_LIFETIME), (Some(0), None, 0));
    }

    #[test]
    fn a_tie_raises_the_alarm_and_blames_nobody() {
        assert_eq!(
            judge(0, &[HOUR], Duration::ZERO).1,
            Some(Skew { ahead_ms: -HOUR, is_outvoted: false })
        );
    }

    #[test]
    fn a_slow_answer_is_no_skew() {
        let slow = |theirs_ms| Reading {
            theirs_ms,
            asked_ms: NOON,
            answered_ms: NOON + 9000,
            received: Instant::now(),
        };
        assert_eq!(
            [NOON, NOON + 9000, NOON + 12_000].map(|theirs_ms| slow(theirs_ms).disagrees()),
            [false, false, true]
        );
    }
}
