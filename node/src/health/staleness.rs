//! Whether this card has been behind the others for too long to go on answering.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use enumd_api::CardState;
use enumd_config::Location;
use enumd_replication::{Peer, Role, State};

use super::survey::SeenCard;

/// Missing levels are sampled at most this often.
const SAMPLE_INTERVAL: Duration = Duration::from_secs(1);
/// A day of samples, which is the longest `maxstale`.
const MAX_SAMPLES: usize = 86_400 + 1;

#[derive(Clone, Copy)]
pub(super) struct PeerLevel {
    pub level: u64,
    pub in_service: bool,
}

/// This card's level beside the others'.
pub(super) struct ReplicationLag {
    pub own: u64,
    /// The other cards that are heard.
    pub others: Vec<PeerLevel>,
    /// Whether a leader that has a majority is heard, or is this card.
    pub hears_leader: bool,
    /// How many cards the table has, heard or not.
    pub cards: usize,
    /// How long this card may lack a level and still answer. `None` is no limit.
    pub max_stale: Option<Duration>,
}

impl ReplicationLag {
    pub(super) fn new(state: &State, own_location: Location, peers: &[Peer]) -> Self {
        let cards = SeenCard::all(state, peers);
        let others = cards.iter().filter(|card| card.location != own_location).filter_map(|card| {
            let in_service = card.state == CardState::InService;
            Some(PeerLevel { level: card.heartbeat()?.level, in_service })
        });
        let max_stale = state.tables().options.max_stale();
        let mut heartbeats = peers.iter().filter_map(|peer| peer.heartbeat.as_ref());
        let hears_leader = heartbeats.any(|it| it.in_touch && it.role == Role::Leader);
        Self {
            hears_leader,
            own: state.level(),
            others: others.collect(),
            cards: cards.len(),
            max_stale,
        }
    }
}

#[derive(Default)]
pub(super) struct Staleness {
    /// The levels that others have and this card lacks, in rising order, each with when it was first heard of.
    missing: VecDeque<(Instant, u64)>,
}

impl Staleness {
    /// Records the levels, and returns whether this card must stop answering. Old routes are better
    /// than none, so it stops only if at least half of the cards can answer with what it lacks.
    pub(super) fn update(&mut self, levels: &ReplicationLag, now: Instant) -> bool {
        self.record(levels, now);
        let Some(overdue) = levels.max_stale.and_then(|limit| self.missing_for(limit, now)) else {
            return false;
        };
        let current = levels.others.iter().filter(|card| card.in_service && card.level >= overdue);
        2 * current.count() >= levels.cards
    }

    fn record(&mut self, levels: &ReplicationLag, now: Instant) {
        self.missing.drain(..self.missing.partition_point(|(_, level)| *level <= levels.own));
        let highest = levels.others.iter().map(|card| card.level).max().unwrap_or(0);
        if levels.hears_leader {
            // A higher level was lost in a takeover, or with a folder that was put back.
            self.missing.truncate(self.missing.partition_point(|(_, level)| *level <= highest));
        }
        let is_new = self
            .missing
            .back()
            .is_none_or(|(at, level)| highest > *level && now >= *at + SAMPLE_INTERVAL);
        if highest > levels.own && is_new {
            if self.missing.len() == MAX_SAMPLES {
                self.missing.pop_front();
            }
            self.missing.push_back((now, highest));
        }
    }

    /// The highest level that this card has lacked for longer than `time`.
    pub(super) fn missing_for(&self, time: Duration, now: Instant) -> Option<u64> {
        let older = self.missing.partition_point(|(at, _)| *at + time < now);
        older.checked_sub(1).map(|last| self.missing[last].1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which a card of three is out of service, while the others gain a level in each.
    fn out_at(own_level: fn(u64) -> u64, third: fn(u64) -> PeerLevel) -> Vec<u64> {
        let mut staleness = Staleness::default();
        let start = Instant::now();
        let is_out = |&second: &u64| {
            let levels = ReplicationLag {
                own: own_level(second),
                others: vec![serving(second), third(second)],
                hears_leader: true,
                cards: 3,
                max_stale: Some(Duration::from_secs(60)),
            };
            staleness.update(&levels, start + Duration::from_secs(second))
        };
        (1..=300).filter(is_out).collect()
    }

    fn serving(level: u64) -> PeerLevel {
        PeerLevel { level, in_service: true }
    }

    #[test]
    fn a_card_is_out_for_as_long_as_it_lacks_a_change_that_is_older_than_the_limit() {
        let stuck_until_200 = |second| if second < 200 { 0 } else { second };
        assert_eq!(out_at(stuck_until_200, serving), Vec::from_iter(62..200));
        assert_eq!(out_at(|second| second.saturating_sub(100), serving), Vec::from_iter(62..=300));
        assert_eq!(out_at(|second| second.saturating_sub(50), serving), [0; 0]);
    }

    #[test]
    fn a_level_that_the_system_has_lost_is_not_missed_once_there_is_a_leader() {
        let mut staleness = Staleness::default();
        let start = Instant::now();
        let mut missed_with = |others, hears_leader| {
            let levels = ReplicationLag { own: 5, others, hears_leader, cards: 3, max_stale: None };
            staleness.update(&levels, start);
            staleness.missing_for(Duration::ZERO, start + SAMPLE_INTERVAL)
        };
        assert_eq!(missed_with(vec![serving(9)], true), Some(9));
        assert_eq!(missed_with(vec![], false), Some(9));
        assert_eq!(missed_with(vec![serving(5)], true), None);
    }

    #[test]
    fn a_card_keeps_answering_unless_half_of_the_cards_are_current_and_in_service() {
        assert_eq!(out_at(|_| 0, |_| serving(0)), [0; 0]);
        assert_eq!(out_at(|_| 0, |level| PeerLevel { level, in_service: false }), [0; 0]);
    }
}
