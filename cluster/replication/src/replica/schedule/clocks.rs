//! What time it is, by the voters' clocks. One wrong clock makes nothing happen early or late.
//!
//! A reading of another card's clock is carried forward on the monotonic clock, so it holds whatever is
//! done to this host's.

use std::collections::HashMap;
use std::time::Duration;

use derive_new::new;
use enumd_sys::{next_tick, now_ms};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::format::{Format, MemberId, Membership, PeerQuery, codec};
use crate::replica::context::Context;
use crate::replica::liveness::roster::TICK;

/// Clocks that are surely further apart than this disagree. NTP keeps them a hundred times closer.
const FAR_MS: u64 = 2000;
/// For a leader, and for a card that disagrees with the others or has not heard enough of them.
const COMPARE_OFTEN: Duration = Duration::from_millis(900);
const COMPARE_SELDOM: Duration = Duration::from_secs(10);
const READING_LASTS: Duration = Duration::from_secs(30);

/// What another card's clock showed, at some moment between a question and its answer.
#[derive(Clone, Copy)]
struct Reading {
    theirs_ms: u64,
    /// This card's clock, as the question left and as the answer came.
    own_ms: [u64; 2],
    received: Instant,
}

impl Reading {
    /// What that clock has surely reached.
    fn reached_ms(&self, now: Instant) -> u64 {
        self.theirs_ms.saturating_add((now - self.received).as_millis() as u64)
    }

    /// How far this card's clock was surely ahead of it. A slow answer proves nothing.
    fn lead_ms(&self) -> i64 {
        let [asked, answered] =
            self.own_ms.map(|own| own.wrapping_sub(self.theirs_ms).cast_signed());
        0.clamp(asked.min(answered), asked.max(answered))
    }

    fn is_far(&self) -> bool {
        self.lead_ms().unsigned_abs() > FAR_MS
    }
}

/// This card's clock disagrees with at least half of the voters that it hears, itself among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Skew {
    /// Negative if it is behind.
    pub lead_ms: i64,
    /// It disagrees with more than half, so it is the one that is wrong.
    pub is_outvoted: bool,
}

#[derive(Default)]
struct Readings(HashMap<MemberId, Reading>);

impl Readings {
    fn current(&self, now: Instant) -> impl Iterator<Item = (MemberId, &Reading)> {
        self.0
            .iter()
            .filter(move |(_, it)| now - it.received < READING_LASTS)
            .map(|(id, it)| (*id, it))
    }

    /// The latest time that a majority of the voters has reached. `own` is this member, with its time.
    fn reached_ms(
        &self,
        membership: &Membership,
        own: (MemberId, u64),
        now: Instant,
    ) -> Option<u64> {
        let times =
            Vec::from_iter(self.current(now).map(|(id, it)| (id, it.reached_ms(now))).chain([own]));
        let is_reached = |at_ms: &u64| {
            membership.is_majority(|id| times.iter().any(|it| it.0 == id && it.1 >= *at_ms))
        };
        times.iter().map(|(_, at_ms)| *at_ms).filter(is_reached).max()
    }

    fn skew(&self, now: Instant) -> Option<Skew> {
        let (far, near): (Vec<&Reading>, Vec<_>) =
            self.current(now).map(|(_, it)| it).partition(|it| it.is_far());
        let lead_ms = far.iter().map(|it| it.lead_ms()).min_by_key(|lead| lead.unsigned_abs())?;
        (far.len() > near.len())
            .then_some(Skew { lead_ms, is_outvoted: far.len() > near.len() + 1 })
    }

    /// The voters whose clocks agree with the time of the majority.
    fn keepers_of(&self, reached_ms: u64, now: Instant) -> Vec<MemberId> {
        let agrees = |it: &Reading| it.reached_ms(now).abs_diff(reached_ms) <= FAR_MS / 2;
        self.current(now).filter(|(_, it)| agrees(it)).map(|(id, _)| id).collect()
    }
}

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Clocks {
    context: &'static Context,
    #[new(default)]
    readings: Mutex<Readings>,
}

impl Clocks {
    /// In Unix milliseconds: this card's time, unless that is far from the voters'.
    pub fn now_ms(&self) -> u64 {
        let own = now_ms();
        self.reached_ms().filter(|reached| reached.abs_diff(own) > FAR_MS).unwrap_or(own)
    }

    /// The latest time that a majority of the voters has surely reached. Nothing, if too few are heard.
    pub(crate) fn reached_ms(&self) -> Option<u64> {
        let (state, own) = (self.context.copy.state()?, (self.context.id(), now_ms()));
        self.readings.lock().reached_ms(&state.applied.membership, own, Instant::now())
    }

    pub fn skew(&self) -> Option<Skew> {
        self.readings.lock().skew(Instant::now())
    }

