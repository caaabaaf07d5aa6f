//! Routes for pending changes, and for the clock by which they fall due.

use axum::Json;
use axum::extract::Query;
use enumd_api::schemas::{LayerName, TargetInput};
use enumd_api::{Cancelled, Now, PendingPage, Warning, parse_target};
use enumd_config::Time;
use enumd_numbers::{Target, Ticket};
use enumd_replication::Cancellation;
use itertools::Itertools;
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::layers::parse_layer;
use super::reading::page_size;
use super::{AdminState, ApiResult};
use crate::provisioning::{Caller, Committed};

/// The system's time, by which changes are due.
#[utoipa::path(get, operation_id = "get_time", path = "/api/v1/time", responses((status = 200, body = Now)))]
pub(super) async fn now(admin: AdminState) -> Json<Now> {
    Json(Now { now: Time::from_ms(admin.replica.clocks.now_ms()).to_string() })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct PendingParams {
    /// Only what bears on a number of this number, `START..END` or `PREFIX*`.
    #[param(value_type = Option<TargetInput>, inline)]
    target: Option<String>,
    /// Only those of this layer.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
    /// 100 if not given. It is held to between 1 and 1000.
    limit: Option<usize>,
}

fn optional_target(text: Option<String>) -> ApiResult<Option<Target>> {
    text.as_deref().map(parse_target).transpose().map_err(Failure::invalid)
}

/// Reads the `next` of a page: the time, the level and the order of its last change.
fn parse_cursor(text: &str) -> Option<Ticket> {
    let (at_ms, level, order) = text.split('-').collect_tuple()?;
    Some(Ticket {
        at_ms: at_ms.parse().ok()?,
        level: level.parse().ok()?,
        order: order.parse().ok()?,
    })
}

/// The pending changes. A card that has no majority lists those that it knows of.
#[utoipa::path(get, operation_id = "list_pending", path = "/api/v1/pending", params(PendingParams), responses((status = 200, body = PendingPage)))]
pub(super) async fn list(
    admin: AdminState,
    Query(params): Query<PendingParams>,
) -> ApiResult<Json<PendingPage>> {
    let malformed = || Failure::invalid("after must be the `next` of the page before");
    let after = params.after.map(|text| parse_cursor(&text).ok_or_else(malformed)).transpose()?;
    let layer = parse_layer(params.layer)?;
    let (items, last) = admin
        .pending_changes
        .list(layer.as_ref(), optional_target(params.target)?, after, page_size(params.limit))
        .await?;
    let next = last.map(|Ticket { at_ms, level, order }| format!("{at_ms}-{level}-{order}"));
    Ok(Json(PendingPage { items, next }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct CancelParams {
    /// The pending changes of exactly this number, `START..END` or `PREFIX*`.
    #[param(value_type = Option<TargetInput>, inline)]
    target: Option<String>,
    /// All that this level scheduled.
    level: Option<u64>,
    /// That of `target`; `main` if not given.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
}

/// Calls off pending changes: those of a target, or those of a level.
#[utoipa::path(delete, operation_id = "cancel_pending", path = "/api/v1/pending",
    params(CancelParams, ("Idempotency-Key" = Option<String>, Header)), responses((status = 200, body = Cancelled)))]
pub(super) async fn cancel(
    admin: AdminState,
    caller: Caller,
    Query(params): Query<CancelParams>,
) -> ApiResult<Json<Cancelled>> {
    let which = match (optional_target(params.target)?, params.level) {
        (Some(target), None) => Cancellation::Target(target),
        (None, Some(level)) => Cancellation::Level(level),
        _ => return Err(Failure::invalid("give target or level, and not both")),
    };
    let Committed { receipt, warnings, .. } =
        admin.pending_changes.cancel(&caller, parse_layer(params.layer)?.as_ref(), which).await?;
    Ok(Json(Cancelled {
        level: receipt.level,
        cancelled: receipt.summary.deleted,
        warnings: Warning::list(warnings),
    }))
}
