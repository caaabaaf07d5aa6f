//! The reference for all layers: one for each, all at one level, and their ranks at every level.

use enumd_numbers::Record;

use super::acts::LAYERS;
use super::reference::Reference;

/// A change's level, time and author, and the old and the new route.
pub(super) type RouteChange = (u64, u64, String, Option<Record>, Option<Record>);

/// By the index of each layer. `None` while it is not entered.
pub(super) type Ranks = [Option<u16>; LAYERS.len()];

#[derive(Clone)]
pub(super) struct Layered {
    pub(super) layers: [Reference; LAYERS.len()],
    /// Each with the level from which it holds.
    pub(super) ranks: Vec<(u64, Ranks)>,
}

impl Default for Layered {
    fn default() -> Self {
        Self { layers: Default::default(), ranks: vec![(0, [Some(100), None, None])] }
    }
}

impl Layered {
    pub(super) fn level(&self) -> u64 {
        self.layers[0].level()
    }

    /// Brings all layers to the level of the one that was last changed.
    pub(super) fn align(&mut self) {
        let ahead = self.layers.iter().max_by_key(|layer| layer.level()).unwrap().clone();
        self.layers.iter_mut().for_each(|layer| layer.catch_up_with(&ahead));
    }

    pub(super) fn fire(&mut self, now_ms: u64) {
        let is_due = |layer: &&mut Reference| layer.next_due().is_some_and(|(at, _)| at <= now_ms);
        while let Some(first) = self.layers.iter_mut().filter(is_due).min_by_key(|it| it.next_due())
        {
            first.fire_next(now_ms);
            self.align();
        }
    }

    pub(super) fn ranks_at(&self, level: u64) -> Ranks {
        self.ranks.iter().rfind(|(from, _)| *from <= level).unwrap().1
    }

    fn route_at(&self, level: u64, number: u64) -> Option<Record> {
        let layers = self.ranks_at(level).into_iter().zip(&self.layers);
        let routes = layers.filter_map(|(rank, layer)| rank.zip(layer.route_at(level, number)));
        routes.min_by_key(|(rank, _)| *rank).map(|(_, record)| record)
    }

    /// The TTL and the route.
    pub(super) fn answer_at(&self, at_ms: u64, number: u64) -> (u32, Option<Record>) {
        let level = self.layers[0].times().filter(|made_ms| *made_ms <= at_ms).count() as u64;
        let (.., options) = self.layers[0].facts_of(level);
        let key = if options.max_key_digits == 5 { number / 10 } else { number };
        (options.ttl, self.route_at(level, key))
    }

    pub(super) fn changes(&self, number: u64, after: u64) -> Vec<RouteChange> {
        let changes = (after + 1..=self.level()).map(|level| {
            let (at_ms, author, _) = self.layers[0].facts_of(level);
            let old = self.route_at(level - 1, number);
            (level, at_ms, author.to_owned(), old, self.route_at(level, number))
        });
        changes.filter(|(.., old, new)| old != new).collect()
    }
}
