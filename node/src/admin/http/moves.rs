//! The route that gives all rows of one routing number another.

use axum::Json;
use axum::body::Bytes;
use axum::extract::Query;
use enumd_api::schemas::{LayerName, TimeInput};
use enumd_api::{Moved, RoutingMove};
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::guard::parse_json;
use super::layers::LayerParams;
use super::numbers::written_reply;
use super::reading::time;
use super::{AdminState, ApiResult};
use crate::provisioning::Caller;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct MoveParams {
    /// `main` if not given.
    #[param(value_type = Option<LayerName>, inline)]
    layer: Option<String>,
    /// When it takes effect, on the rows of that moment. At once if not given.
    #[param(value_type = Option<TimeInput>, inline)]
    at: Option<String>,
    /// Says what it would do, and changes nothing.
    dry_run: Option<bool>,
}

/// Gives all rows of one routing number in a layer another, as one transaction.
#[utoipa::path(post, operation_id = "move_numbers", path = "/api/v1/moves",
    params(MoveParams, ("Idempotency-Key" = Option<String>, Header)),
    request_body = RoutingMove, responses((status = 200, body = Moved)))]
pub(super) async fn run(
    admin: AdminState,
    caller: Caller,
    Query(MoveParams { layer, at, dry_run }): Query<MoveParams>,
    body: Bytes,
) -> ApiResult<Json<Moved>> {
    let moves = parse_json::<RoutingMove>(&body)?.try_into().map_err(Failure::invalid)?;
    let layer = LayerParams { layer }.for_change(None)?;
    let (committed, sample) =
        admin.moves.run(&caller, &layer, moves, time(at)?, dry_run == Some(true)).await?;
    let Json(written) = written_reply(committed, None);
    Ok(Json(Moved { written, sample: sample.into_iter().map(Into::into).collect() }))
}
