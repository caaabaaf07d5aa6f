//! Runs a script: checks it against the current tables, and commits the rows that it changes.

use axum::body::Bytes;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use enumd_api::{ErrorCode, ScriptResult};
use enumd_config::commands::{Output, Rejection, Request, Script, ScriptRun};
use enumd_config::text;
use enumd_replication::{Operation, Refusal};
use serde::Deserialize;
use tokio::task::block_in_place;
use utoipa::IntoParams;

use super::Shared;
use super::error::Failure;
use super::guard::Caller;
use crate::card::Card;

/// A script is checked again each time that one through another card gets in ahead of it.
const ATTEMPTS: usize = 200;
/// The journal keeps this much of a script.
const DESCRIPTION_BYTES: usize = 2000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct ScriptParams {
    /// Check the script against this card's tables, and change nothing.
    #[serde(default)]
    dry_run: bool,
}

impl From<Rejection> for Failure {
    fn from(rejection: Rejection) -> Self {
        Self(StatusCode::BAD_REQUEST, ErrorCode::Rejected, rejection.to_string())
    }
}

/// Runs commands, one a line, as one transaction.
#[utoipa::path(
    post,
    operation_id = "run_script",
    path = "/api/v1/commands",
    params(ScriptParams, ("Idempotency-Key" = Option<String>, Header)),
    request_body(content = String, content_type = "text/plain"),
    responses((status = 200, body = ScriptResult))
)]
pub(super) async fn run(
    State(admin): Shared,
    Extension(caller): Extension<Caller>,
    Query(ScriptParams { dry_run }): Query<ScriptParams>,
    body: Bytes,
) -> Result<Json<ScriptResult>, Failure> {
    let card = &admin.card;
    let script = block_in_place(|| Script::parse(&text::decode(&body)))?;
    let changes = script.writes().count() as u64;
    let (level, outputs) = if changes == 0 || dry_run {
        let state = card.replica.state().ok_or(enumd_replication::Unavailable::Loading)?;
        (state.level(), check(card, &script, &state)?.outputs)
    } else {
        caller.needs_write()?;
        commit(card, &caller, &script).await?
    };
    let mut output = String::new();
    for part in outputs {
        let acts = matches!(
            part,
            Output::Request(
                Request::Reload(_) | Request::Audit | Request::Service { reset_peak: true, .. }
            )
        );
        output += &match part {
            Output::Text(text) => text,
            Output::Request(_) if acts && dry_run => {
                "A dry run does not reload, audit or reset a peak.\n".into()
            }
            Output::Request(request) => {
                if acts {
                    caller.needs_write()?;
                    tracing::info!("{} asks for {request:?}", caller.author);
                }
                let made = if changes > 0 && !dry_run {
                    format!("the script's changes were made, at level {level}, but ")
                } else {
                    String::new()
                };
                card.report(request).await.map_err(|cause| {
                    Failure(StatusCode::CONFLICT, ErrorCode::Failed, made + &cause)
                })?
            }
        };
    }
    Ok(Json(ScriptResult { output, level, changes }))
}

fn check(
    card: &Card,
    script: &Script,
    state: &enumd_replication::State,
) -> Result<ScriptRun, Rejection> {
    block_in_place(|| script.run(state.tables(), &card.liveness(state)))
}

async fn commit(
    card: &Card,
    caller: &Caller,
    script: &Script,
) -> Result<(u64, Vec<Output>), Failure> {
    // With no majority, waiting scripts fail together here and not one after another.
    card.replica.read().await?;
    let _turn = card.scripts.lock().await;
    for _ in 0..ATTEMPTS {
        let state = card.replica.read().await?;
        if let Some(outcome) = state.outcome(caller.request_id) {
            return Ok((outcome?.level, Vec::new()));
        }
        let ScriptRun { tables, outputs } = check(card, script, &state)?;
        let edits = state.tables().edits_to(&tables);
        let edit = Operation::Edit {
            tables_version: state.tables_version(),
            edits,
            description: describe(script),
        };
        match card.replica.write(caller.proposal(edit)).await? {
            Err(Refusal::Stale) => {}
            outcome => {
                card.look_over().await;
                return Ok((outcome?.level, outputs));
            }
        }
    }
    Err(Refusal::Stale.into())
}

fn describe(script: &Script) -> String {
    let (mut commands, mut described, mut room) = (script.writes(), Vec::new(), DESCRIPTION_BYTES);
    while room > 0
        && let Some(command) = commands.next()
    {
        let command: String = command
            .to_string()
            .chars()
            .filter(|c| !c.is_control())
            .take(DESCRIPTION_BYTES)
            .collect();
        room = room.saturating_sub(command.len());
        described.push(command);
    }
    described.extend(
        Some(commands.count()).filter(|more| *more > 0).map(|more| format!("and {more} more")),
    );
    described.join("; ")
}
