//! What a card's threads share: the view that it answers from, its counters and its flags.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use actix::Addr;
use enumd_config::Location;
use enumd_replication::{Event, Host, State, codec};
use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::alarms::{Alarms, Told};
use crate::counters::{CardCounters, Counts};
use crate::dns::View;
use crate::lane::Responder;
use crate::measurements::CardCounts;

/// What one card asks of another.
#[derive(Serialize, Deserialize)]
pub(crate) enum Question {
    Counts,
    ResetPeak,
}

pub(crate) struct Local {
    pub responder: Arc<Responder>,
    pub started_ms: u64,
    /// Queries a second from admitted clients, now and at most.
    pub rate: AtomicU64,
    pub peak_rate: AtomicU64,
    pub alarms: Addr<Alarms>,
    /// Has the monitor look now rather than at its next tick.
    pub changed: Arc<Notify>,
    /// Set when much memory may have been freed.
    pub untrimmed: AtomicBool,
}

impl Local {
    pub(crate) fn new(lanes: usize, alarms: Addr<Alarms>, changed: Arc<Notify>) -> Self {
        let counters = Arc::new(CardCounters::new(lanes));
        Self {
            started_ms: counters.started_ms,
            responder: Arc::new(Responder::new(Arc::default(), counters)),
            rate: AtomicU64::new(0),
            peak_rate: AtomicU64::new(0),
            alarms,
            changed,
            untrimmed: AtomicBool::new(false),
        }
    }

    /// Nothing, until the card has tables.
    #[inline]
    pub(crate) fn view(&self) -> Option<Arc<View>> {
        self.responder.view.get()
    }

    /// The time since the card started.
    #[inline]
    pub(crate) fn clock(&self) -> Duration {
        self.responder.clock()
    }

    pub(crate) fn counts(&self) -> Counts {
        self.responder.counters.read()
    }

    pub(crate) fn card_counts(&self) -> CardCounts {
        CardCounts::new(
            self.started_ms,
            self.counts(),
            self.view().as_ref().map(|view| &*view.plan),
        )
    }
}

impl Host for Local {
    fn publish(&self, state: &Arc<State>, location: Location, usable: bool) {
        let old = self.view();
        let ready =
            usable && state.tables().cards.get(&location).is_some_and(|card| !card.inhibited);
        let changed = self.responder.view.publish(state.clone(), ready);
        if changed
            || old.as_ref().is_some_and(|old| old.state.load().is_some() && state.load().is_none())
        {
            self.untrimmed.store(true, Relaxed);
        }
        if changed {
            self.changed.notify_one();
        }
    }

    fn notice(&self, event: Event) {
        if matches!(event, Event::LoadFault(_)) {
            self.untrimmed.store(true, Relaxed);
        }
        self.alarms.do_send(Told::Replica(event));
    }

    fn answer(&self, question: Vec<u8>) -> BoxFuture<'_, Vec<u8>> {
        Box::pin(async move {
            match codec::decode(&question) {
                Ok(Question::Counts) => {
                    tokio::task::block_in_place(|| codec::encode(&self.card_counts()))
                }
                Ok(Question::ResetPeak) => {
                    self.peak_rate.store(0, Relaxed);
                    self.changed.notify_one();
                    Vec::new()
                }
                Err(_) => Vec::new(),
            }
        })
    }
}
