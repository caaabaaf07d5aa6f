//! What every query needs, by whichever transport it comes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::congestion::RateLimiter;
use crate::counters::CardCounters;
use crate::dns::{Availability, CurrentView, Gate, View};
use crate::trace::Tracer;

#[derive(derive_new::new)]
pub(crate) struct Responder {
    pub view: Arc<CurrentView>,
    pub counters: Arc<CardCounters>,
    #[new(default)]
    pub tracer: Tracer,
    #[new(default)]
    limiter: RateLimiter,
    /// Set while the card must not answer, though its data is sound.
    #[new(default)]
    suspended: AtomicBool,
    #[new(value = "Instant::now()")]
    started: Instant,
}

struct CardGate<'a> {
    responder: &'a Responder,
    view: &'a View,
    now: Duration,
    closing: bool,
}

impl Responder {
    /// The time since the card started.
    #[inline]
    pub(crate) fn clock(&self) -> Duration {
        self.started.elapsed()
    }

    pub(crate) fn suspend(&self, suspended: bool) {
        self.suspended.store(suspended, Relaxed);
    }

    /// For queries that came at `now`, on a connection that may be `closing`.
    #[inline]
    pub(crate) fn gate<'a>(&'a self, view: &'a View, now: Duration, closing: bool) -> impl Gate {
        CardGate { responder: self, view, now, closing }
    }
}

impl Gate for CardGate<'_> {
    #[inline]
    fn grant(&self, wanted: usize) -> usize {
        self.responder.limiter.take(wanted, &self.view.plan.options, self.now)
    }

    fn notice_is_due(&self) -> bool {
        self.responder.limiter.notice_is_due(&self.view.plan.options)
    }

    #[inline]
    fn availability(&self) -> Availability {
        if !self.view.ready || self.responder.suspended.load(Relaxed) {
            Availability::Out
        } else if self.closing {
            Availability::Closing
        } else {
            Availability::Normal
        }
    }
}
