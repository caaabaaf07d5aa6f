//! Whether this card has been behind the others for too long to go on answering.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Levels are noted this often at most, which bounds the list at a day's worth of seconds.
const GRAIN: Duration = Duration::from_secs(1);
const MOST_NOTED: usize = 86_400 + 1;

/// What is heard of another card.
#[derive(Clone, Copy)]
pub(super) struct Heard {
    pub level: u64,
    pub in_service: bool,
}

/// The levels that this card has heard of and not reached, each with when it first did.
#[derive(Default)]
pub(super) struct Staleness(VecDeque<(Instant, u64)>);

impl Staleness {
    pub(super) fn note(&mut self, now: Instant, own_level: u64, others: &[Heard]) {
        self.0.drain(..self.0.partition_point(|(_, level)| *level <= own_level));
        let top = others.iter().map(|card| card.level).max().unwrap_or(0);
        if top > own_level
            && self.0.back().is_none_or(|(at, level)| top > *level && now >= *at + GRAIN)
        {
            if self.0.len() == MOST_NOTED {
                self.0.pop_front();
            }
            self.0.push_back((now, top));
        }
    }

    /// The highest level that this card has lacked for longer than `time`.
    pub(super) fn overdue(&self, now: Instant, time: Duration) -> Option<u64> {
        let older = self.0.partition_point(|(at, _)| *at + time < now);
        older.checked_sub(1).map(|last| self.0[last].1)
    }

    /// Old routes are better than none, so it leaves the calls only to half of the `cards` or more.
    pub(super) fn must_stop(
        &self,
        now: Instant,
        limit: Duration,
        others: &[Heard],
        cards: usize,
    ) -> bool {
        self.overdue(now, limit).is_some_and(|due| {
            2 * others.iter().filter(|card| card.in_service && card.level >= due).count() >= cards
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which a card of three is out of service, while the others gain a level in each.
    fn out_at(own_level: fn(u64) -> u64, third: fn(u64) -> Heard) -> Vec<u64> {
        let (mut staleness, start) = (Staleness::default(), Instant::now());
        let is_out = |second: &u64| {
            let (now, others) =
                (start + GRAIN * *second as u32, [serving(*second), third(*second)]);
            staleness.note(now, own_level(*second), &others);
            staleness.must_stop(now, Duration::from_secs(60), &others, 3)
        };
        (1..=300).filter(is_out).collect()
    }

    fn serving(level: u64) -> Heard {
        Heard { level, in_service: true }
    }

    #[test]
    fn a_card_is_out_for_as_long_as_it_lacks_a_change_that_is_older_than_the_limit() {
        let stuck_until_200 = |second| if second < 200 { 0 } else { second };
        assert_eq!(out_at(stuck_until_200, serving), Vec::from_iter(62..200));
        assert_eq!(out_at(|second| second.saturating_sub(100), serving), Vec::from_iter(62..=300));
        assert_eq!(out_at(|second| second.saturating_sub(50), serving), [0; 0]);
    }

    #[test]
    fn it_goes_on_unless_half_of_the_cards_are_current_and_in_service() {
        assert_eq!(out_at(|_| 0, |_| serving(0)), [0; 0]);
        assert_eq!(out_at(|_| 0, |level| Heard { level, in_service: false }), [0; 0]);
    }
}
