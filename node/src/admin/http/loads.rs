//! The steps of a load, as `enumd numbers import` takes them.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::http::StatusCode;
use enumd_api::schemas::{LoadId, Octets};
use enumd_api::{
    LoadBeginning, LoadBegun, LoadEnding, LoadFacts, LoadReview, OpenLoad, OpenLoads, Preview,
    SentLoad, TimedPort, Warning, Written, bounded_list,
};
use enumd_config::Time;
use enumd_config::tables::MAX_LAYERS;
use enumd_feed::import::{FileFacts, Review};
use enumd_feed::typed::Reader;
use enumd_numbers::Timed;
use enumd_replication::{Finish, codec};
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::guard::parse_json;
use super::layers::LayerParams;
use super::numbers::{self, TimeParams};
use super::reading::time;
use super::{AdminState, ApiResult};
use crate::provisioning::{Caller, latest_known, shown_name};

fn parse_load_id(text: &str) -> ApiResult<u128> {
    u128::from_str_radix(text, 16)
        .map_err(|_| Failure::invalid(format!("{text:?} is not the id of a load")))
}

/// The loads that are under way. A card that has no majority gives what it knows.
#[utoipa::path(get, operation_id = "list_loads", path = "/api/v1/loads", responses((status = 200, body = OpenLoads)))]
pub(super) async fn list(admin: AdminState) -> ApiResult<Json<OpenLoads>> {
    let state = latest_known(admin.replica).await?;
    let open = state.loads().map(|(layer, load)| OpenLoad {
        layer: shown_name(&state, &layer.name),
        load: format!("{:032x}", load.id),
        description: load.description.clone(),
        rows: load.staged_rows(),
        author: load.activity().map(|activity| activity.author.clone()),
        began_at: load.activity().map(|activity| Time::from_ms(activity.opened_at_ms).to_string()),
    });
    Ok(Json(OpenLoads { items: Vec::from_iter(open) }))
}

/// Begins a load, of which each layer can have one. Ports made from now on outlive it. It ends by itself after 10 seconds of silence.
#[utoipa::path(post, operation_id = "begin_load", path = "/api/v1/loads", params(LayerParams), request_body = LoadBeginning, responses((status = 200, body = LoadBegun)))]
pub(super) async fn begin(
    admin: AdminState,
    caller: Caller,
    Query(in_query): Query<LayerParams>,
    body: Bytes,
) -> ApiResult<Json<LoadBegun>> {
    let LoadBeginning { description, layer } = parse_json(&body)?;
    let load = admin.loads.begin(&caller, &in_query.for_change(layer)?, &description).await?;
    Ok(Json(LoadBegun { load: format!("{load:032x}") }))
}

#[derive(Deserialize, IntoParams)]
pub(super) struct KeepParams {
    /// The client has got further with its file. After 30 seconds with neither this nor a chunk, an alarm is raised.
    advanced: Option<bool>,
}

