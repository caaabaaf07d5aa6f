//! Large transactions that a card works out ahead, beside the log. Applying their entries then holds
//! other changes up only briefly. The outcome is the same with and without them.

use enumd_config::LayerName;
use enumd_numbers::{PreparedLoad, Reversal, Ticket, Work};

use super::{Layer, State};

/// A transaction of fewer rows takes at most a tenth of a second, even in a national database.
pub const MIN_PREPARED_ROWS: u64 = 10_000;

/// A clone is cheap.
#[derive(Clone, Default)]
pub(crate) struct Prepared {
    /// At most one for each layer.
    pub scheduled: Vec<(Ticket, PreparedLoad)>,
    pub undo: Option<PreparedUndo>,
}

#[derive(Clone)]
pub(crate) struct PreparedUndo {
    pub layer: LayerName,
    pub plan: Reversal,
    pub load: PreparedLoad,
}

impl Prepared {
    pub(crate) fn is_empty(&self) -> bool {
        self.scheduled.is_empty() && self.undo.is_none()
    }

    pub(super) fn for_ticket(&self, ticket: Ticket) -> Option<&PreparedLoad> {
        self.scheduled.iter().find(|(own, _)| *own == ticket).map(|(_, load)| load)
    }

    pub(super) fn for_undo(&self, layer: &Layer, level: u64) -> Option<&PreparedUndo> {
        self.undo.as_ref().filter(|undo| undo.plan.level == level && undo.layer == layer.name)
    }
}

impl State {
    /// Prepares each layer's first transaction of `min_rows` that is due by `until_ms`, or brings it up to date.
    pub(crate) fn prepare_scheduled(
        &self,
        until_ms: u64,
        min_rows: u64,
        earlier: &Prepared,
    ) -> Vec<(Ticket, PreparedLoad)> {
        let prepare = |Layer { schedule, numbers, .. }: &Layer| {
            let ticket = schedule.first_large(until_ms, min_rows)?;
            let load = match earlier.for_ticket(ticket) {
                Some(load) => load.updated(&load.work(), numbers),
                None => PreparedLoad::new(&schedule.work_of(ticket, numbers), numbers),
            };
            Some((ticket, load?))
        };
        self.layers.iter().filter_map(prepare).collect()
    }

    /// Prepares the undo of `level`, or brings it up to date.
    pub(crate) fn prepare_undo(&self, level: u64, earlier: &Prepared) -> Option<PreparedUndo> {
        let layer = self.layers.iter().find(|layer| layer.history.has_level(level))?;
        let plan = self.reversal_from(layer, level, earlier).ok()?;
        let work = Work::Merge(layer.restoration(&plan, self.changed_at_ms).changes);
        let load = match earlier.for_undo(layer, level) {
            Some(undo) => undo.load.updated(&work, &layer.numbers),
            None => PreparedLoad::new(&work, &layer.numbers),
        };
        Some(PreparedUndo { layer: layer.name.clone(), plan, load: load? })
    }
}
