//! Every member's chores, which run on a timer.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use enumd_config::tables::Edit;
use enumd_sys::next_tick;
use tokio::time::Instant;

use crate::format::{Format, Membership, Proposal};
use crate::replica::context::Context;
use crate::replica::host::{Event, Progress, StopReason};
use crate::replica::liveness::roster::{LAG_GRACE, Roster, TICK};
use crate::replica::membership::changes::Members;
use crate::replica::membership::joining::Joiner;
use crate::replica::raft::node::Engine;
use crate::replica::recovery::transfers::Transfers;
use crate::replica::writes::Writes;
use crate::state::State;
use crate::storage::Snapshots;

/// A restart replays at most about this many entries, or this many bytes or a quarter of the snapshot's.
const SNAPSHOT_ENTRIES: u64 = 50_000;
const SNAPSHOT_BYTES: u64 = 32 << 20;
/// Kept behind the snapshot, so that a card that was briefly away needs no full reload.
const KEPT_ENTRIES: u64 = 20_000;
/// Log is kept for a live member that lags, up to this plus two snapshots' worth.
const HELD_BYTES: u64 = 256 << 20;
/// A card that has pulled our state needs the log from there on, once it has saved it.
const TRANSFER_GRACE: Duration = Duration::from_secs(15);

#[derive(new)]
pub(crate) struct Upkeep {
    context: &'static Context,
    roster: &'static Roster,
    writes: &'static Writes,
    transfers: &'static Transfers,
    members: &'static Members,
    joiner: &'static Joiner,
    snapshots: Arc<Snapshots>,
    /// An index that some peer had applied, and when. Failing to reach it promptly is lag.
    #[new(value = "(0, Instant::now())")]
    goal: (u64, Instant),
    /// How far the log was last seen to be purged. openraft purges when it can, not at once.
    #[new(default)]
    trimmed: Option<u64>,
    /// As it was at the last look.
    #[new(default)]
    membership: Arc<Membership>,
}

impl Upkeep {
    /// Does the chores at each tick, and also between ticks while this card changes or catches up.
    pub(crate) async fn run(mut self) {
        let mut is_current = false;
        loop {
            let sooner = async {
                if is_current {
                    self.context.copy.changes().await;
                }
                next_tick(TICK / 2).await;
            };
            tokio::select! { () = next_tick(TICK) => {}, () = sooner => {} }
            is_current = self.do_chores().await;
        }
    }

    /// Whether this card's data is current.
    async fn do_chores(&mut self) -> bool {
        let (Ok(engine), Some(state)) = (self.context.engine(), self.context.copy.state()) else {
            return false;
        };
        self.context.follow_format(state.format());
        self.follow_membership(&state).await;
        self.enter_site(&state).await;
        let behind = self.is_behind(&state);
        // A pull tells of its own progress, and its state needs the log from there on.
        if self.transfers.is_pulling() {
            return false;
        }
        self.context.notice(Event::Progress(behind.then_some(Progress::CatchingUp)));
        self.trim_log(&engine, &state).await;
        !behind
    }

    async fn follow_membership(&mut self, state: &State) {
        let identity = self.context.identity.get();
        if identity.joined_at().is_none_or(|joined_at| state.index() < joined_at) {
            return;
        }
        let members = &state.applied.membership.members;
        let Some(own) = members.get(&identity.id) else {
            return self.context.stop(StopReason::Removed);
        };
        self.context.links.retain(|id| members.contains_key(&id));
        let before = std::mem::replace(&mut self.membership, state.applied.membership.clone());
        for (id, member) in members {
            if before.members.get(id).is_some_and(|was| was.address != member.address) {
                self.context.links.redirect(*id, &member.address);
            }
        }
        self.roster.retain(|id| members.contains_key(&id));
        let peers: Vec<Address> =
            self.context.others().into_iter().map(|(_, address)| address).collect();
        if peers != identity.peers {
            // If the disk is failing, the log will say so.
            self.context.identity.update(|identity| identity.peers = peers).ok();
        }
        if own.address != self.joiner.setup.advertised
            && self.members.forward(self.joiner.admission()).await.is_err()
        {
            // No leader calls a card at an address that it has left, so the card must call.
            self.joiner.ask_in(&self.joiner.known_peers(), &self.joiner.admission()).await.ok();
        }
    }

    /// Puts the `site` setting in the tables.
    async fn enter_site(&self, state: &State) {
        let (site, mut tables) = (&self.joiner.setup.site, state.tables().clone());
        let Some(card) = self.context.location().filter(|card| tables.cards.contains_key(card))
        else {
            return;
        };
        if tables.sites.get(&card) != site.as_ref()
            && state.format() >= Format::V2
            && self.roster.health().in_touch
        {
            tables.apply(Edit::Site(card, site.clone()));
            let name = site.as_ref().map_or("no site".into(), |site| format!("site {site}"));
            let edit = state.edit_to(&tables, format!("card {card} is in {name}"));
            let author = self.joiner.setup.advertised.as_str();
            self.writes.write(Proposal::new(rand::random(), author, edit)).await.ok();
        }
    }

    fn is_behind(&mut self, state: &State) -> bool {
        let applied = state.index();
        if applied >= self.goal.0 {
            let ahead = self.roster.heard().map(|heartbeat| heartbeat.applied).max();
            self.goal = (ahead.unwrap_or(0), Instant::now());
        }
        self.context.copy.usable_state().is_err()
            || applied < self.goal.0 && self.goal.1.elapsed() > LAG_GRACE
    }

    async fn trim_log(&mut self, engine: &Engine, state: &State) {
        let size = self.snapshots.current().map_or(0, |(_, size)| size);
        let index_of = |id: Option<openraft::alias::LogIdOf<crate::consensus::Types>>| {
            id.map_or(0, |id| id.index)
        };
        let (snapshot, purged, applied) = engine
            .look(|now| (index_of(now.snapshot), index_of(now.purged), index_of(now.last_applied)));
        if self.trimmed.replace(purged).is_some_and(|before| before < purged) {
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
            if self.transfers.was_pulled_from_within(TRANSFER_GRACE)
                && through > state.load_ended_at
            {
                return;
            }
            let followers = self.roster.heard();
            through = followers
                .filter(|heartbeat| heartbeat.applied >= purged)
                .fold(through, |through, heartbeat| through.min(heartbeat.applied));
        }
        if through > purged {
            engine.raft.trigger().purge_log(through).await.ok();
        }
    }
}
