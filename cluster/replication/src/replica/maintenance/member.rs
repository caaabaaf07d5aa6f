//! Every member's periodic work: it follows changes of format and membership, registers its site,
//! reports whether it lags, and compacts its log.

use std::sync::Arc;

use derive_new::new;
use enumd_config::Address;
use enumd_config::tables::Edit;
use tokio::time::Instant;

use super::compaction::LogCompactor;
use crate::environment::{next_tick, random};
use crate::format::{Format, MemberId, Membership, Proposal};
use crate::replica::context::Context;
use crate::replica::host::{Event, Progress, StopReason};
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::replica::liveness::roster::{LAG_GRACE, Roster};
use crate::replica::membership::changes::MembershipChanges;
use crate::replica::membership::joining::Joiner;
use crate::replica::recovery::transfers::Transfers;
use crate::replica::writes::Writes;
use crate::state::State;

#[derive(new)]
pub(crate) struct MemberMaintenance {
    context: Arc<Context>,
    roster: Arc<Roster>,
    writes: Arc<Writes>,
    transfers: Arc<Transfers>,
    membership_changes: Arc<MembershipChanges>,
    joiner: Arc<Joiner>,
    compactor: LogCompactor,
    /// A log index that a peer had applied, and that peer. This card lags if it does not reach the index
    /// promptly.
    #[new(default)]
    target: Option<(u64, MemberId)>,
    #[new(value = "Instant::now()")]
    target_set_at: Instant,
    /// The membership as of the last round.
    #[new(default)]
    last_membership: Arc<Membership>,
}

impl MemberMaintenance {
    /// Runs a round at each tick, and twice as often while the state changes or this card catches
    /// up.
    pub(crate) async fn run(mut self) {
        let mut is_current = false;
        loop {
            let sooner = async {
                if is_current {
                    self.context.copy.changed().await;
                }
                next_tick(MAINTENANCE_INTERVAL / 2).await;
            };
            tokio::select! {
                biased;
                () = next_tick(MAINTENANCE_INTERVAL) => {}
                () = sooner => {}
            }
            is_current = self.run_round().await;
        }
    }

    /// Returns whether this card's data is current.
    async fn run_round(&mut self) -> bool {
        let Ok(node) = self.context.raft_node() else { return false };
        let Some(state) = self.context.copy.state() else { return false };
        self.context.raise_file_formats(state.format());
        self.follow_membership(&state).await;
        self.register_site(&state).await;
        let behind = self.is_behind(&state);
        // A pull reports its own progress, and the state that it brings will need the log.
        if self.transfers.is_pulling() {
            return false;
        }
        self.context.emit(Event::Progress(behind.then_some(Progress::CatchingUp)));
        self.compactor.compact(&node, &state).await;
        !behind
    }

    /// Brings the links, the roster and the identity file in line with the membership. Stops this
    /// card if it has been removed, and asks for its address to be updated if that has changed.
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
        let before = std::mem::replace(&mut self.last_membership, state.applied.membership.clone());
        for (id, member) in members {
            if before.members.get(id).is_some_and(|old| old.address != member.address) {
                self.context.links.redirect(*id, &member.address);
            }
        }
        self.roster.retain(|id| members.contains_key(&id));
        let peers: Vec<Address> =
            self.context.other_members().into_iter().map(|(_, address)| address).collect();
        if peers != identity.peers {
            // Errors are ignored: the next write to the Raft log reports a failing disk.
            self.context.identity.update(|identity| identity.peers = peers).ok();
        }
        if own.address != self.joiner.setup.advertised
            && self.membership_changes.forward(self.joiner.admission()).await.is_err()
        {
            // The leader still calls the old address, so this card may know no leader and must call
            // out.
            self.joiner
                .request_admission(&self.joiner.known_peers(), &self.joiner.admission())
                .await
                .ok();
        }
    }

    /// Puts the `site` setting in the tables.
    async fn register_site(&self, state: &State) {
        let site = &self.joiner.setup.site;
        let mut tables = state.tables().clone();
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
            self.writes.write(Proposal::new(random(), author, edit)).await.ok();
        }
    }

    fn is_behind(&mut self, state: &State) -> bool {
        let applied = state.index();
        // A peer that was on a fork of the log goes back, or takes a new id.
        let is_ahead = |&(index, peer): &(u64, MemberId)| {
            index > applied
                && state.applied.membership.members.contains_key(&peer)
                && self.roster.heartbeat_of(peer).is_none_or(|now| now.applied >= index)
        };
        if !self.target.as_ref().is_some_and(is_ahead) {
            self.target =
                self.roster.live_heartbeats().map(|it| (it.applied, it.id)).max().filter(is_ahead);
            self.target_set_at = Instant::now();
        }
        self.context.copy.usable_state().is_err()
            || (self.target.is_some() && self.target_set_at.elapsed() > LAG_GRACE)
    }
}
