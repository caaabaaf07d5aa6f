//! Routes for the feeds that are followed.

use std::ops::Bound;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query};
use axum::http::StatusCode;
use enumd_api::schemas::FeedName;
use enumd_api::{Done, FeedFile, FeedPosition, Feeds, FollowerNews};
use serde::Deserialize;
use utoipa::IntoParams;

use super::guard::parse_json;
use super::reading::MAX_PAGE_SIZE;
use super::{AdminState, ApiResult};
use crate::provisioning::{Caller, latest_known};

/// Each feed's state, age and last error. A card that has no majority gives what it knows.
#[utoipa::path(get, operation_id = "list_feeds", path = "/api/v1/feeds", responses((status = 200, body = Feeds)))]
pub(super) async fn list(admin: AdminState) -> ApiResult<Json<Feeds>> {
    latest_known(admin.replica).await?;
    Ok(Json(Feeds { items: admin.health.fresh().await.feeds.clone() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct PositionParams {
    /// The `next` of the page before.
    after: Option<String>,
}

/// The increment files of a feed that have been applied. It needs a majority.
#[utoipa::path(get, operation_id = "get_feed", path = "/api/v1/feeds/{feed}", params(("feed" = String, Path), PositionParams), responses((status = 200, body = FeedPosition)))]
pub(super) async fn position(
    admin: AdminState,
    Path(name): Path<String>,
    Query(PositionParams { after }): Query<PositionParams>,
) -> ApiResult<Json<FeedPosition>> {
    let (feed, layer) = admin.feeds.position(&name).await?;
    let start = after.map_or(Bound::Unbounded, Bound::Excluded);
    let mut rest = feed.files.range::<_, String>((start, Bound::Unbounded));
    let feed_file = |(file, checksum): (&String, &u64)| FeedFile {
        feed: name.clone(),
        file: file.clone(),
        checksum: format!("{checksum:016x}"),
    };
    let files: Vec<_> = rest.by_ref().take(MAX_PAGE_SIZE).map(feed_file).collect();
    let next = rest.next().and(files.last()).map(|last| last.file.clone());
    Ok(Json(FeedPosition {
        files,
        next,
        forgotten: feed.forgotten.clone(),
        layer: layer.map(|it| it.to_string()),
    }))
}

/// A follower's report. After the first, 20 seconds without one raise an alarm.
#[utoipa::path(put, operation_id = "report_follower", path = "/api/v1/feeds/{feed}/watch",
    params(("feed" = inline(FeedName), Path)), request_body = FollowerNews, responses((status = 204)))]
pub(super) async fn report(
    admin: AdminState,
    caller: Caller,
    Path(name): Path<String>,
    body: Bytes,
) -> ApiResult<StatusCode> {
    admin.feeds.report(&caller, name, parse_json(&body)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ends the alarms of a feed that is no longer followed. Its position is kept.
#[utoipa::path(delete, operation_id = "retire_feed", path = "/api/v1/feeds/{feed}/watch",
    params(("feed" = inline(FeedName), Path), ("Idempotency-Key" = Option<String>, Header)), responses((status = 200, body = Done)))]
pub(super) async fn retire(
    admin: AdminState,
    caller: Caller,
    Path(name): Path<String>,
) -> ApiResult<Json<Done>> {
    Ok(Json(Done { level: admin.feeds.retire(&caller, name).await? }))
}
