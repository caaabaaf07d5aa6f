//! Reads and changes rows of the number database.

use enumd_api::{Coverage, Found, RowPage, Warning};
use enumd_config::{Code, Digits, Entity, Finding, LayerName, Time};
use enumd_feed::import::ExpectedImpact;
use enumd_feed::typed;
use enumd_numbers::{Change, ChangeScope, Conditional, Database, Hit, Staged, Target};
use enumd_replication::{FeedStep, Layer, MAX_PORTS, Operation, Refusal, Replica, State, codec};
use enumd_rules::plan::{Fit, fit_of};
use tokio::task::block_in_place;

use super::layers::{hidden, hides};
use super::outcome::{expected_impact, history_loss};
use super::shown::{chosen_layers, shown_row};
use super::{Caller, Committed, MAX_ATTEMPTS, ProvisionError, Result, checked_time, latest_known};

/// A page ends after this many rows are scanned, however few match its filter. That takes some tens
/// of milliseconds.
const MAX_SCANNED: usize = 4_000_000;
/// The system serves a country if it has a prefix or a good number among this many rows there.
const ROWS_TRIED_FOR_COUNTRY: usize = 100;

pub(crate) struct Numbers(pub &'static Replica);

/// The filters and the bounds of one page of a list.
pub(crate) struct Listing {
    /// `None` for all, one after another.
    pub layer: Option<LayerName>,
    pub prefix: Option<Digits>,
    pub entity: Option<Entity>,
    /// With its layer, if the list has several.
    pub after: Option<(Option<LayerName>, Target)>,
    pub limit: usize,
}

impl Numbers {
    /// The row that holds a number, or that of exactly this block or prefix, in the first layer that has
    /// one. It is never stale, so it needs a majority.
    pub(crate) async fn find(&self, name: Option<&LayerName>, target: Target) -> Result<Found> {
        let state = self.0.writes.read().await?;
        let row_in = |layer: &Layer| match target {
            Target::Number(number) => layer.numbers.find(number),
            _ => layer.numbers.get(target).map(|record| Hit { target, record }),
        };
        let found = chosen_layers(&state, name)?.iter().find_map(|it| Some((it, row_in(it)?)));
        let Some((layer, row)) = found else {
            return Err(not_found(&state, name, target, |other| row_in(other).is_some()));
        };
        let hidden = block_in_place(|| hidden(&state, layer, &[Change { target, record: None }]));
        let row = shown_row(&state, layer, row);
        Ok(Found { row, level: state.level(), warnings: Warning::list(hidden) })
    }

    /// One page of rows. It needs a majority.
    pub(crate) async fn list(&self, listing: Listing) -> Result<RowPage> {
        let Listing { layer, prefix, entity, after, limit } = listing;
        let state = self.0.writes.read().await?;
        let layers = chosen_layers(&state, layer.as_ref())?;
        let (after_layer, mut after) = after.unzip();
        let first = match after_layer.flatten() {
            Some(name) => {
                layers.iter().position(|it| it.name == name).ok_or(Refusal::NoSuchLayer(name))?
            }
            None => 0,
        };
        let mut rest = layers[first..].iter().flat_map(|layer| {
            layer.numbers.list(prefix, after.take()).map(move |row| (layer, row))
        });
        let mut items = Vec::new();
        let mut last = None;
        block_in_place(|| {
            for (layer, row) in rest.by_ref().take(MAX_SCANNED) {
                last = Some((layer, row.target));
                if entity.is_none_or(|entity| row.record.entity == Some(entity)) {
                    items.push(shown_row(&state, layer, row));
                }
                if items.len() == limit {
                    break;
                }
            }
        });
        // The next page starts after the last row that was scanned.
        let next = rest.next().and(last).map(|(layer, target)| match layers {
            [_] => target.to_string(),
            _ => format!("{}/{target}", layer.name),
        });
        Ok(RowPage { items, next, level: state.level() })
    }

    /// What the changes would do. It needs a majority.
    pub(crate) async fn preview(
        &self,
        name: &LayerName,
        changes: &[Change],
    ) -> Result<ExpectedImpact> {
        if changes.len() > MAX_PORTS {
            return Err(ProvisionError::TooManyChanges(changes.len()));
        }
        let state = self.0.writes.read().await?;
        let layer = state.layer(name)?;
        Ok(block_in_place(|| {
            let rows = Staged::of(changes);
            expected_impact(rows.impact(&layer.numbers, false), &rows, &state, layer)
        }))
    }

    /// The numbers and the rows that a change to `target` in this layer would affect. The routes are those
    /// that are answered, by whichever layers.
    pub(crate) async fn coverage(&self, name: &LayerName, target: Target) -> Result<Coverage> {
        let state = latest_known(self.0).await?;
        let own = ChangeScope::of(target, &state.layer(name)?.numbers);
        let mut coverage = Coverage { routes: Vec::new(), more_routes: 0, ..own.into() };
        let rows = Staged::of(&[Change { target, record: None }]);
        for layer in state.layers() {
            if block_in_place(|| state.layers_before(layer).count_hidden(&rows)) > 0 {
                break;
            }
            let ChangeScope { routes, more_routes, .. } = ChangeScope::of(target, &layer.numbers);
            coverage.routes.extend(routes.into_iter().map(|row| shown_row(&state, layer, row)));
            coverage.more_routes += more_routes as u64;
        }
        Ok(coverage)
    }

    /// Makes the changes as one transaction, in order: at once, or at a time.
    pub(crate) async fn port(
        &self,
        caller: &Caller,
        name: &LayerName,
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
            let port = Operation::Port { changes: net, feed: feed.clone() }.in_layer(name);
            codec::encode(&(port, at.map(Time::ms)))
        });
        let checked = if feed.is_some() { Vec::new() } else { changes.clone() };
        let operation = match (at, feed) {
            (None, feed) => Operation::Port { changes, feed },
            (Some(at), None) => Operation::Schedule { at_ms: checked_time(self.0, at)?, changes },
            (Some(_), Some(_)) => {
                return Err(ProvisionError::Invalid(
                    "a batch has a time or a feed's file, not both".into(),
                ));
            }
        };
        let receipt = caller.commit(self.0, operation.in_layer(name)).await?;
        let mut committed = Committed::new(self.0, &caller, receipt, at);
        committed.warnings.extend(warnings);
        committed.warnings.extend(history_loss(&before, receipt.summary));
        self.note_others(&mut committed, name, &targets, &checked);
        Ok(committed)
    }

    /// Adds what else bears on a change that was made: what is pending, and what hides `checked`.
    fn note_others(
        &self,
        committed: &mut Committed,
        name: &LayerName,
        targets: &[Target],
        checked: &[Change],
    ) {
        let state = self.0.state().unwrap_or_default();
        committed.note_pending(&state, name, targets);
        if let Ok(layer) = state.layer(name)
            && state.has_layers()
        {
            committed.warnings.extend(block_in_place(|| hidden(&state, layer, checked)));
            committed.warnings.extend(block_in_place(|| hides(&state, layer, checked)));
        }
    }

    /// What the numbering plans make doubtful about the targets of a request.
    pub(crate) fn check_plans(&self, targets: &[Target]) -> Vec<Finding> {
        let state = self.0.state().unwrap_or_default();
        typed::check_plans(targets.iter().copied(), |code| {
            let mut rows = state.layers().iter().flat_map(|layer| {
                layer.numbers.list(Some(code), None).take(ROWS_TRIED_FOR_COUNTRY)
            });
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
        name: &LayerName,
        source: &str,
        plan: impl Fn(&Database) -> std::result::Result<Vec<Conditional>, E>,
    ) -> Result<std::result::Result<u64, E>> {
        for _ in 0..MAX_ATTEMPTS {
            let state = self.0.writes.read().await?;
            if let Some(earlier) = state.outcome(caller.request_id) {
                return Ok(Ok(earlier?.level));
            }
            let operation = match plan(&state.layer(name)?.numbers) {
                Ok(changes) => Operation::PortIf { changes, source: source.into() }.in_layer(name),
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
    pub(crate) async fn delete(
        &self,
        caller: &Caller,
        name: &LayerName,
        target: Target,
    ) -> Result<Committed> {
        let operation = Operation::Delete(target).in_layer(name);
        let caller = caller.proposing(self.0, &operation);
        let receipt = match caller.commit(self.0, operation).await {
            Err(ProvisionError::Refused(Refusal::NotFound(_))) => {
                return Err(nothing_to_delete(&self.0.state().unwrap_or_default(), name, target));
            }
            result => result?,
        };
        let mut committed = Committed::new(self.0, &caller, receipt, None);
        committed.warnings.extend(self.check_plans(&[target]));
        self.note_others(&mut committed, name, &[target], &[Change { target, record: None }]);
        Ok(committed)
    }
}

fn nothing_to_delete(state: &State, name: &LayerName, target: Target) -> ProvisionError {
    let has_row = |layer: &Layer| layer.numbers.rows_at(target).next().is_some();
    let covering = state.layer(name).ok().and_then(|layer| layer.numbers.find(target.start()));
    match (target, covering.map(|row| row.target)) {
        _ if state.layers().iter().any(has_row) => not_found(state, Some(name), target, has_row),
        (Target::Number(number), Some(block @ Target::Block(_))) => {
            ProvisionError::InBlock { number, block }
        }
        (Target::Number(number), Some(prefix @ Target::Prefix(_))) => {
            ProvisionError::InPrefix { number, prefix }
        }
        _ => Refusal::NotFound(target).into(),
    }
}

/// The error for a row that is not in the layer `name`. It names another layer that `has_row`.
fn not_found(
    state: &State,
    name: Option<&LayerName>,
    target: Target,
    has_row: impl Fn(&Layer) -> bool,
) -> ProvisionError {
    let other = state.layers().iter().find(|layer| Some(&layer.name) != name && has_row(layer));
    match name.zip(other) {
        Some((layer, other)) => ProvisionError::InOtherLayer {
            what: format!("row for {target}"),
            layer: layer.clone(),
            other: other.name.clone(),
        },
        None => Refusal::NotFound(target).into(),
    }
}

/// Where selections route the calls, an entity that neither they nor any row has is usually a slip.
fn unknown_entity(state: &State, change: &Change) -> Option<Finding> {
    let entity = change.record?.entity?;
    let selections = &state.tables().entities;
    let is_known = selections.is_empty()
        || selections.contains_key(&entity.id)
        || state.layers().iter().any(|layer| layer.numbers.has_entity(entity));
    (!is_known).then(|| {
        Code::UnknownEntity.with(format!(
            "no selection and no other row has {entity}, so the default profile answers for it; check its digits, \
             or give it profiles with ent-enum-profsel:entityid={}",
            entity.id
        ))
    })
}
