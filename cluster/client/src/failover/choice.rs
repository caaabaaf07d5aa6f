//! Which card a query goes to next.

use std::time::Instant;

use super::card::Card;
use crate::counters::Health;

/// A set of cards, by their place in the list.
#[derive(Clone, Copy, Default)]
pub(super) struct CardSet(u64);

impl CardSet {
    pub(super) fn has(self, card: usize) -> bool {
        self.0 & 1 << card != 0
    }

    pub(super) fn insert(&mut self, card: usize) {
        self.0 |= 1 << card;
    }

    pub(super) fn remove(&mut self, card: usize) {
        self.0 &= !(1 << card);
    }
}

/// The best card in service that has not `refused`, or `None` if there is no such card.
///
/// A responsive card that is not `awaited` yet comes first, then one that is, then the card that
/// fell silent last.
pub(super) fn best(
    cards: &mut [Card],
    now: Instant,
    awaited: CardSet,
    refused: CardSet,
) -> Option<usize> {
    in_turn(cards, now, 1, |card| !refused.has(card) && !awaited.has(card)).or_else(|| {
        (0..cards.len())
            .filter(|&card| !refused.has(card) && !cards[card].health().is_down())
            .min_by_key(|&card| (!cards[card].is_responsive(now), cards[card].silence(now)))
    })
}

/// A card that is down but says so at once. Asking it costs no time, and it may be back.
pub(super) fn last_resort(cards: &[Card], refused: CardSet) -> Option<usize> {
    (0..cards.len()).find(|&card| !refused.has(card) && cards[card].health() != Health::Silent)
}

/// The card for so many queries, by smooth weighted round robin over the responsive cards that are `eligible`.
pub(super) fn in_turn(
    cards: &mut [Card],
    now: Instant,
    queries: usize,
    eligible: impl Fn(usize) -> bool,
) -> Option<usize> {
    let mut total = 0.0;
    let mut leader: Option<(usize, f32)> = None;
    for (index, card) in cards.iter_mut().enumerate() {
        if eligible(index) && card.is_responsive(now) {
            let share = card.share(now) * queries as f32;
            total += share;
            card.credit += share;
            if leader.is_none_or(|(_, credit)| card.credit > credit) {
                leader = Some((index, card.credit));
            }
        }
    }
    let (index, _) = leader?;
    cards[index].credit -= total;
    Some(index)
}
