//! Which card a query goes to next.

use std::time::Instant;

use super::card::Card;
use crate::counters::Health;

/// A set of cards, with one bit for each index.
#[derive(Clone, Copy, Default)]
pub(super) struct CardSet(u64);

impl CardSet {
    pub(super) fn contains(self, card: usize) -> bool {
        self.0 & 1 << card != 0
    }

    pub(super) fn insert(&mut self, card: usize) {
        self.0 |= 1 << card;
    }

    pub(super) fn remove(&mut self, card: usize) {
        self.0 &= !(1 << card);
    }
}

/// The best card that is not down and not in `refused`, or `None` if there is no such card.
///
/// It prefers a responsive card that is not in `awaited`, then a responsive one that is, then the
/// card that has been silent for the shortest time.
pub(super) fn best(
    cards: &mut [Card],
    now: Instant,
    awaited: CardSet,
    refused: CardSet,
) -> Option<usize> {
    let is_untried = |card| !refused.contains(card) && !awaited.contains(card);
    round_robin(cards, now, 1, is_untried).or_else(|| {
        (0..cards.len())
            .filter(|&card| !refused.contains(card) && !cards[card].health().is_down())
            .min_by_key(|&card| (!cards[card].is_responsive(now), cards[card].silence(now)))
    })
}

/// A card that is down but fails fast. Trying it costs no time, and it may have recovered.
pub(super) fn last_resort(cards: &[Card], refused: CardSet) -> Option<usize> {
    (0..cards.len()).find(|&card| !refused.contains(card) && cards[card].health() != Health::Silent)
}

/// Picks one card for a batch of `queries`, by smooth weighted round robin over the responsive
/// cards that are `eligible`.
pub(super) fn round_robin(
    cards: &mut [Card],
    now: Instant,
    queries: usize,
    eligible: impl Fn(usize) -> bool,
) -> Option<usize> {
    let mut total = 0.0;
    let mut highest: Option<(usize, f32)> = None;
    for (index, card) in cards.iter_mut().enumerate() {
        if eligible(index) && card.is_responsive(now) {
            let share = card.share(now) * queries as f32;
            total += share;
            card.credit += share;
            if highest.is_none_or(|(_, credit)| card.credit > credit) {
                highest = Some((index, card.credit));
            }
        }
    }
    let (index, _) = highest?;
    cards[index].credit -= total;
    Some(index)
}
