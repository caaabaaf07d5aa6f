//! Routes that read this card's own state. None needs a majority.

use std::fmt::Display;
use std::str::FromStr;

use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use enumd_api::schemas::{DialledInput, QueryType, TimeInput};
use enumd_api::{
    AlarmEvent, CardState, ErrorCode, Explanation, JournalLine, Page, Problem, Status, Warning,
};
use enumd_config::Time;
use enumd_config::tables::RecordType;
use enumd_feed::typed::Reader;
use enumd_replication::Unavailable;
use serde::Deserialize;
use tokio::sync::Mutex;
use tokio::task::block_in_place;
use utoipa::IntoParams;

use super::error::Failure;
use super::{Admin, AdminState, ApiResult};
use crate::alarms::AlarmMessage;
use crate::dns;
use crate::provisioning::explain_layers;
use crate::served::ServedData;

const DEFAULT_PAGE_SIZE: usize = 100;
pub(super) const MAX_PAGE_SIZE: usize = 1000;

pub(super) fn page_size(asked: Option<usize>) -> usize {
    asked.unwrap_or(DEFAULT_PAGE_SIZE).clamp(1, MAX_PAGE_SIZE)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct Paging {
    /// The `next` of the page before.
    pub(super) after: Option<u64>,
    /// 100 if not given. It is held to between 1 and 1000.
    pub(super) limit: Option<usize>,
}

impl Paging {
    /// The requested page of `all`, which must be sorted by `key`.
    pub(super) fn page<T>(&self, all: impl Iterator<Item = T>, key: fn(&T) -> u64) -> Page<T> {
        let mut rest = all.filter(|item| self.after.is_none_or(|after| key(item) > after));
        let items: Vec<T> = rest.by_ref().take(page_size(self.limit)).collect();
        let has_more = rest.next().is_some();
        Page { next: items.last().filter(|_| has_more).map(key), items }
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
    /// A number without a `+` is a national number of the country with this code.
    country: Option<String>,
}

/// Parses the parameter `name`.
fn parsed<T: FromStr<Err: Display>>(name: &str, text: &str) -> ApiResult<T> {
    text.parse().map_err(|error| Failure::invalid(format!("{name}: {error}")))
}

pub(super) fn optional<T: FromStr<Err: Display>>(
    name: &str,
    text: &Option<String>,
) -> ApiResult<Option<T>> {
    text.as_deref().map(|text| parsed(name, text)).transpose()
}

/// Parses an optional time parameter.
pub(super) fn time(text: Option<String>) -> ApiResult<Option<Time>> {
    text.map(|text| text.parse().map_err(Failure::invalid)).transpose()
}

/// Whether the process works.
#[utoipa::path(get, path = "/livez", responses((status = 200, body = String)))]
pub(super) async fn livez(admin: AdminState) -> &'static str {
    // The Alarms actor's reply shows that the main thread runs too.
    admin.alarms.ask(AlarmMessage::MessageCounts).await;
    "ok\n"
}

/// Whether this card is IS-NR.
#[utoipa::path(get, path = "/readyz", responses((status = 200, body = String), (status = 503, body = Problem)))]
pub(super) async fn readyz(admin: AdminState) -> ApiResult<&'static str> {
    let report = &admin.health.latest().await.own;
    let state = report.state();
    if state == CardState::InService {
        return Ok("ok\n");
    }
    let reason =
        report.not_ready_reason.as_deref().filter(|_| !report.inhibited).unwrap_or("inhibited");
    Err(Failure::new(ErrorCode::NotReady, format!("this card is {state}: {reason}")))
}