/// Keeps a load alive while its client reads the file.
#[utoipa::path(post, operation_id = "keep_load", path = "/api/v1/loads/{load}", params(("load" = inline(LoadId), Path), KeepParams), responses((status = 204)))]
pub(super) async fn keep(
    admin: AdminState,
    caller: Caller,
    Path(load): Path<String>,
    Query(KeepParams { advanced }): Query<KeepParams>,
) -> ApiResult<StatusCode> {
    admin.loads.keep(&caller, parse_load_id(&load)?, advanced == Some(true)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ends a load, and changes nothing.
#[utoipa::path(delete, operation_id = "abandon_load", path = "/api/v1/loads/{load}", params(("load" = inline(LoadId), Path)), responses((status = 204)))]
pub(super) async fn abandon(
    admin: AdminState,
    caller: Caller,
    Path(load): Path<String>,
) -> ApiResult<StatusCode> {
    admin.loads.abandon(&caller, parse_load_id(&load)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Stages the next chunk of sorted pages, in enumd's own format, counted from 0.
#[utoipa::path(put, operation_id = "stage_chunk", path = "/api/v1/loads/{load}/chunks/{sequence}",
    params(("load" = inline(LoadId), Path), ("sequence" = u64, Path)),
    request_body(content = inline(Octets), content_type = "application/octet-stream"), responses((status = 204)))]
pub(super) async fn stage(
    admin: AdminState,
    caller: Caller,
    Path((load, sequence)): Path<(String, u64)>,
    body: Bytes,
) -> ApiResult<StatusCode> {
    let chunk = codec::decode_chunk(&body)
        .map_err(|error| Failure::invalid(format!("the chunk cannot be used: {error}")))?;
    admin.loads.stage(&caller, parse_load_id(&load)?, sequence, chunk).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
struct TimedPorts(#[serde(deserialize_with = "bounded_list")] Vec<TimedPort>);

/// Stages up to 100,000 rows that have a time of their own. `first` is how many such rows came before.
#[utoipa::path(put, operation_id = "stage_timed", path = "/api/v1/loads/{load}/timed/{first}",
    params(("load" = inline(LoadId), Path), ("first" = u64, Path)), request_body = Vec<TimedPort>, responses((status = 204)))]
pub(super) async fn stage_timed(
    admin: AdminState,
    caller: Caller,
    Path((load, first)): Path<(String, u64)>,
    body: Bytes,
) -> ApiResult<StatusCode> {
    let rows = parse_json::<TimedPorts>(&body)?
        .0
        .into_iter()
        .map(Timed::try_from)
        .collect::<Result<_, _>>();
    admin
        .loads
        .stage_timed(&caller, parse_load_id(&load)?, first, rows.map_err(Failure::invalid)?)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct PreviewParams {
    /// Whether the load is to be the whole layer.
    replace: Option<bool>,
}

/// What the chunks that were staged would do to the stored routes. It changes nothing.
#[utoipa::path(get, operation_id = "preview_load", path = "/api/v1/loads/{load}/preview", params(("load" = inline(LoadId), Path), PreviewParams), responses((status = 200, body = Preview)))]
pub(super) async fn preview(
    admin: AdminState,
    Path(load): Path<String>,
    Query(PreviewParams { replace }): Query<PreviewParams>,
) -> ApiResult<Json<Preview>> {
    Ok(numbers::preview_reply(
        admin.loads.preview(parse_load_id(&load)?, replace == Some(true)).await?,
    ))
}

/// Compares a load with what is pending, and with the past. It changes nothing.
#[utoipa::path(post, operation_id = "review_load", path = "/api/v1/loads/{load}/review", params(("load" = inline(LoadId), Path)), request_body = LoadFacts, responses((status = 200, body = LoadReview)))]
pub(super) async fn review(
    admin: AdminState,
    Path(load): Path<String>,
    body: Bytes,
) -> ApiResult<Json<LoadReview>> {
    let LoadFacts { replace, at, earliest_date, ended } = parse_json(&body)?;
    let facts = FileFacts {
        replace,
        at: time(at)?,
        earliest_ms: time(earliest_date)?.map(Time::ms),
        ended: numbers::checked_changes(ended, &mut Reader::default())?,
    };
    let Review { warnings, replaced, superseded } =
        admin.loads.review(parse_load_id(&load)?, &facts).await?;
    Ok(Json(LoadReview {
        warnings: Warning::list(warnings),
        replaced: replaced.into_iter().map(Into::into).collect(),
        superseded,
    }))
}

/// Switches a load in as one transaction, at once or at a time.
#[utoipa::path(post, operation_id = "finish_load", path = "/api/v1/loads/{load}/finish", params(("load" = inline(LoadId), Path), TimeParams), request_body = LoadEnding, responses((status = 200, body = Written)))]
pub(super) async fn finish(
    admin: AdminState,
    caller: Caller,
    Path(load): Path<String>,
    Query(when): Query<TimeParams>,
    body: Bytes,
) -> ApiResult<Json<Written>> {
    let LoadEnding { chunks, replace, force, dry_run, feed, at, timed, latest_date, together } =
        parse_json(&body)?;
    let finish = Finish {
        load: parse_load_id(&load)?,
        chunks,
        replace,
        force,
        dry_run,
        feed: numbers::checked_feed_file(feed)?,
    };
    let timed = timed.unwrap_or(0);
    let at = numbers::scheduled_time(when, at)?;
    let latest_ms = time(latest_date)?.map(Time::ms);
    let committed = if together.is_empty() {
        admin.loads.finish(&caller, finish, timed, at, latest_ms).await?
    } else if finish.feed.is_some() || timed > 0 || together.len() >= MAX_LAYERS {
        return Err(Failure::invalid(format!(
            "up to {MAX_LAYERS} loads end together, and none of them with `feed` or `timed`"
        )));
    } else {
        let mut finishes = vec![finish.clone()];
        for SentLoad { load, chunks } in together {
            finishes.push(Finish { load: parse_load_id(&load)?, chunks, ..finish.clone() });
        }
        admin.loads.finish_together(&caller, finishes, at).await?
    };
    Ok(numbers::written_reply(committed, None))
}
