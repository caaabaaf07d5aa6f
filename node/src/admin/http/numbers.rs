//! Routes that read and change rows of the number database.

use std::ops::Bound;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query};
use enumd_api::{
    FeedFile, FeedPosition, Found, NumberRecord, NumberRow, Ports, Written, parse_target,
};
use enumd_numbers::{Change, Summary, Target};
use enumd_replication::{FeedStep, Receipt};
use serde::Deserialize;
use utoipa::IntoParams;

use super::error::Failure;
use super::guard::json;
use super::reading::LONGEST_PAGE;
use super::{Reply, Shared};
use crate::provisioning::{Caller, feed_step};

/// The row that holds a number, its own or a block's. It is linearizable, so it needs a majority.
#[utoipa::path(get, operation_id = "get_number", path = "/api/v1/numbers/{number}", params(("number" = String, Path)), responses((status = 200, body = Found)))]
pub(super) async fn get(admin: Shared, Path(text): Path<String>) -> Reply<Json<Found>> {
    let Target::Number(number) = parse_target(&text).map_err(Failure::invalid)? else {
        return Err(Failure::invalid("ask for one number of the block"));
    };
    let (hit, level) = admin.numbers.find(number).await?;
    Ok(Json(Found { row: NumberRow { number: Some(number.to_string()), ..hit.into() }, level }))
}

/// Sets a number, or the block `START..END`.
#[utoipa::path(put, operation_id = "set_number", path = "/api/v1/numbers/{number}",
    params(("number" = String, Path), ("Idempotency-Key" = Option<String>, Header)),
    request_body = NumberRecord, responses((status = 200, body = Written)))]
pub(super) async fn set(
    admin: Shared,
    caller: Caller,
    Path(text): Path<String>,
    body: Bytes,
) -> Reply<Json<Written>> {
    let target = parse_target(&text).map_err(Failure::invalid)?;
    let record = Some(json::<NumberRecord>(&body)?.try_into().map_err(Failure::invalid)?);
    Ok(written(admin.numbers.port(&caller, vec![Change { target, record }], None).await?))
}

/// Deletes a number's own row, or what blocks hold of `START..END`.
#[utoipa::path(delete, operation_id = "delete_number", path = "/api/v1/numbers/{number}",
    params(("number" = String, Path), ("Idempotency-Key" = Option<String>, Header)),
    responses((status = 200, body = Written)))]
pub(super) async fn delete(
    admin: Shared,
    caller: Caller,
    Path(text): Path<String>,
) -> Reply<Json<Written>> {
    let target = parse_target(&text).map_err(Failure::invalid)?;
    Ok(written(admin.numbers.delete(&caller, target).await?))
}

/// Makes up to 100,000 changes as one transaction.
#[utoipa::path(post, operation_id = "port_numbers", path = "/api/v1/ports",
    params(("Idempotency-Key" = Option<String>, Header)),
    request_body = Ports, responses((status = 200, body = Written)))]
pub(super) async fn port(admin: Shared, caller: Caller, body: Bytes) -> Reply<Json<Written>> {
    let Ports { changes, feed } = json(&body)?;
    let checked = |(nth, port): (usize, enumd_api::Port)| {
        port.try_into()
            .map_err(|cause| Failure::invalid(format!("changes[{nth}]: {cause}; nothing changed")))
    };
    let changes = changes.into_iter().enumerate().map(checked).collect::<Result<_, _>>()?;
    Ok(written(admin.numbers.port(&caller, changes, step(feed)?).await?))
}

pub(super) fn written(Receipt { level, summary }: Receipt) -> Json<Written> {
    let Summary { added, changed, deleted, unchanged } = summary;
    Json(Written { level, added, changed, deleted, unchanged })
}

pub(super) fn step(file: Option<FeedFile>) -> Reply<Option<FeedStep>> {
    Ok(file.map(|it| feed_step(it.feed, it.file, &it.checksum)).transpose()?)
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
    admin: Shared,
    Path(name): Path<String>,
    Query(After { after }): Query<After>,
) -> Reply<Json<FeedPosition>> {
    let feed = admin.numbers.feed(&name).await?;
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
