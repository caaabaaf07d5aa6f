//! The memory that requests and replies may take. All large ones share one budget for each direction,
//! so that their number does not matter.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::response::Response;
use enumd_api::ErrorCode;
use enumd_config::commands::MAX_SCRIPT_BYTES;
use enumd_net::Permit;
use http_body_util::BodyExt;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use super::ApiResult;
use super::error::Failure;

pub(super) const MAX_BODY_BYTES: usize = MAX_SCRIPT_BYTES;
/// A body up to this size is outside the budget, so a single change never waits for room.
pub(super) const SMALL_BODY_BYTES: usize = 64 << 10;
/// The same for a reply. A page of numbers is smaller.
const SMALL_REPLY_BYTES: usize = 256 << 10;

/// Room for one of the largest bodies, and beside it for the chunks of an import. Parsed, a body takes
/// several times its size.
static REQUEST_BUDGET: Semaphore = Semaphore::const_new(MAX_BODY_BYTES + (8 << 20));
/// Room for the longest output of a script, and for some tables beside it.
static REPLY_BUDGET: Semaphore = Semaphore::const_new(96 << 20);

/// The time that a body has to come, and that it may wait for room before that.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

/// Bytes that count against a budget until they are dropped.
struct Budgeted<T> {
    bytes: T,
    _share: Option<SemaphorePermit<'static>>,
}

impl<T: AsRef<[u8]>> AsRef<[u8]> for Budgeted<T> {
    fn as_ref(&self) -> &[u8] {
        self.bytes.as_ref()
    }
}

fn no_room(what: &str) -> Failure {
    let cause =
        format!("this card is busy with other large {what}; try again, or ask another card");
    Failure::new(ErrorCode::TooMany, cause)
}

fn too_large(limit: usize) -> Failure {
    let (size, unit) = if limit < 1 << 20 { (limit >> 10, "KiB") } else { (limit >> 20, "MiB") };
    let cause = format!(
        "a request's body is at most {size} {unit}; split the script or the batch, or use `enumd numbers import`"
    );
    Failure::new(ErrorCode::TooLarge, cause)
}

/// Reads a body of at most `limit` bytes. Its share of the budget lasts as long as the bytes do.
pub(super) async fn read(mut body: Body, limit: usize, connection: &Permit) -> ApiResult<Bytes> {
    let size = body.size_hint().exact().map_or(limit, |size| size.try_into().unwrap_or(usize::MAX));
    if size > limit {
        return Err(too_large(limit));
    }
    let too_slow = |_| {
        let cause = format!("a body must come within {} seconds", BODY_TIMEOUT.as_secs());
        Failure::new(ErrorCode::TooSlow, cause)
    };
    let mut deadline = Instant::now() + BODY_TIMEOUT;
    let mut bytes = Vec::new();
    let mut share = None;
    while let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(too_slow)? {
        // This marks the connection as active, so that an upload is not closed as idle.
        connection.touch();
        let frame = frame
            .map_err(|error| Failure::invalid(format!("the body could not be read: {error}")))?;
        let Some(piece) = frame.data_ref() else { continue };
        if bytes.len() + piece.len() > limit {
            return Err(too_large(limit));
        }
        if share.is_none() && bytes.len() + piece.len() > SMALL_BODY_BYTES {
            let granted = timeout(BODY_TIMEOUT, REQUEST_BUDGET.acquire_many(size as u32)).await;
            share = Some(granted.ok().and_then(Result::ok).ok_or_else(|| no_room("requests"))?);
            deadline = Instant::now() + BODY_TIMEOUT;
            bytes.reserve_exact(size - bytes.len());
        }
        bytes.extend_from_slice(piece);
    }
    Ok(Bytes::from_owner(Budgeted { bytes, _share: share }))
}

/// Has a large reply count against the budget until it has been sent. Waiting for room would only
/// keep it in memory, so one that does not fit is refused.
pub(super) async fn budgeted(response: Response) -> ApiResult<Response> {
    let size = response.body().size_hint().exact().unwrap_or(0);
    if size <= SMALL_REPLY_BYTES as u64 {
        return Ok(response);
    }
    let share = REPLY_BUDGET.try_acquire_many(size as u32).map_err(|_| no_room("replies"))?;
    let (head, body) = response.into_parts();
    let bytes = body.collect().await.map_err(Failure::invalid)?.to_bytes();
    Ok(Response::from_parts(
        head,
        Bytes::from_owner(Budgeted { bytes, _share: Some(share) }).into(),
    ))
}
