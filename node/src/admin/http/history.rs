//! Routes for a number's history, and for undo.

use axum::Json;
use axum::extract::{Path, Query};
use enumd_api::schemas::TargetInput;
use enumd_api::{NumberHistory, Page, PastChange, Spared, Undone, parse_target};
use enumd_numbers::Target;
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::reading::Paging;
use super::{AdminState, ApiResult, numbers};
use crate::provisioning::{Caller, UndoOutcome};

/// Each change to a number's route, by its own row, a block or a prefix. For `PREFIX*`, to the route of those
/// very digits. A card that has no majority lists those that it knows of.
#[utoipa::path(get, operation_id = "get_history", path = "/api/v1/numbers/{number}/history",
    params(("number" = inline(TargetInput), Path), Paging), responses((status = 200, body = NumberHistory)))]
pub(super) async fn changes(
    admin: AdminState,
    Path(text): Path<String>,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<NumberHistory>> {
    let target = parse_target(&text).map_err(Failure::invalid)?;
    if let Target::Block(block) = target {
        let number = block.start();
        return Err(Failure::invalid(format!(
            "a history is of one number; give one of the block's, such as {number}"
        )));
    }
    let (changes, since) = admin.histories.changes(target.start()).await?;
    let Page { items, next } =
        paging.page(changes.into_iter(), |change| change.transaction.moment.level);
    let changes = items.into_iter().map(PastChange::from).collect();
    Ok(Json(NumberHistory { complete_since: since.to_string(), changes, next }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct UndoParams {
    /// Says what it would do, and changes nothing.
    dry_run: Option<bool>,
}

/// Reverts what one level did to the numbers, as a new transaction. What has changed since is spared.
#[utoipa::path(post, operation_id = "undo_level", path = "/api/v1/undo/{level}",
    params(("level" = u64, Path), UndoParams, ("Idempotency-Key" = Option<String>, Header)),
    responses((status = 200, body = Undone)))]
pub(super) async fn undo(
    admin: AdminState,
    caller: Caller,
    Path(level): Path<u64>,
    Query(UndoParams { dry_run }): Query<UndoParams>,
) -> ApiResult<Json<Undone>> {
    let UndoOutcome { committed, sample, spared_rows, spared, pending_rows } =
        admin.histories.undo(&caller, level, dry_run == Some(true)).await?;
    let spared =
        spared.into_iter().map(|(target, level)| Spared { target: target.to_string(), level });
    Ok(Json(Undone {
        written: numbers::written_reply(committed).0,
        sample: sample.into_iter().map(Into::into).collect(),
        spared_rows,
        spared: spared.collect(),
        pending_rows,
    }))
}
