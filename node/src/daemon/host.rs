//! The card as replication sees it: where new states, events and other cards' requests go.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use enumd_config::Location;
use enumd_numbers::DatedChange;
use enumd_replication::{Event, Host, Load, State};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::alarms::{AlarmMessage, Alarms};
use crate::congestion::QueryRate;
use crate::lane::Responder;
use crate::reports::{CardCounts, trace};

/// After a big change, freed memory is returned to the system after each of these pauses. By the last,
/// any snapshot that was being written has released the old data too.
const RELEASE_AFTER_MS: [u64; 3] = [500, 2500, 17_000];

pub(super) struct CardHost {
    responder: Arc<Responder>,
    alarms: Alarms,
    rate: Arc<QueryRate>,
    /// Wakes the health monitor.
    changed: Arc<Notify>,
    memory_freed: Notify,
}

impl CardHost {
    pub(super) fn start(
        responder: Arc<Responder>,
        alarms: Alarms,
        rate: Arc<QueryRate>,
        changed: Arc<Notify>,
    ) -> Arc<Self> {
        let host = Arc::new(Self { responder, alarms, rate, changed, memory_freed: Notify::new() });
        tokio::spawn(host.clone().release_memory());
        host
    }

    async fn release_memory(self: Arc<Self>) {
        let mut pauses = [].iter();
        loop {
            let wait = pauses.next().map_or(Duration::MAX, |ms| Duration::from_millis(*ms));
            if timeout(wait, self.memory_freed.notified()).await.is_ok() {
                pauses = RELEASE_AFTER_MS.iter();
            } else {
                tokio::task::spawn_blocking(enumd_sys::release_freed_memory);
            }
        }
    }
}

impl Host for CardHost {
    fn publish(&self, state: &Arc<State>, location: Location, usable: bool) {
        let served = &self.responder.served;
        let ready =
            usable && state.tables().cards.get(&location).is_some_and(|card| !card.inhibited);
        let has_ended = |load: &Load| state.load(load.id).is_err();
        let load_ended =
            served.get().is_some_and(|old| old.state.loads().any(|(_, load)| has_ended(load)));
        let changed = served.publish(state.clone(), ready);
        if changed {
            self.changed.notify_one();
        }
        if changed || load_ended {
            self.memory_freed.notify_one();
        }
    }

    fn on_event(&self, event: Event) {
        if matches!(event, Event::LoadFault(_)) {
            self.memory_freed.notify_one();
        }
        self.alarms.tell(AlarmMessage::Replica(event));
    }

    fn counts(&self) -> Vec<u8> {
        let data = self.responder.served.get();
        let routing = data.as_ref().map(|data| &*data.routing);
        let format = data.as_ref().map(|data| data.state.format()).unwrap_or_default();
        CardCounts::read(&self.responder.counters, routing).encode(format)
    }

    fn trace(&self, request: &[u8]) -> Vec<u8> {
        trace::answer_peer(&self.responder.tracer, request)
    }

    fn write_feed(
        &self,
        changes: &mut dyn Iterator<Item = DatedChange>,
        out: &mut dyn io::Write,
    ) -> io::Result<()> {
        enumd_feed::write_changes(changes, out)
    }

    fn reset_peak(&self) {
        self.rate.peak.store(0, Relaxed);
        self.changed.notify_one();
    }
}
