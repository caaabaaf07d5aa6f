//! Routes that read and change rows of the number database.

use std::ops::Bound;

use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use enumd_api::{
    ErrorCode, FeedFile, FeedPosition, Found, NumberRecord, NumberRow, Ports, Written, parse_target,
};
use enumd_numbers::{Change, Summary, Target};
use enumd_replication::{FeedStep, MAX_PORTS, Operation, Receipt, Refusal};
use serde::Deserialize;
use utoipa::IntoParams;

use super::Shared;
use super::error::Failure;
use super::guard::{Caller, json};
use super::reading::LONGEST_PAGE;

/// The row that holds a number, its own or a block's. It is linearizable, so it needs a majority.
#[utoipa::path(get, operation_id = "get_number", path = "/api/v1/numbers/{number}", params(("number" = String, Path)), responses((status = 200, body = Found)))]
pub(super) async fn get(
    State(admin): Shared,
    Path(text): Path<String>,
) -> Result<Json<Found>, Failure> {
    let Target::Number(number) = parse_target(&text).map_err(Failure::invalid)? else {
        return Err(Failure::invalid("ask for one number of the block"));
    };
    let state = admin.card.replica.read().await?;
    let hit = state.numbers().find(number).ok_or(Refusal::NotFound(Target::Number(number)))?;
    Ok(Json(Found {
        row: NumberRow { number: Some(number.to_string()), ..hit.into() },
        level: state.level(),
    }))
}

/// Sets a number, or the block `START..END`.
#[utoipa::path(
    put,
    operation_id = "set_number",
    path = "/api/v1/numbers/{number}",
    params(("number" = String, Path), ("Idempotency-Key" = Option<String>, Header)),
    request_body = NumberRecord,
    responses((status = 200, body = Written))
)]
pub(super) async fn set(
    State(admin): Shared,
    Extension(caller): Extension<Caller>,
    Path(text): Path<String>,
    body: Bytes,
) -> Result<Json<Written>, Failure> {
    let target = parse_target(&text).map_err(Failure::invalid)?;
    let record = Some(json::<NumberRecord>(&body)?.try_into().map_err(Failure::invalid)?);
    Ok(written(
        caller
            .write(&admin, Operation::Port { changes: vec![Change { target, record }], feed: None })
            .await?,
    ))
}

/// Deletes a number's own row, or what blocks hold of `START..END`.
#[utoipa::path(
    delete,
    operation_id = "delete_number",
    path = "/api/v1/numbers/{number}",
    params(("number" = String, Path), ("Idempotency-Key" = Option<String>, Header)),
    responses((status = 200, body = Written))
)]
pub(super) async fn delete(
    State(admin): Shared,
    Extension(caller): Extension<Caller>,
    Path(text): Path<String>,
) -> Result<Json<Written>, Failure> {
    let target = parse_target(&text).map_err(Failure::invalid)?;
    let deleted = caller.write(&admin, Operation::Delete(target)).await.map_err(|mut failure| {
        if let (StatusCode::NOT_FOUND, Target::Number(number), Some(state)) =
            (failure.0, target, admin.card.replica.state())
            && let Some(hit @ enumd_numbers::Hit { target: Target::Block(_), .. }) =
                state.numbers().find(number)
        {
            failure.2 += &format!(
                "; it is in the block {}. To cut it out of that, delete {number}..{number}",
                hit.target
            );
        }
        failure
    });
    Ok(written(deleted?))
}

/// Makes up to 100,000 changes as one transaction.
#[utoipa::path(
    post,
    operation_id = "port_numbers",
    path = "/api/v1/ports",
    params(("Idempotency-Key" = Option<String>, Header)),
    request_body = Ports,
    responses((status = 200, body = Written))
)]
pub(super) async fn port(
    State(admin): Shared,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<Json<Written>, Failure> {
    let Ports { changes, feed } = json(&body)?;
    if changes.len() > MAX_PORTS {
        let cause = format!(
            "a batch has at most {MAX_PORTS} changes, and this one has {}; use `enumd numbers import`",
            changes.len()
        );
        return Err(Failure(StatusCode::PAYLOAD_TOO_LARGE, ErrorCode::TooLarge, cause));
    }
    if changes.is_empty() && feed.is_none() {
        return Err(Failure::invalid("the batch has no changes"));
    }
    let checked = |(nth, port): (usize, enumd_api::Port)| {
        port.try_into()
            .map_err(|cause| Failure::invalid(format!("changes[{nth}]: {cause}; nothing changed")))
    };
    let changes = changes.into_iter().enumerate().map(checked).collect::<Result<_, _>>()?;
    Ok(written(caller.write(&admin, Operation::Port { changes, feed: step(feed)? }).await?))
}

pub(super) fn written(Receipt { level, summary }: Receipt) -> Json<Written> {
    let Summary { added, changed, deleted, unchanged } = summary;
    Json(Written { level, added, changed, deleted, unchanged })
}

pub(super) fn step(file: Option<FeedFile>) -> Result<Option<FeedStep>, Failure> {
    /// A file's name, with room to spare.
    const MAX_NAME_BYTES: usize = 255;
    let Some(FeedFile { feed, file, checksum }) = file else { return Ok(None) };
    let is_bad = |name: &str| {
        name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control)
    };
    if is_bad(&feed) || is_bad(&file) {
        return Err(Failure::invalid(format!(
            "the names of a feed and its file have 1 to {MAX_NAME_BYTES} bytes, and no control characters"
        )));
    }
    let checksum = u64::from_str_radix(&checksum, 16)
        .map_err(|_| Failure::invalid("a feed file's checksum is 16 hex digits"))?;
    Ok(Some(FeedStep { feed, file, checksum }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub(super) struct After {
    /// The `next` of the page before.
    after: Option<String>,
}

/// The increment files of a feed that have been applied. It needs a majority.
#[utoipa::path(get, operation_id = "get_feed", path = "/api/v1/feeds/{feed}", params(("feed" = String, Path), After), responses((status = 200, body = FeedPosition)))]
pub(super) async fn feed(
    State(admin): Shared,
    Path(name): Path<String>,
    Query(After { after }): Query<After>,
) -> Result<Json<FeedPosition>, Failure> {
    let feed = admin.card.replica.read().await?.feeds().get(&name).cloned().unwrap_or_default();
    let mut rest = feed
        .files
        .range::<_, String>((after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
    let listed = |(file, checksum): (&String, &u64)| FeedFile {
        feed: name.clone(),
        file: file.clone(),
        checksum: format!("{checksum:016x}"),
    };
    let files: Vec<_> = rest.by_ref().take(LONGEST_PAGE).map(listed).collect();
    let next = rest.next().and(files.last()).map(|last| last.file.clone());
    Ok(Json(FeedPosition { files, next, forgotten: feed.forgotten.clone() }))
}
