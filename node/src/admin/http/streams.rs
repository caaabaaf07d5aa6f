//! The export and backup routes, which stream the whole database at one level. They read this
//! card's own copy, so they need no majority.

use std::convert::Infallible;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::{Body, Bytes};
use axum::extract::Query;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use enumd_api::ErrorCode;
use enumd_api::schemas::Octets;
use enumd_net::Permit;
use enumd_replication::{Format, State};
use serde::Deserialize;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc};
use utoipa::IntoParams;

use super::error::Failure;
use super::layers::{LayerParams, parse_layer};
use super::{Admin, AdminState, ApiResult};
use crate::provisioning::chosen_layers;

/// Each stream keeps a thread busy, and keeps its level's state in memory.
const MAX_STREAMS: usize = 4;
static STREAMS: Semaphore = Semaphore::const_new(MAX_STREAMS);
const PIECE_BYTES: usize = 256 << 10;
/// A client that reads nothing for this long is cut off.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// Passes what a blocking thread writes to a response's body.
struct BodyWriter {
    sender: mpsc::Sender<Bytes>,
    runtime: Handle,
}

impl Write for BodyWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.sender.send_timeout(Bytes::copy_from_slice(bytes), STALL_TIMEOUT);
        self.runtime.block_on(sent).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Streams what `encode` writes. An error just ends the body: exports and backups both have an end
/// mark, so the client notices.
async fn stream(
    admin: &Admin,
    permit: &Permit,
    content_type: &'static str,
    encode: impl FnOnce(&State, &mut BufWriter<BodyWriter>) -> io::Result<()> + Send + 'static,
) -> ApiResult<Response> {
    let warning = admin.health.latest().await.stale_data_warning.clone();
    let state = admin.replica.usable_state()?;
    let slot = STREAMS.try_acquire().map_err(|_| {
        let cause = format!("this card is sending its limit of {MAX_STREAMS} exports and backups");
        Failure::new(ErrorCode::TooMany, cause)
    })?;
    let level = state.level().to_string();
    let held = permit.hold();
    let (sender, mut pieces) = mpsc::channel(2);
    let mut out =
        BufWriter::with_capacity(PIECE_BYTES, BodyWriter { sender, runtime: Handle::current() });
    tokio::task::spawn_blocking(move || {
        encode(&state, &mut out).and_then(|()| out.flush()).ok();
        // Dropping `out` itself would try again to flush to a client that has stalled.
        drop(out.into_parts());
        drop(slot);
        drop(held);
    });
    let body = Body::from_stream(futures_util::stream::poll_fn(move |task| {
        pieces.poll_recv(task).map(|piece| piece.map(Ok::<_, Infallible>))
    }));
    let headers = [(header::CONTENT_TYPE.as_str(), content_type), ("enumd-level", &level)];
    Ok((headers, warning.map(|text| [("enumd-warning", text)]), body).into_response())
}

/// The number database as a feed, from the level in the header `Enumd-Level`. A card that is or may
/// be behind says so in `Enumd-Warning`. Of several layers, each row has its `layer` and that one's `rank`.
#[utoipa::path(get, path = "/api/v1/export", params(LayerParams), responses((status = 200, content_type = "text/csv", body = String, headers(("Enumd-Level" = u64, description = "The level that it holds")))))]
pub(super) async fn export(
    admin: AdminState,
    Extension(permit): Extension<Arc<Permit>>,
    Query(LayerParams { layer }): Query<LayerParams>,
) -> ApiResult<Response> {
    let name = parse_layer(layer)?;
    chosen_layers(&*admin.replica.usable_state()?, name.as_ref())?;
    stream(&admin, &permit, "text/csv", move |state, out| {
        match chosen_layers(state, name.as_ref()).map_err(io::Error::other)? {
            [only] => enumd_feed::write(&only.numbers, out),
            all => {
                let ranks = state.tables().ranks();
                let layers =
                    ranks.iter().zip(all).map(|((name, rank), it)| (name, *rank, &it.numbers));
                enumd_feed::layers::write(layers, out)
            }
        }
    })
    .await
}

#[derive(Deserialize, IntoParams)]
pub(super) struct BackupParams {
    /// The newest format that the client reads. If that is older than the active format, the backup has
    /// that format, or the nearest that holds its data, and in format 1 no history.
    reads: Option<u32>,
}

/// The command line of release 1.0 does not say which formats it reads. It is recognised by sending
/// `Idempotency-Key` on a GET, with ureq's user agent. Later releases do too, but give `reads`.
fn is_from_release_1_0(headers: &HeaderMap) -> bool {
    let agent = headers.get(header::USER_AGENT).map_or(&[][..], |agent| agent.as_bytes());
    agent.starts_with(b"ureq/") && headers.contains_key("idempotency-key")
}

/// A backup of the tables, the numbers, their history and what is pending, for `enumd restore`. It has the headers of an export.
#[utoipa::path(get, path = "/api/v1/backup", params(BackupParams), responses((status = 200, content_type = "application/octet-stream", body = inline(Octets), headers(("Enumd-Level" = u64, description = "The level that it holds")))))]
pub(super) async fn backup(
    Query(BackupParams { reads }): Query<BackupParams>,
    headers: HeaderMap,
    admin: AdminState,
    Extension(permit): Extension<Arc<Permit>>,
) -> ApiResult<Response> {
    let reads = reads.or(is_from_release_1_0(&headers).then_some(Format::V1.into()));
    let reads = reads.and_then(|reads| reads.try_into().ok()).unwrap_or(Format::NEWEST);
    stream(&admin, &permit, "application/octet-stream", move |state, out| {
        enumd_replication::backup::write(state, reads, out)
    })
    .await
}
