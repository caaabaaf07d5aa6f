//! The routes of `enumd upgrade`.

use axum::Json;
use enumd_api::UpgradeStatus;

use super::{AdminState, ApiResult};
use crate::provisioning::Caller;

/// Each card's release, the active format, and what is left to do.
#[utoipa::path(get, operation_id = "upgrade_status", path = "/api/v1/upgrade", responses((status = 200, body = UpgradeStatus)))]
pub(super) async fn status(admin: AdminState) -> ApiResult<Json<UpgradeStatus>> {
    Ok(Json(admin.upgrades.status().await?))
}

/// Makes the newest format active. It is refused while any card is old or cannot be reached.
#[utoipa::path(post, operation_id = "finish_upgrade", path = "/api/v1/upgrade/finish", responses((status = 200, body = UpgradeStatus)))]
pub(super) async fn finish(admin: AdminState, caller: Caller) -> ApiResult<Json<UpgradeStatus>> {
    Ok(Json(admin.upgrades.finish(&caller).await?))
}
