//! Reads and changes rows of the number database.

use enumd_config::{Digits, Entity, Time};
use enumd_numbers::{Change, Conditional, Database, Hit, Reach, Staged, Target};
use enumd_replication::{FeedStep, MAX_PORTS, Operation, Refusal, Replica};
use tokio::task::block_in_place;

use super::{Caller, Committed, Outlook, ProvisionError, Result, checked_time, latest_known};

/// A page that looks for a rare entity ends after this many rows, which take some tens of milliseconds.
const MAX_SCANNED: usize = 4_000_000;

pub(crate) struct Numbers(pub &'static Replica);

/// Which rows a page of a list has.
pub(crate) struct Listing {
    pub prefix: Option<Digits>,
    pub entity: Option<Entity>,
    pub after: Option<Target>,
    pub limit: usize,
}

pub(crate) struct ListedPage {
    pub rows: Vec<Hit>,
    /// The last row that was looked at, unless it was the last of all.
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

    /// It needs a majority.
    pub(crate) async fn list(&self, listing: Listing) -> Result<ListedPage> {
        let state = self.0.writes.read().await?;
        let mut rest = state.numbers().list(listing.prefix, listing.after);
        let (mut rows, mut last) = (Vec::new(), None);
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
    pub(crate) async fn preview(&self, changes: &[Change]) -> Result<Outlook> {
        if changes.len() > MAX_PORTS {
            return Err(ProvisionError::TooManyChanges(changes.len()));
        }
        let state = self.0.writes.read().await?;
        Ok(block_in_place(|| {
            let rows = Staged::of(changes);
            Outlook::new(rows.impact(state.numbers(), false), &rows, &state)
        }))
    }

    /// What a change to `target` would bear on.
    pub(crate) async fn reach(&self, target: Target) -> Result<Reach> {
        let state = latest_known(self.0).await?;
        Ok(Reach::of(target, state.numbers()))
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

    /// Commits what `plan` makes of the current numbers, and gives the level; or gives why `plan` makes
    /// nothing of them. If another change gets in between, it plans again.
    pub(crate) async fn port_if<E>(
        &self,
        caller: &Caller,
        source: &str,
        plan: impl Fn(&Database) -> std::result::Result<Vec<Conditional>, E>,
    ) -> Result<std::result::Result<u64, E>> {
        /// Each failed attempt is another client's success.
        const ATTEMPTS: usize = 200;
        for _ in 0..ATTEMPTS {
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

    /// Unlike a deletion among ports, this is refused where there is no such row.
    pub(crate) async fn delete(&self, caller: &Caller, target: Target) -> Result<Committed> {
        let result = caller.commit(self.0, Operation::Delete(target)).await;
        if let Err(ProvisionError::Refused(Refusal::NotFound(Target::Number(number)))) = result
            && let Some(holder) = self.0.state().and_then(|state| state.numbers().find(number))
        {
            match holder.target {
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
