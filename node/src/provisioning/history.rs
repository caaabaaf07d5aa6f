//! A number's past and its foreseeable future, and undo.

use std::sync::Arc;

use enumd_config::tables::Tables;
use enumd_config::{Digits, Time};
use enumd_numbers::{Difference, Reversal, RouteChange, Target};
use enumd_replication::{Operation, Receipt, Replica, State};
use tokio::task::block_in_place;

use super::{Caller, Committed, ProvisionError, Result, latest_known};

pub(crate) struct Histories(pub &'static Replica);

pub(crate) struct Undoing {
    pub committed: Committed,
    /// In a dry run, the first rows that would change.
    pub sample: Vec<Difference>,
    pub spared: u64,
    /// The first of what is spared, each with the last level that changed it.
    pub listed: Vec<(Target, u64)>,
    /// How many rows that the level scheduled are still pending.
    pub pending: u64,
}

impl Histories {
    /// The changes to the route of `digits`, the oldest first, and since when all are known.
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

    /// A state that gives one key the answer of that time, and whether that is still to come.
    pub(crate) async fn as_of(
        &self,
        at: Time,
        key_in: impl Fn(&Tables) -> Option<Digits>,
    ) -> Result<(Arc<State>, bool)> {
        let now_ms = self.0.clocks.now_ms();
        let state = latest_known(self.0).await?;
        if at.ms() > now_ms {
            return Ok((Arc::new(block_in_place(|| state.foresee(at.ms(), key_in))), true));
        }
        let since = Time::from_ms(state.past()?.complete_since_ms());
        let then = block_in_place(|| state.recall(at.ms(), key_in));
        Ok((Arc::new(then.ok_or(ProvisionError::BeforeHistory { asked: at, since })?), false))
    }

    pub(crate) async fn undo(&self, caller: &Caller, level: u64, dry_run: bool) -> Result<Undoing> {
        let before = self.0.writes.read().await?;
        let (receipt, sample, reversal) = if dry_run {
            block_in_place(|| try_undo(&before, level))?
        } else {
            let receipt = caller.commit(self.0, Operation::Undo(level)).await?;
            // The undo may have pushed its own level out of the history, which the earlier state still has.
            let (after, through) = (self.0.usable_state()?, receipt.level - 1);
            let listing = |state: &State| block_in_place(|| state.reversal(level, through));
            (receipt, Vec::new(), listing(&after).or_else(|_| listing(&before)).ok())
        };
        let (spared, listed) = reversal.map(|it| (it.spared, it.listed)).unwrap_or_default();
        Ok(Undoing {
            committed: Committed::new(self.0, receipt, None, &[]),
            sample,
            spared,
            listed,
            pending: block_in_place(|| before.schedule().rows_of_level(level)),
        })
    }
}

fn try_undo(state: &State, level: u64) -> Result<(Receipt, Vec<Difference>, Option<Reversal>)> {
    let reversal = state.reversal(level, state.level())?;
    let (_, summary) = reversal.changes.merge(state.numbers());
    let sample = reversal.changes.impact(state.numbers(), false).sample;
    Ok((Receipt { level: state.level(), summary }, sample, Some(reversal)))
}
