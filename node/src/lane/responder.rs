//! The state that all of a card's queries share, whatever their protocol and transport.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::congestion::RateLimiter;
use crate::counters::{BatchTally, CardCounters, Disposition};
use crate::query::{Availability, Gate, Incoming, Tracer, Transport};
use crate::served::{PublishedData, ServedData, ServedProtocol};

#[derive(derive_new::new)]
pub(crate) struct Responder {
    pub served: Arc<PublishedData>,
    pub counters: Arc<CardCounters>,
    #[new(default)]
    pub tracer: Tracer,
    #[new(default)]
    limiter: RateLimiter,
    /// Set while the card must not answer, though its data is intact: it is too hot, or its copy is too stale.
    #[new(default)]
    suspended: AtomicBool,
    #[new(value = "Instant::now()")]
    started: Instant,
}

struct CardGate<'a> {
    responder: &'a Responder,
    data: &'a ServedData,
    now: Duration,
    closing: bool,
}

impl Responder {
    /// The time since the card started.
    #[inline]
    pub(crate) fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    pub(crate) fn suspend(&self, suspended: bool) {
        self.suspended.store(suspended, Relaxed);
    }

    /// The gate for queries that arrived at `now`, on a connection that may be `closing`.
    #[inline]
    pub(super) fn gate<'a>(
        &'a self,
        data: &'a ServedData,
        now: Duration,
        closing: bool,
    ) -> impl Gate {
        CardGate { responder: self, data, now, closing }
    }

    /// Answers, counts and traces one query that came by TCP, as a lane does a batch of datagrams.
    /// Returns the reply's length, or 0 if there is none.
    pub(crate) fn answer_by_tcp<P: ServedProtocol>(
        &self,
        source: SocketAddr,
        packet: &[u8],
        closing: bool,
        out: &mut [u8],
    ) -> usize {
        let Some(data) = self.served.get() else { return 0 };
        let pipeline = data.pipeline::<P>();
        let incoming = Incoming { source: Some(source), packet, transport: Transport::Tcp };
        let gate = self.gate(&data, self.uptime(), closing);
        let mut tally = BatchTally::default();
        let length = pipeline.answer(&gate, incoming, out, |resolution, reply| {
            resolution.count(pipeline.routing, &mut tally);
            if self.tracer.is_on() {
                self.tracer.record(pipeline.protocol, incoming, resolution, reply);
            }
        });
        if tally.has(Disposition::AclDenied) {
            self.counters.denied.add([source.ip()]);
        }
        tally.flush(&pipeline.routing.acl.counters, &self.counters.tcp);
        length
    }
}

impl Gate for CardGate<'_> {
    #[inline]
    fn take_from_rate(&self, wanted: usize) -> usize {
        self.responder.limiter.take(wanted, &self.data.routing.options, self.now)
    }

    fn notice_is_due(&self) -> bool {
        self.responder.limiter.notice_is_due(&self.data.routing.options)
    }

    #[inline]
    fn availability(&self) -> Availability {
        if !self.data.ready || self.responder.suspended.load(Relaxed) {
            Availability::OutOfService
        } else if self.closing {
            Availability::Closing
        } else {
            Availability::InService
        }
    }
}
