//! The steps of a load: begun, staged chunk by chunk, and switched in as one transaction.

use enumd_config::tables::MAX_LAYERS;
use enumd_config::text::printable;
use enumd_config::{Format, LayerName, Time};
use enumd_feed::import::{ExpectedImpact, FileFacts, Review};
use enumd_numbers::{Chunk, Timed};
use enumd_replication::{Finish, Layer, Load, Operation, Replica, State};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

use super::outcome::expected_impact;
use super::review::review;
use super::{Caller, Committed, Result, checked_time};

/// The journal keeps this much of a load's description.
const MAX_DESCRIPTION_CHARACTERS: usize = 200;

/// Comparing a load with its layer can take as much memory as the load, so each layer has one compared
/// at a time. They are by the layers' positions.
static COMPARING: [Mutex<()>; MAX_LAYERS] = [const { Mutex::const_new(()) }; _];

pub(crate) struct Loads(pub &'static Replica);

impl Loads {
    /// Opens a load, and returns its id.
    pub(crate) async fn begin(
        &self,
        caller: &Caller,
        layer: &LayerName,
        description: &str,
    ) -> Result<u128> {
        let kept = description.chars().filter(|c| !c.is_control()).take(MAX_DESCRIPTION_CHARACTERS);
        let description = printable(&String::from_iter(kept));
        caller.commit(self.0, Operation::BeginLoad { description }.in_layer(layer)).await?;
        Ok(caller.request_id)
    }

    /// Keeps a load from timing out while its client reads the file.
    pub(crate) async fn keep(&self, caller: &Caller, load: u128, has_advanced: bool) -> Result<()> {
        let operation = match has_advanced && self.0.usable_state()?.format() >= Format::V3 {
            true => Operation::AdvanceLoad(load),
            false => Operation::KeepLoad(load),
        };
        caller.commit(self.0, operation).await.map(drop)
    }

    pub(crate) async fn abandon(&self, caller: &Caller, load: u128) -> Result<()> {
        caller.commit(self.0, Operation::AbandonLoad(load)).await.map(drop)
    }

    pub(crate) async fn stage(
        &self,
        caller: &Caller,
        load: u128,
        sequence: u64,
        chunk: Chunk,
    ) -> Result<()> {
        caller.commit(self.0, Operation::Chunk { load, sequence, chunk }).await.map(drop)
    }

    /// Stages rows that have a time of their own. `first` is how many such rows were staged before.
    pub(crate) async fn stage_timed(
        &self,
        caller: &Caller,
        load: u128,
        first: u64,
        rows: Vec<Timed>,
    ) -> Result<()> {
        caller.commit(self.0, Operation::StageTimed { load, first, rows }).await.map(drop)
    }

    /// Has `compare` look at a load in the current state, in its layer's turn.
    async fn comparing<T>(
        &self,
        id: u128,
        compare: impl FnOnce(&State, &Layer, &Load) -> Result<T>,
    ) -> Result<T> {
        let state = self.0.writes.read().await?;
        let position = state.layers_before(state.load(id)?.0).0.len();
        drop(state);
        let _turn = COMPARING[position].lock().await;
        let state = self.0.usable_state()?;
        let (layer, load) = state.load(id)?;
        block_in_place(|| compare(&state, layer, load))
    }

    /// What the chunks staged so far would do. It changes nothing, and needs a majority.
    pub(crate) async fn preview(&self, id: u128, replace: bool) -> Result<ExpectedImpact> {
        self.comparing(id, |state, layer, load| {
            // Its time is not known here. If it cannot take effect now, it may still later.
            let ordered = load.ordered(layer, replace, None);
            let ordered = ordered.or_else(|_| load.ordered(layer, replace, Some(u64::MAX)))?;
            let impact = load.impact(&ordered, &layer.numbers);
            Ok(expected_impact(impact, &ordered.file.staged, state, layer))
        })
        .await
    }

    /// What the past and the pending changes make doubtful about the load. It needs a majority.
    pub(crate) async fn review(&self, id: u128, facts: &FileFacts) -> Result<Review> {
        self.comparing(id, |state, layer, load| {
            let ordered = load.ordered(layer, facts.replace, facts.at.map(Time::ms_rounded_up))?;
            Ok(review(&ordered, facts, state, layer))
        })
        .await
    }

    /// Commits the loads of several layers, all or none. The receipt has the last of their levels.
    pub(crate) async fn finish_together(
        &self,
        caller: &Caller,
        finishes: Vec<Finish>,
        at: Option<Time>,
    ) -> Result<Committed> {
        let at_ms = at.map(|at| checked_time(self.0, at)).transpose()?;
        let receipt = caller.commit(self.0, Operation::FinishLoads { finishes, at_ms }).await?;
        // The history's limit holds for each layer, so the sum of their rows does not tell.
        Ok(Committed { beyond_history: false, ..Committed::new(self.0, caller, receipt, at) })
    }

    /// Commits the load, at once or for the time `at`. `timed` is how many rows with a time of
    /// their own were staged, and `latest_ms` is the latest past date in its file.
    pub(crate) async fn finish(
        &self,
        caller: &Caller,
        finish: Finish,
        timed: u64,
        at: Option<Time>,
        latest_ms: Option<u64>,
    ) -> Result<Committed> {
        let changes_now = !finish.dry_run && at.is_none();
        let at_ms = at.map(|at| checked_time(self.0, at)).transpose()?;
        let operation = match (timed, at_ms) {
            (0, None) => Operation::FinishLoad(finish),
            (timed, at_ms) => Operation::FinishTimed { finish, timed, at_ms },
        };
        let receipt = caller.commit(self.0, operation).await?;
        if let Some(latest_ms) = latest_ms.filter(|_| changes_now) {
            // If this fails, as it does before format 3, the file counts as of the time of its load.
            let dating = Operation::DateFile { level: receipt.level, latest_ms };
            caller.with_new_request_id().commit(self.0, dating).await.ok();
        }
        Ok(Committed::new(self.0, caller, receipt, at))
    }
}
