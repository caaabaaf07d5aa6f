//! Routes for a trace of live queries.

use axum::Json;
use axum::extract::{Path, Query};
use axum::http::StatusCode;
use enumd_api::schemas::{PrefixInput, TraceId};
use enumd_api::{TracePage, parse_network, parse_prefix};
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::{AdminState, ApiResult};
use crate::query::TraceFilter;
use crate::reports::trace;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct TraceParams {
    /// The `id` of the page before. Without it, a trace begins, and its first page is empty.
    #[param(value_type = Option<TraceId>, inline)]
    id: Option<String>,
    /// Only queries from this address or network.
    #[param(pattern = "^[0-9A-Fa-f:.]+(/[0-9]{1,3})?$", example = "192.0.2.0/24")]
    client: Option<String>,
    /// Only queries for numbers that begin with these digits.
    #[param(value_type = Option<PrefixInput>, inline)]
    prefix: Option<String>,
}

fn parse_id(text: &str) -> ApiResult<u64> {
    let id = u64::from_str_radix(text, 16).ok().filter(|id| format!("{id:016x}") == text);
    id.ok_or_else(|| Failure::invalid(format!("{text:?} is not the id of a trace")))
}

/// The queries that all cards have had since the last call, up to 500 of each card. It needs no majority.
#[utoipa::path(get, operation_id = "poll_trace", path = "/api/v1/trace", params(TraceParams), responses((status = 200, body = TracePage)))]
pub(super) async fn poll(
    admin: AdminState,
    Query(params): Query<TraceParams>,
) -> ApiResult<Json<TracePage>> {
    let filter = TraceFilter {
        client: params
            .client
            .as_deref()
            .map(parse_network)
            .transpose()
            .map_err(Failure::invalid)?,
        prefix: params.prefix.as_deref().map(parse_prefix).transpose().map_err(Failure::invalid)?,
    };
    let open_id = params.id.as_deref().map(parse_id).transpose()?;
    admin.replica.usable_state()?;
    Ok(Json(trace::poll(admin.replica, open_id, filter).await))
}

/// Ends a trace. One that is not polled for 10 seconds ends by itself.
#[utoipa::path(delete, operation_id = "end_trace", path = "/api/v1/trace/{id}", params(("id" = inline(TraceId), Path)), responses((status = 204)))]
pub(super) async fn end(admin: AdminState, Path(text): Path<String>) -> ApiResult<StatusCode> {
    trace::end(admin.replica, parse_id(&text)?).await;
    Ok(StatusCode::NO_CONTENT)
}
