//! A number's history, its route at a past or future time, and undo.

use std::sync::Arc;

use enumd_config::tables::{Role, Tables};
use enumd_config::{Code, Digits, Time};
use enumd_numbers::{Difference, Restoration, RouteChange, Summary, Target};
use enumd_replication::{MIN_PREPARED_ROWS, Operation, Receipt, Replica, State};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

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
    /// which the history is complete.
    pub(crate) async fn changes(
        &self,
        digits: Digits,
        after: u64,
        limit: usize,
    ) -> Result<(Vec<RouteChange>, Time)> {
        let state = latest_known(self.0).await?;
        let past = state.past()?;
        let changes =
            block_in_place(|| past.numbers().changes(state.numbers(), digits, after, limit));
        Ok((changes, Time::from_ms(past.complete_since_ms())))
    }

    /// The level that last changed the route of `digits` in `state`, if its history has one.
    pub(crate) fn last_change(state: &State, digits: Digits) -> Option<u64> {
        let history = state.past().ok()?.numbers();
        let change = block_in_place(|| history.last_change(state.numbers(), digits))?;
        Some(change.transaction.moment.level)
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
        let _turn = UNDOING.lock().await;
        let before = self.0.writes.read().await?;
        let caller = &caller.proposing(self.0, &Operation::Undo(level));
        let is_retry = before.outcome(caller.request_id).is_some() && !dry_run;
        let mut reversal = match block_in_place(|| before.reversal(level, before.level())) {
            Err(_) if is_retry => None,
            planned => Some(planned?),
        };
        let now_ms = self.0.clocks.now_ms();
        let restoration =
            reversal.as_ref().map(|plan| block_in_place(|| before.restoration(plan, now_ms)));
        let Restoration { changes, ended_rows, .. } = restoration.unwrap_or_default();
        // Applying an undo that reverts nothing would still raise the level, and might cut blocks.
        let has_exceptions =
            ended_rows > 0 || reversal.as_ref().is_some_and(|plan| plan.spared > 0);
        let reverts_nothing = !is_retry
            && has_exceptions
            && block_in_place(|| changes.changes_to(before.numbers()).next().is_none());
        let mut receipt = Receipt { level: before.level(), summary: Summary::default() };
        let mut sample = Vec::new();
        if dry_run && !reverts_nothing {
            block_in_place(|| {
                receipt.summary = changes.merge(before.numbers()).1;
                sample = changes.impact(before.numbers(), false).sample;
            });
        } else if !reverts_nothing {
            if changes.rows() >= MIN_PREPARED_ROWS && !is_retry {
                caller.authorize(self.0, Role::Port).await?;
                self.0.preparer.announce_undo(level).await;
            }
            receipt = caller.commit(self.0, Operation::Undo(level)).await?;
            let through = receipt.level - 1;
            if through != before.level() {
                // The undo may have pushed its own level out of the history, which the earlier state still has.
                let after = self.0.usable_state()?;
                let reversal_in = |state: &State| block_in_place(|| state.reversal(level, through));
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
