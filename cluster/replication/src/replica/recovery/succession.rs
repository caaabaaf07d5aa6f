//! Moves a card from its own history to another: to a new system that it starts by a takeover, or to
//! one that has gone on without some of its changes. No Raft node runs meanwhile, and the card goes on
//! answering queries.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use tokio::time::sleep;

use super::lost_changes::LostChanges;
use super::transfers::Transfers;
use crate::environment::{now_ms, random, wait_for_disk};
use crate::format::{Format, Member, MemberStage, Position, SystemId, TakeoverOrder, Vote};
use crate::replica::context::Context;
use crate::replica::host::{Event, Progress, Unavailable};
use crate::replica::membership::joining::Joiner;
use crate::state::State;
use crate::storage::{Log, Snapshots, apply_uncommitted};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(new)]
pub(crate) struct Successions {
    context: Arc<Context>,
    joiner: Arc<Joiner>,
    transfers: Arc<Transfers>,
    snapshots: Arc<Snapshots>,
    lost_changes: Arc<LostChanges>,
}

impl Successions {
    /// Starts a new system from all that this card has, with itself as the only member.
    pub(crate) fn take_over(&self, order: &TakeoverOrder) -> io::Result<()> {
        let served = self
            .context
            .copy
            .sound_state()
            .ok_or_else(|| io::Error::other("its data is damaged"))?;
        let mut state = State::clone(&served);
        if self.context.identity.get().stage == MemberStage::Joining {
            // What is left of its log is in doubt, or of another system.
            Log::create(self.joiner.setup.folder.disk.clone())?;
        }
        // The lost leader may have acknowledged entries that this card has, and not told it so.
        let term = apply_uncommitted(self.joiner.setup.folder.disk.clone(), &mut state)?;
        let position = Position { term: term + 1, leader: random(), index: state.index() + 1 };
        let location = self.context.location().unwrap_or_default();
        let member = Member { location, address: self.joiner.setup.advertised.clone() };
        state.take_over(random(), position, member, order, served.level(), now_ms());
        // From here the takeover outlasts a crash: see `finish_takeover`.
        self.snapshots.overwrite(&state)?;
        self.finish_takeover(&state)?;
        tracing::warn!("this card has taken over, at level {}", state.level());
        Ok(())
    }

    /// If `state`, which is from this card's snapshot, is of a system that the card has started by a
    /// takeover, makes the card its member.
    pub(crate) fn finish_takeover(&self, state: &State) -> io::Result<()> {
        let own_system = self.context.identity.get().cluster;
        let parent = state.lineage.ancestors.last().map(|parent| parent.system);
        let Some(first) = state.applied.last.filter(|_| parent.is_some() && parent == own_system)
        else {
            return Ok(());
        };
        self.context.set_displaced(true);
        self.context.identity.update(|identity| {
            identity.id = first.leader;
            identity.stage = MemberStage::Joined(first.index);
            identity.cluster = state.system();
            identity.format = state.format();
            identity.peers.clear();
        })?;
        self.context.copy.replace(state, self.context.location().unwrap_or_default());
        Ok(())
    }

    /// Stops this card from acting in its old system, also after a restart.
    pub(crate) fn fence(&self, successor: SystemId) -> io::Result<()> {
        self.context.set_displaced(true);
        let stage = MemberStage::Superseded(successor);
        if self.context.identity.get().stage != stage {
            tracing::warn!("the system has gone on without this card's data, so it joins again");
            self.context.identity.update(|identity| {
                identity.stage = stage;
                identity.format = identity.format.max(Format::V3);
            })?;
        }
        // A disk that has kept the card from saving its changes stays in its alarm.
        if !matches!(self.context.raft_node(), Err(Unavailable::Storage(_))) {
            self.context.set_raft_node(Err(Unavailable::NoMajority));
        }
        Ok(())
    }

    /// Loads the successor's data, saves what only this card has, and leaves files from which the
    /// next run goes on.
    pub(crate) async fn follow_successor(&self) -> io::Result<()> {
        let _pulling = self.transfers.begin_pull().await;
        self.context.emit(Event::Progress(Some(Progress::ReloadNeeded)));
        let own = wait_for_disk(|| self.own_history()).await;
        let kept = loop {
            match self.pull_successor(&own).await {
                Some(kept) => break kept,
                None => sleep(RETRY_PAUSE).await,
            }
        };
        wait_for_disk(|| {
            self.lost_changes.save(&own, &kept)?;
            // No crash may leave one history's snapshot with the other's log or identity.
            self.snapshots.remove()?;
            match self.vote_to_keep(&kept) {
                Some(vote) => self.stay_member(&kept, vote),
                None => self.become_newcomer(&kept),
            }
        })
        .await
    }

    /// This card's vote, if it can go on as the same member. It should where it can: the cards on the
    /// losing side of a fork may be a majority, and then none could be admitted anew.
    fn vote_to_keep(&self, kept: &State) -> Option<Vote> {
        let identity = self.context.identity.get();
        let own = kept.applied.membership.members.get(&identity.id)?;
        let is_same =
            kept.system() == identity.cluster && own.address == self.joiner.setup.advertised;
        Log::stored_vote(self.joiner.setup.folder.disk.clone()).filter(|_| is_same)
    }

    fn stay_member(&self, kept: &State, vote: Vote) -> io::Result<()> {
        Log::create(self.joiner.setup.folder.disk.clone())?.save_vote(vote)?;
        self.snapshots.overwrite(kept)?;
        self.context
            .identity
            .update(|identity| identity.stage = MemberStage::Joined(kept.index()))?;
        self.serve(kept);
        Ok(())
    }

    fn become_newcomer(&self, kept: &State) -> io::Result<()> {
        self.context.identity.update(|identity| {
            identity.id = random();
            identity.stage = MemberStage::Joining;
            identity.cluster = kept.system();
            identity.peers = kept.members().map(|(_, it, _)| it.address.clone()).collect();
        })?;
        self.serve(kept);
        self.snapshots.overwrite(kept)
    }

    fn serve(&self, kept: &State) {
        self.context.copy.replace(kept, self.context.location().unwrap_or_default());
        self.context.forget_successor();
        self.context.set_displaced(false);
    }

    /// This card's data, with the entries that it does not know to be committed: a power cut can
    /// take that knowledge from the very card that acknowledged them.
    fn own_history(&self) -> State {
        let mut state = State::clone(&self.context.copy.state().unwrap_or_default());
        if let Err(error) = apply_uncommitted(self.joiner.setup.folder.disk.clone(), &mut state) {
            tracing::warn!("the end of the log cannot be searched for lost changes: {error}");
        }
        state
    }

    async fn pull_successor(&self, own: &State) -> Option<State> {
        let successor = self.context.successor()?;
        for source in successor.heard_at.into_iter().chain(self.joiner.known_peers()) {
            let link = self.context.links.to_system(&source, Some(successor.system));
            // Within one system, a peer may be on this card's own side of the fork, or before it.
            if let Ok(kept) = self.transfers.pull(link, &source, Some(successor.system)).await
                && kept.system() == Some(successor.system)
                && (kept.system() != own.system() || kept.applied.last >= own.applied.last)
            {
                return Some(kept);
            }
        }
        None
    }
}
