//! Routes for a number's history, and for undo.

use axum::Json;
use axum::extract::{Path, Query};
use enumd_api::schemas::{LayerName, TargetInput};
use enumd_api::{NumberHistory, Page, Spared, Undone, Warning};
use enumd_numbers::Target;
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::layers::parse_layer;
use super::numbers::CountryParams;
use super::reading::{Paging, page_size};
use super::{AdminState, ApiResult, numbers};
use crate::provisioning::{Caller, UndoOutcome};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct HistoryParams {
    /// The `next` of the page before.
    after: Option<u64>,
    /// 100 if not given. It is held to between 1 and 1000.
    limit: Option<usize>,
    /// A number without a `+` is a national number of the country with this code.
    country: Option<String>,
    /// The route that this layer alone gives, even while another hides it.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
}

/// Each change to a number's route, by its own row, a block, a prefix or a change of ranks. For `PREFIX*`, to the route of those
/// very digits. A card that has no majority lists those that it knows of.
#[utoipa::path(get, operation_id = "get_history", path = "/api/v1/numbers/{number}/history",
    params(("number" = inline(TargetInput), Path), HistoryParams), responses((status = 200, body = NumberHistory)))]
pub(super) async fn changes(
    admin: AdminState,
    Path(text): Path<String>,
    Query(HistoryParams { after, limit, country, layer }): Query<HistoryParams>,
) -> ApiResult<Json<NumberHistory>> {
    let (target, doubts) = CountryParams { country }.lookup(&admin, &text)?;
    if let Target::Block(block) = target {
        let number = block.start();
        return Err(Failure::invalid(format!(
            "a history is of one number; give one of the block's, such as {number}"
        )));
    }
    // One more than the page shows whether there is another.
    let wanted = page_size(limit) + 1;
    let layer = parse_layer(layer)?;
    let (changes, since) =
        admin.histories.changes(layer.as_ref(), target.start(), after.unwrap_or(0), wanted).await?;
    let Page { items: changes, next } =
        Paging { after, limit }.page(changes.into_iter(), |change| change.level);
    Ok(Json(NumberHistory {
        complete_since: since.to_string(),
        changes,
        next,
        warnings: Warning::list(doubts),
    }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct UndoParams {
    /// Says what it would do, and changes nothing.
    dry_run: Option<bool>,
    /// Needed only for a level that deleted several layers.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
}

/// Reverts what one level did to the numbers, as a new transaction. What has changed since is spared.
#[utoipa::path(post, operation_id = "undo_level", path = "/api/v1/undo/{level}",
    params(("level" = u64, Path), UndoParams, ("Idempotency-Key" = Option<String>, Header)),
    responses((status = 200, body = Undone)))]
pub(super) async fn undo(
    admin: AdminState,
    caller: Caller,
    Path(level): Path<u64>,
    Query(UndoParams { dry_run, layer }): Query<UndoParams>,
) -> ApiResult<Json<Undone>> {
    let UndoOutcome { committed, sample, spared_rows, spared, pending_rows } = admin
        .histories
        .undo(&caller, parse_layer(layer)?.as_ref(), level, dry_run == Some(true))
        .await?;
    let spared =
        spared.into_iter().map(|(target, level)| Spared { target: target.to_string(), level });
    Ok(Json(Undone {
        written: numbers::written_reply(committed, None).0,
        sample: sample.into_iter().map(Into::into).collect(),
        spared_rows,
        spared: spared.collect(),
        pending_rows,
    }))
}
