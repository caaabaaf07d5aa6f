//! Routes that read this card's own state. None needs a majority.

use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use enumd_api::schemas::{DialledInput, QueryType, TimeInput};
use enumd_api::{
    AlarmEvent, CardState, ErrorCode, Explanation, JournalLine, Page, Problem, Status,
};
use enumd_config::Time;
use enumd_config::tables::RecordType;
use enumd_replication::Unavailable;
use serde::Deserialize;
use tokio::task::block_in_place;
use utoipa::IntoParams;

use super::error::Failure;
use super::{Reply, Shared};
use crate::alarms::AlarmMessage;
use crate::dns::{self, View};
use crate::provisioning::Histories;

const USUAL_PAGE: usize = 100;
pub(super) const LONGEST_PAGE: usize = 1000;

pub(super) fn page_size(asked: Option<usize>) -> usize {
    asked.unwrap_or(USUAL_PAGE).clamp(1, LONGEST_PAGE)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct Paging {
    /// The `next` of the page before.
    after: Option<u64>,
    /// 100 if not given. It is held to between 1 and 1000.
    limit: Option<usize>,
}

impl Paging {
    pub(super) fn page<T>(&self, all: impl Iterator<Item = T>, key: fn(&T) -> u64) -> Page<T> {
        let mut rest = all.filter(|item| self.after.is_none_or(|after| key(item) > after));
        let items: Vec<T> = rest.by_ref().take(page_size(self.limit)).collect();
        Page { next: rest.next().and(items.last().map(key)), items }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct ExplainParams {
    /// `naptr` if not given.
    #[serde(rename = "type")]
    #[param(value_type = Option<QueryType>, inline)]
    kind: Option<String>,
    /// Gives the answer of this time: from the history or, if it is to come, with what is pending.
    #[param(value_type = Option<TimeInput>, inline)]
    at: Option<String>,
}

pub(super) fn time(text: Option<String>) -> Reply<Option<Time>> {
    text.map(|text| text.parse().map_err(Failure::invalid)).transpose()
}

/// Whether the process works.
#[utoipa::path(get, path = "/livez", responses((status = 200, body = String)))]
pub(super) async fn livez(admin: Shared) -> &'static str {
    // A reply shows that the main thread runs too.
    admin.alarms.ask(AlarmMessage::MessageCounts).await;
    "ok\n"
}

/// Whether this card is IS-NR.
#[utoipa::path(get, path = "/readyz", responses((status = 200, body = String), (status = 503, body = Problem)))]
pub(super) async fn readyz(admin: Shared) -> Reply<&'static str> {
    let report = &admin.health.latest().await.own;
    let (state, reason) = (report.state(), report.not_ready_reason.as_deref());
    if state == CardState::InService {
        return Ok("ok\n");
    }
    let reason = reason.filter(|_| !report.inhibited).unwrap_or("inhibited");
    Err(Failure::new(ErrorCode::NotReady, format!("this card is {state}: {reason}")))
}

/// This card's metrics, for Prometheus.
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String)))]
pub(super) async fn metrics(admin: Shared) -> impl IntoResponse {
    let kind = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    (kind, admin.exporter.render().await)
}

#[derive(Clone)]
pub(super) struct OpenApiJson(pub Bytes);

/// This description.
#[utoipa::path(get, path = "/api/v1/openapi.json", responses((status = 200, content_type = "application/json", body = Object)))]
pub(super) async fn description(Extension(json): Extension<OpenApiJson>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], json.0)
}

/// The system, as this card sees it.
#[utoipa::path(get, path = "/api/v1/status", responses((status = 200, body = Status)))]
pub(super) async fn status(admin: Shared) -> Json<Status> {
    Json(admin.health.status().await)
}

/// Why a number gets the answer that it does.
#[utoipa::path(get, path = "/api/v1/explain/{number}", params(("number" = inline(DialledInput), Path), ExplainParams), responses((status = 200, body = Explanation)))]
pub(super) async fn explain(
    admin: Shared,
    Path(number): Path<String>,
    Query(asked): Query<ExplainParams>,
) -> Reply<Json<Explanation>> {
    let record_type = match asked.kind.map(|kind| kind.to_lowercase()).as_deref() {
        None | Some("naptr") => RecordType::Naptr,
        Some("ns") => RecordType::Ns,
        Some("cname") => RecordType::Cname,
        Some(other) => {
            Err(Failure::invalid(format!("the type must be naptr, ns or cname, not {other:?}")))?
        }
    };
    if let Some(at) = time(asked.at)? {
        let (state, is_future) =
            admin.histories.as_of(at, |tables| dns::key(&number, tables)).await?;
        let explained = block_in_place(|| dns::explain(&View::new(state), &number, record_type));
        let mut explanation =
            Explanation { at: Some(at.to_string()), ..explained.map_err(Failure::invalid)? };
        let note =
            "this time is to come, and the answer holds if nothing changes but what is pending";
        explanation.notes.extend(is_future.then(|| note.into()));
        let is_referral =
            explanation.records.iter().any(|it| it.section == "authority" && it.kind == "NS");
        let note = "the standard dialect refers no number that begins longer ones with rows, and those of that time were not looked at";
        explanation.notes.extend(is_referral.then(|| note.into()));
        return Ok(Json(explanation));
    }
    admin.replica.usable_state()?;
    let view = admin.view.get().ok_or(Unavailable::Loading)?;
    let mut explanation = dns::explain(&view, &number, record_type).map_err(Failure::invalid)?;
    let key = dns::key(&number, view.state.tables());
    explanation.changed_at_level = key.and_then(|key| Histories::last_change(&view.state, key));
    let state = admin.health.latest().await.own.state();
    if state != CardState::InService {
        explanation.notes.push(format!("this card is {state}, and does not give this reply now"));
    }
    Ok(Json(explanation))
}

/// This card's history of alarms and messages, oldest first.
#[utoipa::path(get, path = "/api/v1/alarms", params(Paging), responses((status = 200, body = Page<AlarmEvent>)))]
pub(super) async fn alarms(admin: Shared, Query(paging): Query<Paging>) -> Json<Page<AlarmEvent>> {
    let history = admin.alarms.ask(AlarmMessage::History).await;
    Json(paging.page(history.into_iter(), |event| event.sequence))
}

/// Who changed what, and when, oldest first.
#[utoipa::path(get, path = "/api/v1/journal", params(Paging), responses((status = 200, body = Page<JournalLine>)))]
pub(super) async fn journal(
    admin: Shared,
    Query(paging): Query<Paging>,
) -> Reply<Json<Page<JournalLine>>> {
    let state = admin.replica.usable_state()?;
    let lines = state.journal().into_iter().cloned().map(|entry| JournalLine {
        level: entry.level,
        at_ms: entry.at_ms,
        author: entry.author,
        description: entry.description,
    });
    Ok(Json(paging.page(lines, |line| line.level)))
}
