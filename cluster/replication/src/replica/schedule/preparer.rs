//! Works out large transactions on every card before their entries come: a scheduled file shortly
//! before its time, and an undo when its author's card announces it.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

use super::clocks::Clocks;
use crate::environment::{next_tick, spawn_blocking};
use crate::format::{PeerQuery, codec};
use crate::replica::context::Context;
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::replica::liveness::roster::Roster;
use crate::state::{MIN_PREPARED_ROWS, Prepared, State};

/// Long enough for a billion numbers. For this time a card holds the numbers twice.
const LEAD_TIME_MS: u64 = 60_000;
/// An undo is dropped if it is not announced again, or made, within this time.
const ANNOUNCEMENT_LIFETIME: Duration = Duration::from_secs(10);
const ANNOUNCEMENT_INTERVAL: Duration = Duration::from_millis(100);
/// After this an undo goes ahead, though a card is not ready for it.
const UNDO_TIMEOUT: Duration = Duration::from_secs(60);

struct AnnouncedUndo {
    level: u64,
    announced_at: Instant,
    is_ready: bool,
}

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Preparer {
    context: Arc<Context>,
    roster: Arc<Roster>,
    clocks: Arc<Clocks>,
    #[new(default)]
    undo: Mutex<Option<AnnouncedUndo>>,
    #[new(default)]
    announced: Notify,
}

impl Preparer {
    /// Has every card that is heard prepare the undo of `level`, and waits until they have.
    pub async fn announce_undo(&self, level: u64) {
        let is_ready = async |card| {
            if self.context.location() == Some(card) {
                return self.want_undo(level);
            }
            // A card of an earlier release gives an empty answer, and is not waited for.
            let answer = self.context.ask(card, PeerQuery::PrepareUndo(level)).await;
            answer.and_then(|answer| codec::decode(&answer).ok()).unwrap_or(true)
        };
        let all_ready = async {
            loop {
                let heard = self.roster.peers().into_iter().filter(|peer| peer.heartbeat.is_some());
                if !join_all(heard.map(|peer| is_ready(peer.location))).await.contains(&false) {
                    return;
                }
                sleep(ANNOUNCEMENT_INTERVAL).await;
            }
        };
        timeout(UNDO_TIMEOUT, all_ready).await.ok();
    }

    /// Starts or keeps up the preparing of an undo, and returns whether it is ready. Of two, the one
    /// that was announced first is prepared first.
    pub(crate) fn want_undo(&self, level: u64) -> bool {
        let mut undo = self.undo.lock();
        let undo = undo.get_or_insert_with(|| {
            self.announced.notify_one();
            AnnouncedUndo { level, announced_at: Instant::now(), is_ready: false }
        });
        if undo.level == level {
            undo.announced_at = Instant::now();
        }
        undo.level == level && undo.is_ready
    }

    /// The level whose undo is announced, and has not been made yet.
    fn wanted_undo(&self, state: &State, prepared: &Prepared) -> Option<u64> {
        let is_made = prepared.undo.as_ref().is_some_and(|undo| {
            state.layer(&undo.layer).is_ok_and(|layer| layer.history.has_undo_since(&undo.plan))
        });
        let mut undo = self.undo.lock();
        undo.take_if(|undo| is_made || undo.announced_at.elapsed() > ANNOUNCEMENT_LIFETIME);
        undo.as_ref().map(|undo| undo.level)
    }

    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            tokio::select! {
                biased;
                () = next_tick(MAINTENANCE_INTERVAL) => {}
                () = self.announced.notified() => {}
            }
            let Ok(state) = self.context.copy.usable_state() else { continue };
            let earlier = self.context.copy.prepared.lock().clone();
            let until_ms = self.clocks.now_ms() + LEAD_TIME_MS;
            let level = self.wanted_undo(&state, &earlier);
            let is_anything_due = state.next_pending().is_some_and(|it| it.at_ms <= until_ms);
            if !is_anything_due && level.is_none() && earlier.is_empty() {
                continue;
            }
            let copy = self.context.copy.clone();
            let prepare = move || {
                let prepared = Prepared {
                    scheduled: state.prepare_scheduled(until_ms, MIN_PREPARED_ROWS, &earlier),
                    undo: level.and_then(|level| state.prepare_undo(level, &earlier)),
                };
                let mut current = copy.prepared.lock();
                // If the copy was reset meanwhile, this stems from the old one.
                if Arc::ptr_eq(&current, &earlier) {
                    *current = prepared.into();
                }
            };
            spawn_blocking(prepare).await.ok();
            if let Some(undo) = &mut *self.undo.lock() {
                undo.is_ready = Some(undo.level) == level;
            }
        }
    }
}
