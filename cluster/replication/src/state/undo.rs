//! Plans the undo of a level, in the layer that it changed.

use enumd_numbers::{Restoration, Reversal};

use super::{Layer, Prepared, State};
use crate::format::Refusal;

impl Layer {
    /// What an undo does at `now_ms`: a row comes back with its end, and not at all if that has passed.
    pub fn restoration(&self, reversal: &Reversal, now_ms: u64) -> Restoration {
        self.missed_ends.restoration(reversal, &self.numbers, now_ms)
    }
}

impl State {
    /// The layers whose rows `level` changed. Only a script that deletes layers changes several.
    pub fn layers_with_level(&self, level: u64) -> Vec<&Layer> {
        self.layers_ever().filter(|layer| layer.history.has_level(level)).collect()
    }

    /// For a level that no history has, the layer that best explains why it cannot be undone.
    pub fn layer_without_level(&self, level: u64) -> &Layer {
        let horizon = |layer: &Layer| layer.history.horizon().level;
        let scheduled = self.layers.iter().find(|layer| layer.schedule.has_level(level));
        let has_forgotten = self.layers.iter().filter(|layer| horizon(layer) >= level);
        scheduled.or(has_forgotten.min_by_key(|layer| horizon(layer))).unwrap_or(self.main())
    }

    /// The changes that would undo `level` in `layer`, taking into account the transactions up to `through`.
    pub fn reversal(&self, layer: &Layer, level: u64, through: u64) -> Result<Reversal, Refusal> {
        self.history_horizon()?;
        let Layer { history, numbers, schedule, missed_ends, .. } = layer;
        let horizon = history.horizon().level;
        if level > horizon && !missed_ends.is_complete_after(level) {
            return Err(Refusal::EndsForgotten(level));
        }
        history.reversal(numbers, level, through).ok_or_else(|| match level {
            _ if level == 0 || level > self.level => Refusal::NoSuchLevel(level),
            _ if schedule.has_level(level) => Refusal::StillPending(level),
            _ if level == horizon && history.has_overflowed() => Refusal::TooLargeToUndo(level),
            _ if level <= horizon => Refusal::TooOldToUndo { level, horizon },
            _ => Refusal::NothingToUndo(level),
        })
    }

    /// [`Self::reversal`] through the present level, from a prepared plan if there is one.
    pub(super) fn reversal_from(
        &self,
        layer: &Layer,
        level: u64,
        prepared: &Prepared,
    ) -> Result<Reversal, Refusal> {
        let plan = prepared.for_undo(layer, level);
        let plan = plan.filter(|_| layer.missed_ends.is_complete_after(level));
        let updated = plan.and_then(|it| layer.history.updated_reversal(&it.plan, self.level));
        updated.map_or_else(|| self.reversal(layer, level, self.level), Ok)
    }
}
