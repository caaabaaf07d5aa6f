//! Reads and changes rows of the number database.

use enumd_config::{Code, Digits, Entity, Finding, Time};
use enumd_feed::import::ExpectedImpact;
use enumd_feed::typed;
use enumd_numbers::{Change, ChangeScope, Conditional, Database, Hit, Staged, Target};
use enumd_replication::{FeedStep, MAX_PORTS, Operation, Refusal, Replica, State, codec};
use enumd_rules::plan::{Fit, fit_of};
use tokio::task::block_in_place;

use super::outcome::{expected_impact, history_loss};
use super::{Caller, Committed, MAX_ATTEMPTS, ProvisionError, Result, checked_time, latest_known};

/// A page ends after this many rows are scanned, however few match its filter. That takes some tens
/// of milliseconds.
const MAX_SCANNED: usize = 4_000_000;
/// The system serves a country if it has a prefix or a good number among this many rows there.
const ROWS_TRIED_FOR_COUNTRY: usize = 100;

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
            expected_impact(rows.impact(state.numbers(), false), &rows, &state)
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
        let before = self.0.state().unwrap_or_default();
        // A feed's file was checked as it was read.
        let mut warnings = if feed.is_some() { Vec::new() } else { self.check_plans(&targets) };
        if let ([change], None) = (&changes[..], &feed) {
            warnings.extend(unknown_entity(&before, change));
        }
        // The order of changes that do not overlap is no part of their meaning.
        let caller = caller.asking_for(self.0, || {
            let net = Vec::from_iter(block_in_place(|| Staged::of(&changes)).changes());
            let port = Operation::Port { changes: net, feed: feed.clone() };
            codec::encode(&(port, at.map(Time::ms)))
        });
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
        let mut committed = Committed::new(self.0, &caller, receipt, at, &targets);
        committed
            .warnings
            .extend(warnings.into_iter().chain(history_loss(&before, receipt.summary)));
        Ok(committed)
    }

    /// What the numbering plans make doubtful about the targets of a request.
    pub(crate) fn check_plans(&self, targets: &[Target]) -> Vec<Finding> {
        let state = self.0.state().unwrap_or_default();
        typed::check_plans(targets.iter().copied(), |code| {
            let mut rows = state.numbers().list(Some(code), None).take(ROWS_TRIED_FOR_COUNTRY);
            rows.any(|row| {
                matches!(row.target, Target::Prefix(_))
                    || fit_of(row.target.start().value()) >= Fit::Likely
            })
        })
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
        let operation = Operation::Delete(target);
        let caller = caller.proposing(self.0, &operation);
        let result = caller.commit(self.0, operation).await;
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
        let mut committed = Committed::new(self.0, &caller, result?, None, &[target]);
        committed.warnings.extend(self.check_plans(&[target]));
        Ok(committed)
    }
}

/// Where selections route the calls, an entity that neither they nor any row has is usually a slip.
fn unknown_entity(state: &State, change: &Change) -> Option<Finding> {
    let entity = change.record?.entity?;
    let selections = &state.tables().entities;
    let is_known = selections.is_empty()
        || selections.contains_key(&entity.id)
        || state.numbers().has_entity(entity);
    (!is_known).then(|| {
        Code::UnknownEntity.with(format!(
            "no selection and no other row has {entity}, so the default profile answers for it; check its digits, \
             or give it profiles with ent-enum-profsel:entityid={}",
            entity.id
        ))
    })
}
