//! The Congestion actor, which measures the card's query rate and raises its alarms, and the rate limiter.

mod limiter;
mod meter;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use actix::{Actor, AsyncContext, Context, StreamHandler};
use enumd_sys::next_tick;
use futures_util::{StreamExt, stream};

pub(crate) use limiter::RateLimiter;
use meter::{CongestionMeter, SAMPLE_EVERY};

use crate::alarms::{AlarmMessage, Alarms, Condition};
use crate::counters::{CardCounters, Disposition};
use crate::served::PublishedData;

/// Queries a second from clients in the ACL, without the balancers' probes.
#[derive(Default)]
pub(crate) struct QueryRate {
    pub now: AtomicU64,
    pub peak: AtomicU64,
}

pub(crate) struct Congestion {
    served: Arc<PublishedData>,
    counters: Arc<CardCounters>,
    alarms: Alarms,
    rate: Arc<QueryRate>,
    meter: CongestionMeter,
    started: Instant,
}

impl Congestion {
    /// Starts the actor, and returns the rate that it keeps up to date.
    pub(crate) fn spawn(
        served: Arc<PublishedData>,
        counters: Arc<CardCounters>,
        alarms: Alarms,
    ) -> Arc<QueryRate> {
        let rate = Arc::new(QueryRate::default());
        let meter = CongestionMeter::default();
        Self { served, counters, alarms, rate: rate.clone(), meter, started: Instant::now() }
            .start();
        rate
    }

    fn sample(&mut self) {
        let Some(data) = self.served.get() else { return };
        let counts = self.counters.read();
        let admitted =
            counts.dispositions.total() - counts.dispositions.of(&[Disposition::AclDenied]);
        let (rate, alarms) =
            self.meter.sample(self.started.elapsed(), admitted, &data.routing.options);
        self.rate.now.store(rate, Relaxed);
        self.rate.peak.fetch_max(rate, Relaxed);
        for (subject, alarm) in alarms {
            let detail = format!("at {rate} queries a second");
            self.alarms.tell(AlarmMessage::Set(Condition::new(subject, alarm, detail)));
        }
        self.alarms.tell(AlarmMessage::Counts(Box::new(counts), self.counters.denied.take()));
    }
}

impl Actor for Congestion {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.add_stream(stream::repeat(SAMPLE_EVERY).then(next_tick));
    }
}

impl StreamHandler<()> for Congestion {
    fn handle(&mut self, (): (), _: &mut Context<Self>) {
        self.sample();
    }
}
