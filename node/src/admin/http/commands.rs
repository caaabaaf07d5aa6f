//! The route that runs scripts.

use axum::Json;
use axum::body::Bytes;
use axum::extract::Query;
use axum::response::{IntoResponse, Response};
use enumd_api::{ScriptResult, Warning};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{AdminState, ApiResult};
use crate::provisioning::{Caller, CompletedScript};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct ScriptParams {
    /// Check the script against this card's tables, and change nothing.
    #[serde(default)]
    dry_run: bool,
}

/// Runs commands, one a line, as one transaction. One that changes anything needs the role admin.
#[utoipa::path(post, operation_id = "run_script", path = "/api/v1/commands",
    params(ScriptParams, ("Idempotency-Key" = Option<String>, Header)),
    request_body(content = Option<String>, content_type = "text/plain"), responses((status = 200, body = ScriptResult)))]
pub(super) async fn run(
    admin: AdminState,
    caller: Caller,
    Query(ScriptParams { dry_run }): Query<ScriptParams>,
    body: Bytes,
) -> ApiResult<Response> {
    let mut script = admin.scripts.run(&caller, &body, dry_run).await?;
    let _turn = script.turn.take();
    let CompletedScript { level, changes, .. } = script;
    let warnings = script.warnings.iter().map(ToString::to_string).collect();
    let findings = Warning::list(script.warnings.clone());
    let output = admin.reports.print(&caller, script).await?;
    Ok(Json(ScriptResult { output, level, changes, warnings, findings }).into_response())
}
