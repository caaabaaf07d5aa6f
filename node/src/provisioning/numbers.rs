//! Reads and changes rows of the number database.

use enumd_config::{Digits, Entity, Time};
use enumd_numbers::{Change, ChangeScope, Conditional, Database, Hit, Staged, Target};
use enumd_replication::{FeedStep, MAX_PORTS, Operation, Refusal, Replica};
use tokio::task::block_in_place;

use super::{
    Caller, Committed, ExpectedImpact, MAX_ATTEMPTS, ProvisionError, Result, checked_time,
    latest_known,
};

/// A page ends after this many rows are scanned, however few match its filter. That takes some tens
/// of milliseconds.
const MAX_SCANNED: usize = 4_000_000;

pub(crate) struct Numbers(pub &'static Replica);

/// The filters and the bounds of one page of a list.
pub(crate) struct Listing {
    pub prefix: Option<Digits>,
    pub entity: Option<Entity>,
    pub after: Option<Target>,
    pub limit: usize,
}

pub(crate) struct ListedPage {
    pub rows: Vec<Hit>,
    /// Where the next page starts: the last row that was scanned. `None` on the last page.
    pub next: Option<Target>,
    pub level: u64,
}

impl Numbers {
    /// The row that holds a number, or that of exactly this block or prefix, and the level. It is never
    /// stale, so it needs a majority.
    pub(crate) async fn find(&self, target: Target) -> Result<(Hit, u64)> {
        let state = self.0.writes.read().await?;
        let hit = match target {
            Target::Number(number) => state.numbers().find(number),
            _ => state.numbers().get(target).map(|record| Hit { target, record }),
        };
        Ok((hit.ok_or(Refusal::NotFound(target))?, state.level()))
    }

    /// One page of rows. It needs a majority.
    pub(crate) async fn list(&self, listing: Listing) -> Result<ListedPage> {
        let state = self.0.writes.read().await?;
        let mut rest = state.numbers().list(listing.prefix, listing.after);
        let mut rows = Vec::new();
        let mut last = None;
        block_in_place(|| {
            for row in rest.by_ref().take(MAX_SCANNED) {
                last = Some(row.target);
                if listing.entity.is_none_or(|entity| row.record.entity == Some(entity)) {
                    rows.push(row);
                }
                if rows.len() == listing.limit {
                    break;
                }
            }
        });
        Ok(ListedPage { rows, next: rest.next().and(last), level: state.level() })
    }

    /// What the changes would do. It needs a majority.
    pub(crate) async fn preview(&self, changes: &[Change]) -> Result<ExpectedImpact> {
        if changes.len() > MAX_PORTS {
            return Err(ProvisionError::TooManyChanges(changes.len()));
        }
        let state = self.0.writes.read().await?;
        Ok(block_in_place(|| {
            let rows = Staged::of(changes);
            ExpectedImpact::new(rows.impact(state.numbers(), false), &rows, &state)
        }))
    }

    /// The numbers and the rows that a change to `target` would affect.
    pub(crate) async fn coverage(&self, target: Target) -> Result<ChangeScope> {
        let state = latest_known(self.0).await?;
        Ok(ChangeScope::of(target, state.numbers()))
    }

    /// Makes the changes as one transaction, in order: at once, or at a time.
    pub(crate) async fn port(
        &self,
        caller: &Caller,
        changes: Vec<Change>,
        feed: Option<FeedStep>,
        at: Option<Time>,
    ) -> Result<Committed> {
        if changes.len() > MAX_PORTS {
            return Err(ProvisionError::TooManyChanges(changes.len()));
        }
        if changes.is_empty() && feed.is_none() {
            return Err(ProvisionError::Invalid("the batch has no changes".into()));
        }
        let targets = Vec::from_iter(changes.iter().map(|change| change.target));
        let operation = match (at, feed) {
            (None, feed) => Operation::Port { changes, feed },
            (Some(at), None) => Operation::Schedule { at_ms: checked_time(self.0, at)?, changes },
            (Some(_), Some(_)) => {
                return Err(ProvisionError::Invalid(
                    "a batch has a time or a feed's file, not both".into(),
                ));
            }
        };
        let receipt = caller.commit(self.0, operation).await?;
        Ok(Committed::new(self.0, receipt, at, &targets))
    }

    /// Commits the changes that `plan` works out from the current numbers, and returns the level.
    /// If another change gets in between, it plans again. The inner error is `plan`'s own refusal.
    pub(crate) async fn commit_planned<E>(
        &self,
        caller: &Caller,
        source: &str,
        plan: impl Fn(&Database) -> std::result::Result<Vec<Conditional>, E>,
    ) -> Result<std::result::Result<u64, E>> {
        for _ in 0..MAX_ATTEMPTS {
            let state = self.0.writes.read().await?;
            if let Some(earlier) = state.outcome(caller.request_id) {
                return Ok(Ok(earlier?.level));
            }
            let operation = match plan(state.numbers()) {
                Ok(changes) => Operation::PortIf { changes, source: source.into() },
                Err(reason) => return Ok(Err(reason)),
            };
            match caller.commit(self.0, operation).await {
                Err(ProvisionError::Refused(Refusal::Stale)) => {}
                result => return Ok(Ok(result?.level)),
            }
        }
        Err(ProvisionError::Failed("others keep changing the same numbers; nothing changed".into()))
    }

    /// Deletes one row. Unlike a deletion in a batch, it is refused if there is no such row.
    pub(crate) async fn delete(&self, caller: &Caller, target: Target) -> Result<Committed> {
        let result = caller.commit(self.0, Operation::Delete(target)).await;
        if let Err(ProvisionError::Refused(Refusal::NotFound(Target::Number(number)))) = result
            && let Some(covering) = self.0.state().and_then(|state| state.numbers().find(number))
        {
            match covering.target {
                block @ Target::Block(_) => return Err(ProvisionError::InBlock { number, block }),
                prefix @ Target::Prefix(_) => {
                    return Err(ProvisionError::InPrefix { number, prefix });
                }
                Target::Number(_) => {}
            }
        }
        Ok(Committed::new(self.0, result?, None, &[target]))
    }
}
