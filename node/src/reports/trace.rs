//! A trace of the whole system: polls every card, and decodes what they recorded.

use std::time::{Duration, Instant};

use enumd_api::{TraceGap, TracePage, TracedQuery};
use enumd_config::Location;
use enumd_replication::{PeerQuery, Replica, TraceRequest, codec};
use futures_util::future::join_all;
use serde_bytes::ByteBuf;
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::trace_messages::{decode_batch, encode_batch};
use crate::dns::{TracedText, traced_text};
use crate::query::{MAX_TRACES, TraceBatch, TraceFilter, TracedPacket, Tracer, Transport};

/// The longest that a frozen card can delay the other cards' results.
const POLL_TIMEOUT: Duration = Duration::from_secs(1);

/// This card's answer to what [`ask_all`] sends.
pub(crate) fn answer_peer(tracer: &Tracer, request: &[u8]) -> Vec<u8> {
    match codec::decode(request) {
        Ok(TraceRequest::Poll { id, client, prefix }) => {
            encode_batch(tracer.poll(id, TraceFilter { client, prefix }, Instant::now()))
        }
        Ok(TraceRequest::End { id }) => encode_batch(tracer.end(id)),
        Err(_) => Vec::new(),
    }
}

/// Each card's batch, or why there is none.
async fn ask_all(
    replica: &Replica,
    request: &TraceRequest,
) -> Vec<(Location, Result<TraceBatch, String>)> {
    let query = PeerQuery::Trace(ByteBuf::from(codec::encode(request)));
    let asked = replica.roster.peers().into_iter().map(async |peer| {
        let answer = match peer.heartbeat {
            Some(_) => timeout(POLL_TIMEOUT, replica.ask(peer.location, query.clone()))
                .await
                .unwrap_or(None),
            None => None,
        };
        let batch = match answer.map(|answer| decode_batch(&answer)) {
            None => Err("it does not answer".into()),
            Some(Err(_)) => Err("it runs a release that cannot be traced from this one".into()),
            Some(Ok(None)) => Err(format!("it has its limit of {MAX_TRACES} traces")),
            Some(Ok(Some(batch))) => Ok(batch),
        };
        (peer.location, batch)
    });
    join_all(asked).await
}

/// Takes what the trace `open_id` has recorded since its last poll. Without an id, it opens a trace.
pub(crate) async fn poll(
    replica: &Replica,
    open_id: Option<u64>,
    filter: TraceFilter,
) -> TracePage {
    let id = open_id.unwrap_or_else(rand::random);
    let request = TraceRequest::Poll { id, client: filter.client, prefix: filter.prefix };
    let mut packets = Vec::new();
    let mut skipped = 0;
    let mut gaps = Vec::new();
    for (card, batch) in ask_all(replica, &request).await {
        let gap = |cause| TraceGap { loc: card.to_string(), cause };
        match batch {
            Err(cause) => gaps.push(gap(cause)),
            Ok(batch) if batch.is_new && open_id.is_some() => {
                gaps.push(gap("it is traced only from now on".into()))
            }
            Ok(batch) => {
                skipped += batch.skipped;
                packets.extend(batch.packets.into_iter().map(|packet| (card, packet)));
            }
        }
    }
    packets.sort_by_key(|(_, packet)| packet.at_ms);
    let queries = block_in_place(|| packets.into_iter().map(to_api).collect());
    TracePage { id: format!("{id:016x}"), queries, skipped, gaps }
}

pub(crate) async fn end(replica: &Replica, id: u64) {
    ask_all(replica, &TraceRequest::End { id }).await;
}

fn to_api((card, packet): (Location, TracedPacket)) -> TracedQuery {
    let TracedText { name, record_type, rcode, records } = traced_text(&packet);
    let at = jiff::Timestamp::from_millisecond(packet.at_ms as i64).unwrap_or_default();
    TracedQuery {
        // Always with three decimals, so that lines stay aligned.
        at: format!("{at:.3}"),
        loc: card.to_string(),
        source: packet.source.to_string(),
        tcp: packet.transport == Transport::Tcp,
        name,
        kind: record_type,
        number: String::from_utf8(packet.digits).ok().filter(|digits| !digits.is_empty()),
        rcode,
        records,
        reason: packet.reason,
    }
}
