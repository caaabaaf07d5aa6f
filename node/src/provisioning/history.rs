//! A number's history, its route at a past or future time, and undo.

use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_config::{Code, Digits, Time};
use enumd_numbers::{Difference, Reversal, RouteChange, Summary, Target};
use enumd_replication::{Operation, Receipt, Replica, State};
use tokio::task::block_in_place;

use super::{Caller, Committed, ProvisionError, Result, latest_known};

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
    /// The changes to the route of `digits`, oldest first, and the time since which the list is
    /// complete.
    pub(crate) async fn changes(&self, digits: Digits) -> Result<(Vec<RouteChange>, Time)> {
        let state = latest_known(self.0).await?;
        let past = state.past()?;
        let changes = block_in_place(|| past.numbers().changes(state.numbers(), digits));
        Ok((changes, Time::from_ms(past.complete_since_ms())))
    }

    /// The level that last changed the route of `digits` in `state`, if its history has one.
    pub(crate) fn last_change(state: &State, digits: Digits) -> Option<u64> {
        let history = state.past().ok()?.numbers();
        let changes = block_in_place(|| history.changes(state.numbers(), digits));
        changes.last().map(|change| change.transaction.moment.level)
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
        let since = Time::from_ms(state.past()?.complete_since_ms());
        let then = block_in_place(|| state.as_of(at.ms(), key_in));
        Ok((Arc::new(then.ok_or(ProvisionError::BeforeHistory { asked: at, since })?), false))
    }

    pub(crate) async fn undo(
        &self,
        caller: &Caller,
        level: u64,
        dry_run: bool,
    ) -> Result<UndoOutcome> {
        let before = self.0.writes.read().await?;
        let caller = &caller.proposing(self.0, &Operation::Undo(level));
        let is_retry = before.outcome(caller.request_id).is_some();
        // Applying an undo that reverts nothing would still raise the level, and might cut blocks.
        let trial = match is_retry && !dry_run {
            true => None,
            false => Some(block_in_place(|| try_undo(&before, level))?),
        };
        let reverts_nothing =
            trial.as_ref().is_some_and(|(receipt, ..)| receipt.summary == Summary::default());
        let (receipt, sample, reversal) = if let Some((receipt, sample, reversal)) =
            trial.filter(|_| dry_run || reverts_nothing)
        {
            (receipt, sample, Some(reversal))
        } else {
            let receipt = caller.commit(self.0, Operation::Undo(level)).await?;
            // The undo may have pushed its own level out of the history, which the earlier state still has.
            let after = self.0.usable_state()?;
            let through = receipt.level - 1;
            let reversal_in = |state: &State| block_in_place(|| state.reversal(level, through));
            (receipt, Vec::new(), reversal_in(&after).or_else(|_| reversal_in(&before)).ok())
        };
        let (spared_rows, spared) =
            reversal.map(|reversal| (reversal.spared, reversal.listed)).unwrap_or_default();
        let mut warnings = Vec::new();
        if reverts_nothing {
            warnings.push(Code::NothingToUndo.with(format!(
                "all that level {level} did was undone or changed since; `enumd numbers history NUMBER` shows by which level"
            )));
        }
        let pending_rows = block_in_place(|| before.schedule().rows_of_level(level));
        if pending_rows > 0 {
            warnings.push(Code::StillPending.with(format!(
                "level {level} also scheduled changes, and an undo leaves them pending: {pending_rows}; \
                 cancel them with `enumd numbers cancel --level {level}`"
            )));
        }
        let mut committed = Committed::new(self.0, caller, receipt, None, &[]);
        committed.warnings.extend(warnings);
        Ok(UndoOutcome { committed, sample, spared_rows, spared, pending_rows })
    }
}

/// What an undo would do. If it would revert nothing, its summary is empty.
fn try_undo(state: &State, level: u64) -> Result<(Receipt, Vec<Difference>, Reversal)> {
    let reversal = state.reversal(level, state.level())?;
    let receipt = |summary| Receipt { level: state.level(), summary };
    if reversal.spared > 0 && reversal.changes.changes_to(state.numbers()).next().is_none() {
        return Ok((receipt(Summary::default()), Vec::new(), reversal));
    }
    let (_, summary) = reversal.changes.merge(state.numbers());
    let sample = reversal.changes.impact(state.numbers(), false).sample;
    Ok((receipt(summary), sample, reversal))
}
