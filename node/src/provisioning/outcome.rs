//! What a change to the numbers did, or would do.

use enumd_api::PendingChange;
use enumd_config::{Code, Finding, LayerName, Time};
use enumd_feed::import::ExpectedImpact;
use enumd_numbers::{Impact, Staged, Summary, Target};
use enumd_replication::{Layer, Receipt, Replica, State};
use itertools::Itertools;

use super::Caller;
use super::shown::shown_pending;

/// How many pending changes the reply to a write lists.
const MAX_PENDING_SHOWN: usize = 20;

/// `impact` is that of `rows` on `layer`.
pub(super) fn expected_impact(
    impact: Impact,
    rows: &Staged,
    state: &State,
    layer: &Layer,
) -> ExpectedImpact {
    ExpectedImpact {
        impact,
        national_rns: state.tables().options.rn_context,
        pending: layer.schedule.rows_also_in(rows),
        hidden: state.layers_before(layer).count_hidden(rows),
    }
}

/// A transaction on the numbers that was committed, or that a dry run tried.
pub(crate) struct Committed {
    pub receipt: Receipt,
    /// When it takes effect, if not at once.
    pub at: Option<Time>,
    /// The first of the other changes that are pending for the same numbers.
    pub pending: Vec<PendingChange>,
    /// Whether it has too many rows for the history, and so cannot be undone.
    pub beyond_history: bool,
    pub warnings: Vec<Finding>,
}

impl Committed {
    pub(super) fn new(
        replica: &Replica,
        caller: &Caller,
        receipt: Receipt,
        at: Option<Time>,
    ) -> Self {
        let state = replica.state().unwrap_or_default();
        let bounds = state.history_limits();
        let beyond_history =
            state.history_horizon().is_ok() && bounds.rows > 0 && !bounds.admit(receipt.summary);
        let has_passed = |at: &Time| at.ms_rounded_up() <= replica.clocks.now_ms();
        let time_passed = at.filter(has_passed).map(|at| {
            Code::TimePassed.with(format!("{at} has passed, so the change takes effect now"))
        });
        let warnings = time_passed.into_iter().chain(caller.reused_key(&state)).collect();
        Self { receipt, at, pending: Vec::new(), beyond_history, warnings }
    }

    /// Adds the other changes that are pending in the layer for `targets`.
    pub(super) fn note_pending(&mut self, state: &State, name: &LayerName, targets: &[Target]) {
        let Ok(layer) = state.layer(name) else { return };
        let of_targets = targets.iter().flat_map(|&it| layer.pending_for(it, MAX_PENDING_SHOWN));
        let others = of_targets
            .filter(|change| self.at.is_none() || change.ticket.level != self.receipt.level);
        let first = others.unique_by(|change| change.ticket).take(MAX_PENDING_SHOWN);
        self.pending = first.map(|change| shown_pending(state, layer, change)).collect();
    }
}

/// A warning if a change of this size is too large for the history, which has something to lose.
pub(super) fn history_loss(state: &State, summary: Summary) -> Option<Finding> {
    let horizon = state.history_horizon().ok().filter(|_| state.history_rows() > 0)?;
    (!state.history_limits().admit(summary)).then(|| {
        Code::HistoryLost.with(format!(
            "this changes more rows than histrows, so it cannot be undone, and it erases the history since {}; \
             to keep that, raise histrows first",
            Time::from_ms(horizon.at_ms)
        ))
    })
}