    pub(crate) fn is_outvoted(&self) -> bool {
        self.skew().is_some_and(|skew| skew.is_outvoted)
    }

    /// The other voters that have the right time.
    pub(crate) fn timekeepers(&self) -> Vec<MemberId> {
        let Some(reached_ms) = self.reached_ms() else { return Vec::new() };
        self.readings.lock().keepers_of(reached_ms, Instant::now())
    }

    /// Asks the other voters, until all have answered or it has heard `enough`.
    pub(crate) async fn compare(&self, enough: impl Fn() -> bool) {
        let Some(state) = self.context.copy.state().filter(|it| it.format() >= Format::V2) else {
            return;
        };
        let voters = state.members().filter(|(id, _, votes)| *votes && *id != self.context.id());
        let voters = Vec::from_iter(voters.map(|(id, member, _)| (id, member.location)));
        // A voter may be slow to answer, and a state that is held keeps its numbers in memory.
        drop(state);
        self.readings.lock().0.retain(|id, _| voters.iter().any(|(voter, _)| voter == id));
        let ask = async |(id, card)| {
            let asked_ms = now_ms();
            let theirs_ms = codec::decode(&self.context.ask(card, PeerQuery::Clock).await?).ok()?;
            let reading =
                Reading { theirs_ms, own_ms: [asked_ms, now_ms()], received: Instant::now() };
            self.readings.lock().0.insert(id, reading)
        };
        let mut asked = FuturesUnordered::from_iter(voters.into_iter().map(ask));
        while !enough() && asked.next().await.is_some() {}
    }

    pub(crate) async fn compare_periodically(&self) {
        let mut compared = Instant::now();
        loop {
            next_tick(TICK).await;
            let leads = self.context.engine().is_ok_and(|engine| engine.raft.is_leader());
            // A reading that is far may be so because this card's clock has just been set.
            let is_doubtful = self.skew().is_some()
                || self.reached_ms().is_none_or(|it| it.abs_diff(now_ms()) > FAR_MS);
            if compared.elapsed()
                >= if leads || is_doubtful { COMPARE_OFTEN } else { COMPARE_SELDOM }
            {
                compared = Instant::now();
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

    /// Member 1 of five voters, whose clock is `own` ahead of the truth, has heard others that are so far ahead.
    fn judge(own: i64, others: &[i64], later: Duration) -> (Option<i64>, Option<Skew>, usize) {
        let (received, own_ms) = (Instant::now(), NOON.strict_add_signed(own));
        let reading = |lead| Reading {
            theirs_ms: NOON.strict_add_signed(lead),
            own_ms: [own_ms; 2],
            received,
        };
        let readings = Readings((2..).zip(others.iter().copied().map(reading)).collect());
        let membership = Membership { voters: vec![(1..=5).collect()], ..Membership::default() };
        let (now, passed) = (received + later, later.as_millis() as u64);
        let reached = readings.reached_ms(&membership, (1, own_ms + passed), now);
        let keepers = reached.map_or(0, |reached| readings.keepers_of(reached, now).len());
        (
            reached.map(|it| (it - passed).wrapping_sub(NOON).cast_signed()),
            readings.skew(now),
            keepers,
        )
    }

    #[test]
    fn a_minority_of_wrong_clocks_does_not_move_the_time() {
        let later = Duration::from_secs(3);
        assert_eq!(judge(0, &[HOUR, -HOUR, 0, 0], later), (Some(0), None, 2));
        for lead_ms in [HOUR, -HOUR] {
            let outvoted = Some(Skew { lead_ms, is_outvoted: true });
            assert_eq!(judge(lead_ms, &[lead_ms, 0, 0, 0], later), (Some(0), outvoted, 3));
        }
    }

    #[test]
    fn two_fast_clocks_cannot_hurry_a_bare_majority() {
        assert_eq!(judge(HOUR, &[HOUR, 0], Duration::ZERO).0, Some(0));
    }

    #[test]
    fn with_too_few_readings_or_old_ones_the_time_is_not_known() {
        assert_eq!(judge(0, &[0], Duration::ZERO).0, None);
        assert_eq!(judge(HOUR, &[0, 0, 0], READING_LASTS), (None, None, 0));
    }

    #[test]
    fn a_tie_raises_the_alarm_and_blames_nobody() {
        assert_eq!(
            judge(0, &[HOUR], Duration::ZERO).1,
            Some(Skew { lead_ms: -HOUR, is_outvoted: false })
        );
    }

    #[test]
    fn a_slow_answer_is_no_skew() {
        let slow = |theirs_ms| Reading {
            theirs_ms,
            own_ms: [NOON, NOON + 9000],
            received: Instant::now(),
        };
        assert_eq!(
            [NOON, NOON + 9000, NOON + 12_000].map(|it| slow(it).is_far()),
            [false, false, true]
        );
    }
}
