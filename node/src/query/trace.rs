//! The traces that are open on this card. While there is none, a lane only reads one flag for each batch.
//!
//! A trace has no connection of its own. Its client polls through any card, which polls all the others,
//! and the trace ends when the polls stop.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use enumd_config::Digits;
use ipnet::IpNet;
use parking_lot::Mutex;

use super::protocol::{Incoming, Protocol, Transport};
use super::resolution::Resolution;

/// Every open trace's filter is tried on every query, so there must be few.
pub(crate) const MAX_TRACES: usize = 8;
/// The packets that one trace keeps between two polls. More would scroll past unread.
const MAX_PACKETS: usize = 500;
/// How long a trace stays open after a poll. A client may need several seconds to find another card to poll through.
const LEASE: Duration = Duration::from_secs(10);
/// Begins the reason of a health probe that was dropped.
const PROBE_LABEL: &str = "a balancer's health probe; ";

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TraceFilter {
    pub client: Option<IpNet>,
    pub prefix: Option<Digits>,
}

/// What a trace has recorded on one card between two polls.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct TraceBatch {
    /// Whether this poll opened the trace on the card.
    pub is_new: bool,
    pub packets: Vec<TracedPacket>,
    /// How many more matched the filter, and found the batch full.
    pub skipped: u64,
}

#[derive(Debug, PartialEq)]
pub(crate) struct TracedPacket {
    pub at_ms: u64,
    pub source: SocketAddr,
    pub transport: Transport,
    /// The number in ASCII digits. Empty if the request names none.
    pub digits: Vec<u8>,
    /// Why it got its reply, for people.
    pub reason: String,
    /// The [`Protocol::NAME`] of the protocol that can decode `request` and `reply`. Decoding would cost
    /// a lane too much, so it is left to the card that the trace's client polls.
    pub protocol: &'static str,
    /// The part of the request that shows what was asked.
    pub request: Vec<u8>,
    /// Empty if there was none.
    pub reply: Vec<u8>,
}

struct OpenTrace {
    client: Option<IpNet>,
    /// In ASCII digits. Empty matches every query.
    prefix: Vec<u8>,
    expires_at: Instant,
    batch: TraceBatch,
}

#[derive(Default)]
pub(crate) struct Tracer {
    is_on: AtomicBool,
    traces: Mutex<BTreeMap<u64, OpenTrace>>,
}

impl Tracer {
    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Adds a query to each trace whose filter it matches.
    #[cold]
    pub(crate) fn record<P: Protocol>(
        &self,
        protocol: &P,
        incoming: Incoming<'_>,
        resolution: &Resolution<'_>,
        reply: &[u8],
    ) {
        let Some(source) = incoming.source else { return };
        if resolution.reply.is_probe {
            return;
        }
        let source = SocketAddr::new(source.ip().to_canonical(), source.port());
        let summary = protocol.summarise(incoming.packet, resolution.reply.disposition);
        // A dropped probe shows whose balancer is cut off. But it is no call, and ten come each second, so
        // a batch takes one from each source, without its number.
        let digits = if summary.is_probe { &[] } else { &summary.digits[..] };
        let label = if summary.is_probe { PROBE_LABEL } else { "" };
        let is_earlier_probe = |earlier: &TracedPacket| {
            earlier.source.ip() == source.ip() && earlier.reason.starts_with(PROBE_LABEL)
        };
        for OpenTrace { client, prefix, batch, .. } in self.traces.lock().values_mut() {
            if client.is_some_and(|client| !client.contains(&source.ip()))
                || !digits.starts_with(prefix)
                || summary.is_probe && batch.packets.iter().any(is_earlier_probe)
            {
                continue;
            }
            if batch.packets.len() == MAX_PACKETS {
                batch.skipped += 1;
                continue;
            }
            batch.packets.push(TracedPacket {
                at_ms: enumd_sys::now_ms(),
                source,
                transport: incoming.transport,
                digits: digits.into(),
                reason: label.to_owned() + resolution.reason().as_deref().unwrap_or(summary.reason),
                protocol: P::NAME,
                request: summary.excerpt.into(),
                reply: reply.into(),
            });
        }
    }

    /// Opens or renews a trace, and takes its batch. Returns `None` if there is no room for another trace.
    pub(crate) fn poll(&self, id: u64, filter: TraceFilter, now: Instant) -> Option<TraceBatch> {
        let mut traces = self.traces.lock();
        if traces.len() == MAX_TRACES && !traces.contains_key(&id) {
            return None;
        }
        let renewed = OpenTrace {
            client: filter.client,
            prefix: filter.prefix.map(|digits| digits.to_string().into()).unwrap_or_default(),
            expires_at: now + LEASE,
            batch: TraceBatch::default(),
        };
        let previous = traces.insert(id, renewed);
        self.is_on.store(true, Relaxed);
        let first_batch = TraceBatch { is_new: true, ..TraceBatch::default() };
        Some(previous.map_or(first_batch, |trace| trace.batch))
    }

    /// Ends a trace, and returns its last batch.
    pub(crate) fn end(&self, id: u64) -> Option<TraceBatch> {
        let mut traces = self.traces.lock();
        let ended = traces.remove(&id);
        self.is_on.store(!traces.is_empty(), Relaxed);
        ended.map(|trace| trace.batch)
    }

    /// Ends the traces that are no longer polled.
    pub(crate) fn expire(&self, now: Instant) {
        let mut traces = self.traces.lock();
        traces.retain(|_, trace| trace.expires_at > now);
        self.is_on.store(!traces.is_empty(), Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tracing_is_on_only_while_a_trace_is_polled() {
        let tracer = Tracer::default();
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let poll = |id, seconds| {
            tracer.poll(id, TraceFilter::default(), at(seconds)).map(|batch| batch.is_new)
        };
        assert!(!tracer.is_on());
        assert_eq!([poll(1, 0), poll(2, 0), poll(1, 5)], [Some(true), Some(true), Some(false)]);
        tracer.expire(at(10));
        assert_eq!([poll(1, 10), poll(2, 10)], [Some(false), Some(true)]);
        tracer.end(1);
        assert!(tracer.is_on());
        tracer.expire(at(20));
        assert!(!tracer.is_on());
        assert_eq!((0..20).filter_map(|id| poll(id, 20)).count(), MAX_TRACES);
    }
}
