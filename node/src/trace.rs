//! The traces that are open on this card. While there is none, a lane reads one flag for each batch.
//!
//! A trace has no connection of its own. Its client polls through any card, which polls all the others,
//! and it ends when it is not polled.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use enumd_config::Digits;
use ipnet::IpNet;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::dns::{Asked, Resolution, View};

/// Each is tried on every query.
pub(crate) const MAX_TRACES: usize = 8;
/// What one trace keeps between two polls. More would scroll past unread.
const MAX_KEPT: usize = 500;
/// A client may need several seconds to find another card to poll through.
const LEASE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Filter {
    pub client: Option<IpNet>,
    pub prefix: Option<Digits>,
}

/// What one card asks another. A card gives an empty answer to what it cannot decode.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum TraceRequest {
    /// Answered with a [`Harvest`], or with none if there is no room for another trace.
    Poll(u64, Filter),
    End(u64),
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Harvest {
    /// Whether this poll began the trace on this card.
    pub is_new: bool,
    pub sightings: Vec<Sighting>,
    pub skipped: u64,
}

/// One query. Its bytes are decoded later, and not by a lane.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub at_ms: u64,
    pub source: SocketAddr,
    pub by_tcp: bool,
    pub digits: Vec<u8>,
    pub question: Vec<u8>,
    pub reply: Vec<u8>,
    pub reason: String,
}

/// A query that has been dealt with.
pub(crate) struct Traced<'a> {
    pub source: SocketAddr,
    pub by_tcp: bool,
    pub packet: &'a [u8],
    pub reply: &'a [u8],
    pub resolution: &'a Resolution<'a>,
}

struct Trace {
    filter: Filter,
    /// The prefix's digits, or none.
    prefix: Vec<u8>,
    ends: Instant,
    harvest: Harvest,
}

#[derive(Default)]
pub(crate) struct Tracer {
    is_on: AtomicBool,
    traces: Mutex<BTreeMap<u64, Trace>>,
}

impl Tracer {
    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    #[cold]
    pub(crate) fn record(
        &self,
        view: &View,
        Traced { source, by_tcp, packet, reply, resolution }: Traced<'_>,
    ) {
        const PROBE_LABEL: &str = "a balancer's health probe; ";
        if resolution.is_probe {
            return;
        }
        let (asked, source) =
            (Asked::read(view, packet), SocketAddr::new(source.ip().to_canonical(), source.port()));
        // A probe that was dropped shows whose balancer is cut off, but it is no call, and ten come each second.
        let is_probe = asked.is_probe(packet);
        let (digits, label) = if is_probe { (&[][..], PROBE_LABEL) } else { (asked.digits(), "") };
        for Trace { filter, prefix, harvest, .. } in self.traces.lock().values_mut() {
            let repeats = |seen: &Sighting| {
                seen.source.ip() == source.ip() && seen.reason.starts_with(PROBE_LABEL)
            };
            if !filter.client.is_none_or(|client| client.contains(&source.ip()))
                || !digits.starts_with(prefix)
                || is_probe && harvest.sightings.iter().any(repeats)
            {
                continue;
            }
            if harvest.sightings.len() == MAX_KEPT {
                harvest.skipped += 1;
                continue;
            }
            harvest.sightings.push(Sighting {
                at_ms: enumd_sys::now_ms(),
                source,
                by_tcp,
                digits: digits.into(),
                question: asked.question(packet).into(),
                reply: reply.into(),
                reason: label.to_owned() + &asked.reason(resolution),
            });
        }
    }

    pub(crate) fn serve(&self, request: TraceRequest, now: Instant) -> Option<Harvest> {
        let mut traces = self.traces.lock();
        let harvest = match request {
            TraceRequest::End(id) => traces.remove(&id).map(|ended| ended.harvest),
            TraceRequest::Poll(id, _)
                if traces.len() == MAX_TRACES && !traces.contains_key(&id) =>
            {
                None
            }
            TraceRequest::Poll(id, filter) => {
                let prefix =
                    filter.prefix.map(|digits| digits.to_string().into()).unwrap_or_default();
                let next = Trace { filter, prefix, ends: now + LEASE, harvest: Harvest::default() };
                let first = Harvest { is_new: true, ..Harvest::default() };
                Some(traces.insert(id, next).map_or(first, |last| last.harvest))
            }
        };
        self.is_on.store(!traces.is_empty(), Relaxed);
        harvest
    }

    /// Ends the traces whose clients have gone.
    pub(crate) fn expire(&self, now: Instant) {
        let mut traces = self.traces.lock();
        traces.retain(|_, trace| trace.ends > now);
        self.is_on.store(!traces.is_empty(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tracing_is_on_only_while_a_trace_is_polled() {
        let (tracer, start) = (Tracer::default(), Instant::now());
        let at = |seconds| start + Duration::from_secs(seconds);
        let poll = |id, seconds| {
            tracer.serve(TraceRequest::Poll(id, Filter::default()), at(seconds)).map(|it| it.is_new)
        };
        assert!(!tracer.is_on());
        assert_eq!([poll(1, 0), poll(2, 0), poll(1, 5)], [Some(true), Some(true), Some(false)]);
        tracer.expire(at(10));
        assert_eq!([poll(1, 10), poll(2, 10)], [Some(false), Some(true)]);
        tracer.serve(TraceRequest::End(1), at(11));
        assert!(tracer.is_on());
        tracer.expire(at(20));
        assert!(!tracer.is_on());
        assert_eq!((0..20).filter_map(|id| poll(id, 20)).count(), MAX_TRACES);
    }
}
