//! What a card's threads share: the view that it answers from, its counters and its flags.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use actix::Addr;
use arc_swap::ArcSwapOption;
use enumd_config::Location;
use enumd_net::ConnectionLimiter;
use enumd_replication::{Event, Host, State, codec};
use enumd_sys::now_ms;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::alarms::{Alarms, Told};
use crate::answer::{Availability, Plan, RateLimiter, View};
use crate::measurements::{CardCounts, Counters, Counts};
use crate::tcp;

/// What one card asks of another.
#[derive(Serialize, Deserialize)]
pub(crate) enum Question {
    Counts,
    ResetPeak,
}

pub(crate) struct Local {
    view: ArcSwapOption<View>,
    /// Views that a lane may still hold. A lane must never be the one to free a database.
    retired: Mutex<Vec<Arc<View>>>,
    started: Instant,
    pub started_ms: u64,
    pub limiter: RateLimiter,
    pub lane_counters: Box<[Counters]>,
    pub tcp_counters: Counters,
    pub tcp_limiter: Arc<ConnectionLimiter>,
    pub too_hot: AtomicBool,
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
        Self {
            view: ArcSwapOption::empty(),
            retired: Mutex::default(),
            started: Instant::now(),
            started_ms: now_ms(),
            limiter: RateLimiter::default(),
            lane_counters: (0..lanes).map(|_| Counters::default()).collect(),
            tcp_counters: Counters::default(),
            tcp_limiter: ConnectionLimiter::new(tcp::MAX_CONNECTIONS),
            too_hot: AtomicBool::new(false),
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
        self.view.load_full()
    }

    /// The time since the card started.
    #[inline]
    pub(crate) fn clock(&self) -> Duration {
        self.started.elapsed()
    }

    #[inline]
    pub(crate) fn service(&self, view: &View, closing: bool) -> Availability {
        match (view.ready && !self.too_hot.load(Relaxed), closing) {
            (false, _) => Availability::Out,
            (true, true) => Availability::Closing,
            (true, false) => Availability::Normal,
        }
    }

    pub(crate) fn counts(&self) -> Counts {
        self.lane_counters.iter().chain([&self.tcp_counters]).map(Counters::read).sum()
    }

    pub(crate) fn card_counts(&self) -> CardCounts {
        CardCounts::new(
            self.started_ms,
            self.counts(),
            self.view().as_ref().map(|view| &*view.plan),
        )
    }

    pub(crate) fn free_retired_views(&self) {
        let unused: Vec<_> =
            self.retired.lock().extract_if(.., |view| Arc::strong_count(view) == 1).collect();
        drop(unused);
    }
}

impl Host for Local {
    fn publish(&self, state: &Arc<State>, location: Location, usable: bool) {
        let old = self.view();
        let ready =
            usable && state.tables().cards.get(&location).is_some_and(|card| !card.inhibited);
        let same_tables = old.as_ref().filter(|old| old.state.has_tables_of(state));
        let plan = match same_tables {
            Some(old) => old.plan.clone(),
            None => Arc::new(Plan::new(state.tables(), old.as_ref().map(|old| &*old.plan))),
        };
        let changed = same_tables.is_none_or(|old| old.ready != ready);
        if changed
            || old.as_ref().is_some_and(|old| old.state.load().is_some() && state.load().is_none())
        {
            self.untrimmed.store(true, Relaxed);
        }
        self.view.store(Some(Arc::new(View { plan, state: state.clone(), ready })));
        self.retired.lock().extend(old);
        self.free_retired_views();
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
