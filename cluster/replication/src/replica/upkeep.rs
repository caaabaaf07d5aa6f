//! Every member's chores, which run on a timer.

use std::sync::Arc;
use std::time::Duration;

use enumd_config::Address;
use tokio::time::Instant;

use super::roster::TICK;
use super::{Engine, Event, Progress, Replica, StopReason};
use crate::State;
use crate::peers::{Request, next_tick};

/// A restart replays at most about this many entries, or this many bytes or a quarter of the snapshot's.
const SNAPSHOT_ENTRIES: u64 = 50_000;
const SNAPSHOT_BYTES: u64 = 32 << 20;
/// Kept behind the snapshot, so that a card that was briefly away needs no full reload.
const KEPT_ENTRIES: u64 = 20_000;
/// Log is kept for a live member that lags, up to this plus two snapshots' worth.
const HELD_BYTES: u64 = 256 << 20;
/// A card that has pulled our state needs the log from there on, once it has saved it.
const TRANSFER_GRACE: Duration = Duration::from_secs(15);
/// Being behind for less than this is only the time that replication takes.
pub(super) const LAG_GRACE: Duration = Duration::from_secs(2);

/// A value, and since when it has stood.
pub(super) struct Since<T>(pub T, Instant);

impl<T: PartialEq> Since<T> {
    pub(super) fn new(value: T) -> Self {
        Self(value, Instant::now())
    }

    pub(super) fn stood(&mut self, value: T) -> Duration {
        if self.0 != value {
            *self = Self::new(value);
        }
        self.1.elapsed()
    }
}

impl Replica {
    pub(super) async fn keep_up(self: Arc<Self>) {
        let mut goal = Since::new(0);
        let (mut tie, mut trimmed) = (false, None);
        loop {
            next_tick(TICK).await;
            let (Ok(engine), Some(state)) = (self.engine(), self.state()) else { continue };
            self.follow_membership(&state).await;
            self.report_progress(&state, &mut goal);
            self.compare_digests(&mut tie);
            // A state that is being pulled needs the log from there on.
            if self.pulling.try_lock().is_ok() {
                self.trim_log(&engine, &state, &mut trimmed).await;
            }
        }
    }

    async fn follow_membership(self: &Arc<Self>, state: &State) {
        let identity = self.identity.lock().clone();
        if identity.joined_at().is_none_or(|joined_at| state.index() < joined_at) {
            return;
        }
        let members = &state.applied.membership.members;
        let Some(own) = members.get(&identity.id) else { return self.end(StopReason::Removed) };
        self.links.retain(|id| members.contains_key(&id));
        self.roster.retain(|id| members.contains_key(&id));
        let peers: Vec<Address> = self.others().into_iter().map(|(_, address)| address).collect();
        if peers != identity.peers {
            // If the disk is failing, the log will say so.
            self.set_identity(|identity| identity.peers = peers).ok();
        }
        if own.address != self.setup.advertised
            && self.through_leader(Request::Admit(self.admission())).await.is_err()
        {
            // No leader calls a card at an address that it has left, so the card must call.
            self.ask_in().await.ok();
        }
    }

    /// `goal` is an index that some peer had applied. Failing to reach it promptly is lag.
    fn report_progress(&self, state: &State, goal: &mut Since<u64>) {
        let applied = state.index();
        if applied >= goal.0 {
            let ahead = self
                .others()
                .into_iter()
                .filter_map(|(id, _)| Some(self.roster.heartbeat_of(id)?.applied))
                .max();
            *goal = Since::new(ahead.unwrap_or(0));
        }
        let behind =
            self.usable_state().is_err() || applied < goal.0 && goal.1.elapsed() > LAG_GRACE;
        if self.pulling.try_lock().is_ok() {
            self.notice(Event::Progress(behind.then_some(Progress::CatchingUp)));
        }
    }

    /// `trimmed` is how far the log was last seen to be purged. openraft purges when it can, not at once.
    async fn trim_log(&self, engine: &Engine, state: &State, trimmed: &mut Option<u64>) {
        let size = self.snapshots.current().map_or(0, |(_, size)| size);
        let index_of = |id: Option<openraft::alias::LogIdOf<crate::consensus::Types>>| {
            id.map_or(0, |id| id.index)
        };
        let (snapshot, purged, applied) = engine
            .look(|now| (index_of(now.snapshot), index_of(now.purged), index_of(now.last_applied)));
        if trimmed.replace(purged).is_some_and(|before| before < purged) {
            tracing::info!("the log is trimmed up to index {purged}, which the snapshot holds");
        }
        // While a load is staged, a snapshot would only write it a second time.
        let most_bytes = if state.load().is_some() {
            HELD_BYTES + 2 * size
        } else {
            SNAPSHOT_BYTES.max(size / 4)
        };
        let due = state.load_ended_at > snapshot
            || applied.saturating_sub(snapshot) > SNAPSHOT_ENTRIES
            || engine.log.bytes_after(snapshot) > most_bytes;
        if due && applied > snapshot {
            engine.raft.trigger().snapshot().await.ok();
        }
        let spare = engine.log.bytes_after(purged).saturating_sub(engine.log.bytes_after(snapshot));
        let mut through =
            if spare > SNAPSHOT_BYTES { snapshot } else { snapshot.saturating_sub(KEPT_ENTRIES) };
        through = through.max(state.load_ended_at).min(snapshot);
        if spare < HELD_BYTES + 2 * size {
            if self.pulled_from_at.lock().is_some_and(|at| at.elapsed() < TRANSFER_GRACE)
                && through > state.load_ended_at
            {
                return;
            }
            let followers =
                self.others().into_iter().filter_map(|(id, _)| self.roster.heartbeat_of(id));
            through = followers
                .filter(|heartbeat| heartbeat.applied >= purged)
                .fold(through, |through, heartbeat| through.min(heartbeat.applied));
        }
        if through > purged {
            engine.raft.trigger().purge_log(through).await.ok();
        }
    }
}
