//! A trace of the whole system: polls every card, and decodes what they saw.

use std::time::Duration;

use enumd_api::{TraceGap, TracePage, TracedQuery};
use enumd_config::Location;
use enumd_replication::{PeerQuery, Replica, codec};
use futures_util::future::join_all;
use hickory_proto::op::{Message, Query};
use hickory_proto::serialize::binary::BinDecodable;
use serde_bytes::ByteBuf;
use tokio::task::block_in_place;
use tokio::time::timeout;

use crate::dns::{rcode_of, records_of};
use crate::trace::{Filter, Harvest, MAX_TRACES, Sighting, TraceRequest};

/// A frozen card holds up the others' queries for no longer.
const POLL_TIMEOUT: Duration = Duration::from_secs(1);

/// Each card's harvest, or why there is none.
async fn ask_all(
    replica: &Replica,
    request: &TraceRequest,
) -> Vec<(Location, Result<Harvest, String>)> {
    let query = PeerQuery::Trace(ByteBuf::from(codec::encode(request)));
    let asked = replica.roster.peers().into_iter().map(async |peer| {
        let answer = match peer.heartbeat {
            Some(_) => timeout(POLL_TIMEOUT, replica.ask(peer.location, query.clone()))
                .await
                .ok()
                .flatten(),
            None => None,
        };
        let harvest = match answer.map(|answer| codec::decode(&answer)) {
            None => Err("it does not answer".into()),
            Some(Err(_)) => Err("it runs a release that cannot be traced from this one".into()),
            Some(Ok(None)) => Err(format!("it has its limit of {MAX_TRACES} traces")),
            Some(Ok(Some(harvest))) => Ok(harvest),
        };
        (peer.location, harvest)
    });
    join_all(asked).await
}

/// Without `known`, it begins a trace.
pub(crate) async fn poll(replica: &Replica, known: Option<u64>, filter: Filter) -> TracePage {
    let id = known.unwrap_or_else(rand::random);
    let (mut seen, mut skipped, mut gaps) = (Vec::new(), 0, Vec::new());
    for (card, harvest) in ask_all(replica, &TraceRequest::Poll(id, filter)).await {
        let gap = |cause| TraceGap { loc: card.to_string(), cause };
        match harvest {
            Err(cause) => gaps.push(gap(cause)),
            Ok(Harvest { is_new: true, .. }) if known.is_some() => {
                gaps.push(gap("it is traced only from now on".into()))
            }
            Ok(harvest) => {
                skipped += harvest.skipped;
                seen.extend(harvest.sightings.into_iter().map(|sighting| (card, sighting)));
            }
        }
    }
    seen.sort_by_key(|(_, sighting)| sighting.at_ms);
    let queries = block_in_place(|| seen.into_iter().map(decoded).collect());
    TracePage { id: format!("{id:016x}"), queries, skipped, gaps }
}

pub(crate) async fn end(replica: &Replica, id: u64) {
    ask_all(replica, &TraceRequest::End(id)).await;
}

fn decoded((card, sighting): (Location, Sighting)) -> TracedQuery {
    let Sighting { at_ms, source, by_tcp, digits, question, reply, reason } = sighting;
    let (question, reply) = (Query::from_bytes(&question).ok(), Message::from_vec(&reply).ok());
    let number = String::from_utf8(digits).ok().filter(|digits| !digits.is_empty());
    let dialled = format!("+{}", number.as_deref().unwrap_or(""));
    TracedQuery {
        // Always with three decimals, so that lines stay aligned.
        at: format!("{:.3}", jiff::Timestamp::from_millisecond(at_ms as i64).unwrap_or_default()),
        loc: card.to_string(),
        source: source.to_string(),
        tcp: by_tcp,
        name: question.as_ref().map(|question| question.name().to_ascii()),
        kind: question.map(|question| question.query_type().to_string()),
        number,
        rcode: reply.as_ref().map(rcode_of),
        records: reply.map_or(Vec::new(), |reply| records_of(&reply, &dialled)),
        reason,
    }
}