/// This card's metrics, for Prometheus.
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String)))]
pub(super) async fn metrics(admin: AdminState) -> impl IntoResponse {
    let headers = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    (headers, admin.exporter.render().await)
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
pub(super) async fn status(admin: AdminState) -> Json<Status> {
    Json(admin.health.status().await)
}

/// Why a number gets the answer that it does.
#[utoipa::path(get, path = "/api/v1/explain/{number}", params(("number" = inline(DialledInput), Path), ExplainParams), responses((status = 200, body = Explanation)))]
pub(super) async fn explain(
    admin: AdminState,
    Path(number): Path<String>,
    Query(params): Query<ExplainParams>,
) -> ApiResult<Json<Explanation>> {
    let record_type = match params.kind.map(|kind| kind.to_lowercase()).as_deref() {
        None | Some("naptr") => RecordType::Naptr,
        Some("ns") => RecordType::Ns,
        Some("cname") => RecordType::Cname,
        Some(other) => {
            return Err(Failure::invalid(format!(
                "the type must be naptr, ns or cname, not {other:?}"
            )));
        }
    };
    let mut reader = Reader::new(optional("country", &params.country)?);
    let doubts = reader.target(&number).map(|target| admin.numbers.check_plans(&[target]));
    let number = reader.dialled(&number);
    let explanation = match time(params.at)? {
        Some(at) => explain_at(&admin, &number, record_type, at).await?,
        None => explain_now(&admin, &number, record_type).await?,
    };
    let warnings = Warning::list(reader.warning.into_iter().chain(doubts.unwrap_or_default()));
    Ok(Json(Explanation { warnings, ..explanation }))
}

fn explain_in(data: &ServedData, number: &str, record_type: RecordType) -> ApiResult<Explanation> {
    let mut explanation =
        dns::explain(&data.pipeline(), number, record_type).map_err(Failure::invalid)?;
    if let Some(key) = dns::explained_key(number, data.state.tables()) {
        explain_layers(&mut explanation, &data.state, key);
    }
    Ok(explanation)
}

async fn explain_now(
    admin: &Admin,
    number: &str,
    record_type: RecordType,
) -> ApiResult<Explanation> {
    admin.replica.usable_state()?;
    let data = admin.served.get().ok_or(Unavailable::Loading)?;
    let mut explanation = explain_in(&data, number, record_type)?;
    let key = dns::explained_key(number, data.state.tables());
    explanation.changed_at_level =
        key.and_then(|key| block_in_place(|| data.state.last_route_change(key)));
    let state = admin.health.latest().await.own.state();
    if state != CardState::InService {
        explanation.notes.push(format!("this card is {state}, and does not give this reply now"));
    }
    Ok(explanation)
}

async fn explain_at(
    admin: &Admin,
    number: &str,
    record_type: RecordType,
    at: Time,
) -> ApiResult<Explanation> {
    /// The tables of another time may differ wholly from those that are compiled.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::const_new(());
    let _turn = ONE_AT_A_TIME.lock().await;
    let (state, is_future) =
        admin.histories.as_of(at, |tables| dns::explained_key(number, tables)).await?;
    let explain = || {
        let data = ServedData::reusing(admin.served.get().as_deref(), state, true);
        explain_in(&data, number, record_type)
    };
    let mut explanation = block_in_place(explain)?;
    explanation.at = Some(at.to_string());
    if is_future {
        let note =
            "this time is to come, and the answer holds if nothing changes but what is pending";
        explanation.notes.push(note.into());
    }
    let is_referral = explanation
        .records
        .iter()
        .any(|record| record.section == "authority" && record.kind == "NS");
    if is_referral {
        let note = "the standard dialect refers no number that begins longer ones with rows, and those of that time were not looked at";
        explanation.notes.push(note.into());
    }
    Ok(explanation)
}

/// This card's history of alarms and messages, oldest first.
#[utoipa::path(get, path = "/api/v1/alarms", params(Paging), responses((status = 200, body = Page<AlarmEvent>)))]
pub(super) async fn alarms(
    admin: AdminState,
    Query(paging): Query<Paging>,
) -> Json<Page<AlarmEvent>> {
    let history = admin.alarms.ask(AlarmMessage::History).await;
    Json(paging.page(history.into_iter(), |event| event.sequence))
}

/// Who changed what, and when, oldest first.
#[utoipa::path(get, path = "/api/v1/journal", params(Paging), responses((status = 200, body = Page<JournalLine>)))]
pub(super) async fn journal(
    admin: AdminState,
    Query(paging): Query<Paging>,
) -> ApiResult<Json<Page<JournalLine>>> {
    let state = admin.replica.usable_state()?;
    let lines = state.journal().into_iter().cloned().map(|entry| JournalLine {
        level: entry.level,
        at_ms: entry.at_ms,
        author: entry.author,
        description: entry.description,
    });
    Ok(Json(paging.page(lines, |line| line.level)))
}
