//! Large transactions that a card works out ahead, beside the log. Applying their entries then holds
//! other changes up only briefly. The outcome is the same with and without them.

use enumd_numbers::{PreparedLoad, Reversal, Ticket, Work};

use super::State;

/// A transaction of fewer rows takes at most a tenth of a second, even in a national database.
pub const MIN_PREPARED_ROWS: u64 = 10_000;

/// A clone is cheap.
#[derive(Clone, Default)]
pub(crate) struct Prepared {
    pub scheduled: Option<(Ticket, PreparedLoad)>,
    pub undo: Option<(Reversal, PreparedLoad)>,
}

impl Prepared {
    pub(crate) fn is_empty(&self) -> bool {
        self.scheduled.is_none() && self.undo.is_none()
    }

    pub(super) fn for_ticket(&self, ticket: Ticket) -> Option<&PreparedLoad> {
        self.scheduled.as_ref().filter(|(own, _)| *own == ticket).map(|(_, load)| load)
    }

    pub(super) fn for_undo(&self, level: u64) -> Option<&(Reversal, PreparedLoad)> {
        self.undo.as_ref().filter(|(plan, _)| plan.level == level)
    }
}

impl State {
    /// Prepares the first transaction of `min_rows` that is due by `until_ms`, or brings it up to date.
    pub(crate) fn prepare_scheduled(
        &self,
        until_ms: u64,
        min_rows: u64,
        earlier: &Prepared,
    ) -> Option<(Ticket, PreparedLoad)> {
        let ticket = self.schedule.first_large(until_ms, min_rows)?;
        let load = match earlier.for_ticket(ticket) {
            Some(load) => load.updated(&load.work(), &self.numbers),
            None => PreparedLoad::new(&self.schedule.work_of(ticket, &self.numbers), &self.numbers),
        };
        Some((ticket, load?))
    }

    /// Prepares the undo of `level`, or brings it up to date.
    pub(crate) fn prepare_undo(
        &self,
        level: u64,
        earlier: &Prepared,
    ) -> Option<(Reversal, PreparedLoad)> {
        let plan = self.reversal_from(level, earlier).ok()?;
        let work = Work::Merge(self.restoration(&plan, self.changed_at_ms).changes);
        let load = match earlier.for_undo(level) {
            Some((_, load)) => load.updated(&work, &self.numbers),
            None => PreparedLoad::new(&work, &self.numbers),
        };
        Some((plan, load?))
    }
}
