//! The routes of `enumd takeover`.

use axum::Json;
use axum::body::Bytes;
use enumd_api::{Takeover, TakeoverRequest};

use super::guard::parse_json;
use super::{AdminState, ApiResult};
use crate::provisioning::Caller;

/// What a takeover would do. It is refused while a majority of the voting cards can be reached.
#[utoipa::path(get, operation_id = "plan_takeover", path = "/api/v1/takeover", responses((status = 200, description = "The plan", body = Takeover)))]
pub(super) async fn plan(admin: AdminState) -> ApiResult<Json<Takeover>> {
    Ok(Json(admin.takeovers.plan().await?))
}

/// Makes the cards that this one reaches the system, and gives up the others.
#[utoipa::path(post, operation_id = "take_over", path = "/api/v1/takeover", request_body = TakeoverRequest, responses((status = 200, description = "What was done", body = Takeover)))]
pub(super) async fn run(
    admin: AdminState,
    caller: Caller,
    body: Bytes,
) -> ApiResult<Json<Takeover>> {
    let TakeoverRequest { kept } = parse_json(&body)?;
    Ok(Json(admin.takeovers.run(&caller, &kept).await?))
}
