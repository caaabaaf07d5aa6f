//! The changes to one number's route as it was answered, whichever layer decided it.

use std::collections::BTreeMap;

use enumd_config::{Digits, LayerName};
use enumd_numbers::{HistoryTransaction, Moment, Origin, Record, RouteChange};

use super::{Layer, State};
use crate::format::Reordering;

/// A change of route, with the layer of its row.
pub type LayerChange = (LayerName, RouteChange);

/// What a number's route depends on, at one level.
struct Routes<'a> {
    order: Vec<LayerName>,
    by_layer: BTreeMap<&'a LayerName, Option<Record>>,
}

impl Routes<'_> {
    /// The layer that decides, and its route.
    fn answered(&self) -> Option<(LayerName, Record)> {
        self.order.iter().find_map(|name| Some((name.clone(), (*self.by_layer.get(name)?)?)))
    }
}

/// What one level did. Only the deletion of a layer has both parts.
#[derive(Default)]
struct Step<'a> {
    changes: Vec<(&'a Layer, RouteChange)>,
    reordering: Option<&'a Reordering>,
}

impl State {
    /// The first `limit` changes to the route of `digits` after the level `after`, the oldest first.
    pub fn route_changes(&self, digits: Digits, after: u64, limit: usize) -> Vec<LayerChange> {
        let Ok(horizon) = self.history_horizon() else { return Vec::new() };
        let mut after = after.max(horizon.level);
        let mut found = Vec::new();
        // A hidden layer may have many changes, of which none is found.
        let mut window = limit.max(1);
        while found.len() < limit && after < u64::MAX {
            after = self.add_route_changes(digits, after, window, &mut found);
            window = window.saturating_mul(2);
        }
        found.truncate(limit);
        found
    }

    /// The level that last changed the route of `digits`, if the history has one.
    pub fn last_route_change(&self, digits: Digits) -> Option<u64> {
        let last = match &self.layers[..] {
            // This reads only the end of the number's history.
            [only] if self.deleted_layers.is_empty() => {
                only.history.last_change(&only.numbers, digits)
            }
            _ => self.route_changes(digits, 0, usize::MAX).pop().map(|(_, change)| change),
        };
        last.map(|change| change.transaction.moment.level)
    }

    /// Reads up to `window` changes of each layer, and returns the last level that those cover.
    fn add_route_changes(
        &self,
        digits: Digits,
        after: u64,
        window: usize,
        found: &mut Vec<LayerChange>,
    ) -> u64 {
        let mut steps = BTreeMap::<u64, Step<'_>>::new();
        let mut routes = Routes { order: self.order_at(after), by_layer: BTreeMap::new() };
        let mut through = u64::MAX;
        for layer in self.layers_ever() {
            let changes = layer.history.changes(&layer.numbers, digits, after, window);
            let now = layer.numbers.find(digits).map(|row| row.record);
            routes.by_layer.insert(&layer.name, changes.first().map_or(now, |first| first.old));
            if let Some(last) = changes.last().filter(|_| changes.len() == window) {
                through = through.min(last.transaction.moment.level);
            }
            for change in changes {
                let level = change.transaction.moment.level;
                steps.entry(level).or_default().changes.push((layer, change));
            }
        }
        for reordering in self.reorderings_after(after) {
            steps.entry(reordering.level).or_default().reordering = Some(reordering);
        }
        for (level, step) in steps.into_iter().take_while(|(level, _)| *level <= through) {
            found.extend(self.take_step(digits, level, step, &mut routes));
        }
        through
    }

    /// Brings `routes` to `level`, and returns the change if the answer is another.
    fn take_step<'a>(
        &'a self,
        digits: Digits,
        level: u64,
        step: Step<'a>,
        routes: &mut Routes<'a>,
    ) -> Option<LayerChange> {
        let before = routes.answered();
        routes
            .by_layer
            .extend(step.changes.iter().map(|(layer, change)| (&layer.name, change.new)));
        if step.reordering.is_some() {
            routes.order = self.order_at(level);
        }
        let after = routes.answered();
        let [old, new] = [&before, &after].map(|it| it.as_ref().map(|(_, record)| *record));
        if old == new {
            return None;
        }
        let decided =
            |layer: &Layer| before.iter().chain(&after).any(|(name, _)| *name == layer.name);
        if let Some((layer, change)) = step.changes.into_iter().find(|(layer, _)| decided(layer)) {
            return Some((layer.name.clone(), RouteChange { old, new, ..change }));
        }
        let (name, _) = after?;
        let layer = self.layers_ever().find(|layer| layer.name == name)?;
        let target = layer.history.rewind(&layer.numbers, digits, level).find(digits)?.target;
        let Reordering { at_ms, author, .. } = step.reordering?;
        let transaction = HistoryTransaction {
            moment: Moment { level, at_ms: *at_ms },
            origin: Origin::new(author, "chg-enum-layer"),
            cause: None,
        };
        Some((name, RouteChange { transaction, target, old, new }))
    }

    fn reorderings_after(&self, level: u64) -> impl Iterator<Item = &Reordering> {
        let all = self.table_history.iter().flat_map(|history| &history.reorderings);
        all.map(AsRef::as_ref).filter(move |reordering: &&Reordering| reordering.level > level)
    }

    fn order_at(&self, level: u64) -> Vec<LayerName> {
        let next = self.reorderings_after(level).next();
        next.map_or_else(|| self.layer_order(), |next| next.old_order.clone())
    }
}
