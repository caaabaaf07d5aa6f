//! A number's history, its route at a past or future time, and undo.

use std::sync::Arc;

use enumd_api::PastChange;
use enumd_config::tables::{Role, Tables};
use enumd_config::{Code, Digits, LayerName, Time};
use enumd_numbers::{Difference, Restoration, Summary, Target};
use enumd_replication::{
    Layer, LayerChange, MIN_PREPARED_ROWS, Operation, Receipt, Replica, State,
};
use itertools::Itertools;
use tokio::sync::Mutex;
use tokio::task::block_in_place;

use super::layers::hidden_rows;
use super::shown::shown_name;
use super::{Caller, Committed, ProvisionError, Result, latest_known};

/// Planning an undo can take as much memory as the database, so a card plans one at a time.
static UNDOING: Mutex<()> = Mutex::const_new(());

pub(crate) struct NumberHistories(pub &'static Replica);

/// What an undo did, or in a dry run would do.
pub(crate) struct UndoOutcome {
    pub committed: Committed,
    /// In a dry run, the first rows that would change.
    pub sample: Vec<Difference>,
    /// How many rows are left unchanged, because a later level has changed them.
    pub spared_rows: u64,
    /// The first of those rows, each with the last level that changed it.
    pub spared: Vec<(Target, u64)>,
    /// How many rows that the level scheduled are still pending.
    pub pending_rows: u64,
}

impl NumberHistories {
    /// The first `limit` changes to the route of `digits` after the level `after`, and the time since
    /// which the history is complete. With `name`, it is the route that this layer alone gives.
    pub(crate) async fn changes(
        &self,
        name: Option<&LayerName>,
        digits: Digits,
        after: u64,
        limit: usize,
    ) -> Result<(Vec<PastChange>, Time)> {
        let state = latest_known(self.0).await?;
        let mut horizon = state.history_horizon()?;
        let changes = match name {
            None => block_in_place(|| state.route_changes(digits, after, limit)),
            Some(name) => {
                let Layer { history, numbers, .. } = state.layer(name)?;
                horizon.at_ms = history.horizon().at_ms.max(state.main().history.horizon().at_ms);
                let changes = block_in_place(|| history.changes(numbers, digits, after, limit));
                changes.into_iter().map(|change| (name.clone(), change)).collect()
            }
        };
        let shown = |(layer, change): LayerChange| PastChange {
            layer: shown_name(&state, &layer),
            ..change.into()
        };
        Ok((changes.into_iter().map(shown).collect(), Time::from_ms(horizon.at_ms)))
    }

    /// A state that answers one number as of the time `at`, and whether that time is in the future.
    /// `key_in` finds the number's lookup key, which depends on the tables of that time.
    pub(crate) async fn as_of(
        &self,
        at: Time,
        key_in: impl Fn(&Tables) -> Option<Digits>,
    ) -> Result<(Arc<State>, bool)> {
        let now_ms = self.0.clocks.now_ms();
        let state = latest_known(self.0).await?;
        if at.ms() > now_ms {
            return Ok((Arc::new(block_in_place(|| state.projected_at(at.ms(), key_in))), true));
        }
        let since = Time::from_ms(state.history_horizon()?.at_ms);
        let then = block_in_place(|| state.as_of(at.ms(), key_in));
        Ok((Arc::new(then.ok_or(ProvisionError::BeforeHistory { asked: at, since })?), false))
    }

    pub(crate) async fn undo(
        &self,
        caller: &Caller,
        name: Option<&LayerName>,
        level: u64,
        dry_run: bool,
    ) -> Result<UndoOutcome> {
        let _turn = UNDOING.lock().await;
        let before = self.0.writes.read().await?;
        let layer = block_in_place(|| layer_to_undo(&before, name, level))?;
        let asked = Operation::Undo(level).in_layer(&name.cloned().unwrap_or_else(LayerName::main));
        let caller = &caller.proposing(self.0, &asked);
        let is_retry = before.outcome(caller.request_id).is_some() && !dry_run;
        let mut reversal = match block_in_place(|| before.reversal(layer, level, before.level())) {
            Err(_) if is_retry => None,
            planned => Some(planned?),
        };
        let now_ms = self.0.clocks.now_ms();
        let restoration =
            reversal.as_ref().map(|plan| block_in_place(|| layer.restoration(plan, now_ms)));
        let Restoration { changes, ended_rows, .. } = restoration.unwrap_or_default();
        // Applying an undo that reverts nothing would still raise the level, and might cut blocks.
        let has_exceptions =
            ended_rows > 0 || reversal.as_ref().is_some_and(|plan| plan.spared > 0);
        let reverts_nothing = !is_retry
            && has_exceptions
            && block_in_place(|| changes.changes_to(&layer.numbers).next().is_none());
        let mut receipt = Receipt { level: before.level(), summary: Summary::default() };
        let mut sample = Vec::new();
        if dry_run && !reverts_nothing {
            block_in_place(|| {
                receipt.summary = changes.merge(&layer.numbers).1;
                sample = changes.impact(&layer.numbers, false).sample;
            });
        } else if !reverts_nothing {
            if changes.rows() >= MIN_PREPARED_ROWS && !is_retry {
                caller.authorize(self.0, Role::Port).await?;
                self.0.preparer.announce_undo(level).await;
            }
            receipt = caller.commit(self.0, Operation::Undo(level).in_layer(&layer.name)).await?;
            let through = receipt.level - 1;
            if through != before.level() {
                // The undo may have pushed its own level out of the history, which the earlier state still has.
                let after = self.0.usable_state()?;
                let reversal_in = |state: &State| {
                    block_in_place(|| state.reversal(state.layer(&layer.name)?, level, through))
                };
                reversal = reversal_in(&after).or_else(|_| reversal_in(&before)).ok();
            }
        }
        let (spared_rows, spared) =
            reversal.map(|reversal| (reversal.spared, reversal.listed)).unwrap_or_default();
        let mut warnings = Vec::new();
        if ended_rows > 0 && !is_retry {
            warnings.push(Code::AlreadyEnded.with(format!(
                "rows from before level {level} have reached their end since, and are not restored: {ended_rows}; \
                 if such a route is still right, set it again"
            )));
        } else if reverts_nothing {
            warnings.push(Code::NothingToUndo.with(format!(
                "all that level {level} did was undone or changed since; `enumd numbers history NUMBER` shows by which level"
            )));
        }
        warnings.extend(block_in_place(|| hidden_rows(&before, layer, &changes)));
        let pending_rows = block_in_place(|| layer.schedule.rows_of_level(level));
        if pending_rows > 0 {
            warnings.push(Code::StillPending.with(format!(
                "level {level} also scheduled changes, and an undo leaves them pending: {pending_rows}; \
                 cancel them with `enumd numbers cancel --level {level}`"
            )));
        }
        let mut committed = Committed::new(self.0, caller, receipt, None);
        committed.warnings.extend(warnings);
        Ok(UndoOutcome { committed, sample, spared_rows, spared, pending_rows })
    }
}

/// The layer that `level` changed, which need not be named.
fn layer_to_undo<'a>(state: &'a State, name: Option<&LayerName>, level: u64) -> Result<&'a Layer> {
    let changed = state.layers_with_level(level);
    let name = match (name, &changed[..]) {
        (Some(name), [other, ..]) if changed.iter().all(|layer| layer.name != *name) => {
            let what = format!("change of level {level}");
            return Err(ProvisionError::InOtherLayer {
                what,
                layer: name.clone(),
                other: other.name.clone(),
            });
        }
        (Some(name), _) => name,
        (None, []) => return Ok(state.layer_without_level(level)),
        (None, [only]) => &only.name,
        (None, several) => {
            let names = several.iter().map(|layer| &layer.name).join(", ");
            return Err(ProvisionError::Invalid(format!(
                "level {level} deleted the layers {names}; enter each again, and undo it with --layer"
            )));
        }
    };
    Ok(state.layer(name)?)
}
