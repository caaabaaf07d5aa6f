//! Keeps a Raft node running on sound files: opens them, repairs them, and waits out a failing
//! disk.

use std::cmp::Reverse;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::sleep;

use super::audit::Auditor;
use super::succession::Successions;
use super::transfers::Transfers;
use crate::environment::{random, wait_for_disk};
use crate::format::{MemberId, MemberStage, Role};
use crate::peers::Network;
use crate::replica::context::departure::Departure;
use crate::replica::context::{Context, RecoveryRequest};
use crate::replica::election::handover::Handover;
use crate::replica::election::voting::Elections;
use crate::replica::host::{
    Event, Integrity, LoadFault, Progress, StopReason, Unavailable, refused,
};
use crate::replica::liveness::discovery::PeerDiscovery;
use crate::replica::liveness::roster::Roster;
use crate::replica::membership::joining::Joiner;
use crate::replica::membership::relocation::{IdDecision, Relocation};
use crate::replica::raft::node::RaftNode;
use crate::state::State;
use crate::storage::{Damage, Log, Machine, Recovered, Snapshots, TableStore, recover};

const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Why a run of the Raft node ended or never began.
enum Interruption {
    Damage(Damage),
    Disk(String),
    Stop(StopReason),
    Depart(Departure),
}

impl From<io::Error> for Interruption {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

pub(crate) struct Supervisor {
    pub context: Arc<Context>,
    pub roster: Arc<Roster>,
    pub elections: Arc<Elections>,
    pub transfers: Arc<Transfers>,
    pub handover: Arc<Handover>,
    pub joiner: Arc<Joiner>,
    pub auditor: Arc<Auditor>,
    pub discovery: Arc<PeerDiscovery>,
    pub relocation: Arc<Relocation>,
    pub successions: Successions,
    pub snapshots: Arc<Snapshots>,
}

impl Supervisor {
    pub(crate) async fn run(self, mut recovery_requests: mpsc::Receiver<RecoveryRequest>) {
        loop {
            let mut result = self.run_node(&mut recovery_requests).await;
            while let Err(interruption) = result {
                result = match interruption {
                    Interruption::Stop(reason) => return self.context.stop(reason),
                    Interruption::Disk(cause) => {
                        self.wait_until_writable(cause).await;
                        Ok(())
                    }
                    Interruption::Damage(damage) => self.repair(damage).await,
                    Interruption::Depart(departure) => self.depart(departure).await,
                };
            }
        }
    }

    /// Waits for `work`, unless this card must leave its history first.
    async fn unless_departing<T>(&self, work: impl Future<Output = T>) -> Result<T, Interruption> {
        tokio::select! {
            biased;
            departure = self.context.departure() => Err(Interruption::Depart(departure)),
            result = work => Ok(result),
        }
    }

    async fn depart(&self, departure: Departure) -> Result<(), Interruption> {
        if let Departure::TakeOver(order, done) = departure {
            let outcome = wait_for_disk(|| self.successions.take_over(&order)).await;
            done.send(outcome.map_err(|error| error.to_string())).ok();
            return Ok(());
        }
        let Some(successor) = self.context.successor() else { return Ok(()) };
        let fenced = wait_for_disk(|| self.successions.fence(successor.system)).await;
        if self.context.copy.state().is_none() {
            // Damaged files hold nothing to answer from, or to save.
            wait_for_disk(|| self.read_files()).await.ok();
        }
        fenced?;
        Ok(self.successions.follow_successor().await?)
    }

    /// Opens the files and runs the node, until it fails or its data has been replaced.
    async fn run_node(
        &self,
        recovery_requests: &mut mpsc::Receiver<RecoveryRequest>,
    ) -> Result<(), Interruption> {
        let stage = self.context.identity.get().stage;
        let become_member = async {
            match stage {
                MemberStage::Founding => wait_for_disk(|| self.joiner.init_system()).await,
                MemberStage::Joining => tokio::select! {
                    biased;
                    joined = self.joiner.join() => joined,
                    () = self.serve_from_peer() => unreachable!("it waits for the join"),
                },
                MemberStage::Joined(_) | MemberStage::Superseded(_) => Ok(()),
                MemberStage::Removed => Err(StopReason::Removed),
            }
        };
        self.unless_departing(become_member).await?.map_err(Interruption::Stop)?;
        // Any pending request concerned the old copy, which is about to be replaced.
        recovery_requests.try_recv().ok();
        let recovered = wait_for_disk(|| self.read_files()).await?;
        let membership = recovered.membership.clone();
        let (state, log) = wait_for_disk(|| recovered.prepare()).await?;
        if let Some(old_address) = self.relocation.former_address(&membership)
            && let IdDecision::NewId(id) = self
                .unless_departing(self.relocation.decide_id(&membership, &old_address))
                .await?
                .map_err(Interruption::Stop)?
        {
            // The log is discarded with the old id, so the snapshot must hold all that was served.
            wait_for_disk(|| self.snapshots.save(&state)).await?;
            return Ok(self.join_again(id)?);
        }
        self.context.set_displaced(false);
        let machine =
            Machine { state, snapshots: self.snapshots.clone(), sink: self.context.copy.clone() };
        let network =
            Network::new(self.context.links.clone(), self.joiner.setup.advertised.clone());
        let node = Arc::new(RaftNode::start(self.context.id(), network, machine, log).await?);
        self.context.set_raft_node(Ok(node.clone()));
        self.roster.announce();
        let replacement = tokio::select! {
            biased;
            departure = self.context.departure() => Err(Interruption::Depart(departure)),
            cause = node.wait_for_failure() => Err(Interruption::Disk(cause)),
            replacement = self.wait_for_replacement(recovery_requests) => replacement,
            () = self.elections.drive(&node) => unreachable!("elections go on for ever"),
        };
        if replacement.is_ok() {
            self.handover.hand_over().await;
            self.context.set_raft_node(Err(Unavailable::Loading));
        } else if matches!(replacement, Err(Interruption::Depart(_))) {
            self.context.set_raft_node(Err(Unavailable::NoMajority));
        }
        node.stop().await;
        match replacement? {
            Some(state) => self.install(&state).await,
            None => Ok(()),
        }
    }

    /// Takes the new id `id`, under which the next run joins the system.
    fn join_again(&self, id: MemberId) -> io::Result<()> {
        self.context.identity.update(|identity| {
            identity.id = id;
            identity.stage = MemberStage::Joining;
        })?;
        self.context.set_displaced(false);
        Ok(())
    }

    /// Answers queries from a peer's state while a join is pending. A card that has lost its log
    /// needs a majority to join again, but only one peer to answer again. Never returns.
    async fn serve_from_peer(&self) {
        /// With a majority, the join has finished by then.
        const JOIN_GRACE: Duration = Duration::from_secs(3);
        sleep(JOIN_GRACE).await;
        if let Some(card) = self.context.location()
            && self.context.copy.usable_state().is_err()
        {
            let min_index = Log::last_served(self.joiner.setup.folder.disk.clone()).unwrap_or(0);
            let furthest_first = || {
                let mut found = self.discovery.discovered();
                found.sort_by_key(|peer| Reverse(peer.applied_index()));
                found
                    .into_iter()
                    .map(|peer| peer.address)
                    .chain(self.joiner.known_peers())
                    .collect()
            };
            let state = self.transfers.pull_until_done(furthest_first, min_index).await;
            self.context.copy.reset(&state, card, Some(0));
            self.context.emit(Event::Progress(Some(Progress::ReloadNeeded)));
        }
        std::future::pending().await
    }

    /// Reads this card's data, and answers queries from it.
    fn read_files(&self) -> Result<Recovered, Interruption> {
        let identity = self.context.identity.get();
        let folder = &self.joiner.setup.folder;
        // sled is read only at startup: later, its copy may be the very data that is being
        // replaced.
        let mut stored = None;
        if let Some(cluster) = identity.cluster
            && folder.is_real()
            && !self.context.copy.has_table_store()
        {
            let (store, found) = TableStore::open(folder.path(), cluster)?;
            self.context.copy.use_table_store(store);
            stored = found;
        }
        let mut recovered =
            recover(folder.disk.clone(), &self.snapshots, stored).map_err(Interruption::Damage)?;
        let state = &mut recovered.state;
        state.assume_system(identity.cluster);
        self.successions.finish_takeover(state)?;
        let identity = self.context.identity.get();
        if state.system() != identity.cluster {
            let cause = io::Error::new(io::ErrorKind::InvalidData, "it is of another system");
            return Err(Interruption::Damage(Damage::Snapshot(cause, 0)));
        }
        let is_superseded = self.context.successor().is_some();
        self.context.set_displaced(
            is_superseded || self.relocation.former_address(&recovered.membership).is_some(),
        );
        let usable_from = identity.joined_at().or(is_superseded.then_some(0));
        self.context.copy.reset(state, identity.location.unwrap_or_default(), usable_from);
        self.context.emit(Event::LoadFault(None));
        self.context.emit(Event::Integrity(None));
        Ok(recovered)
    }

    /// Waits for a recovery request, and pulls the replacement state while the node keeps running.
    /// Returns `None` if the card should reload from its own files.
    async fn wait_for_replacement(
        &self,
        recovery_requests: &mut mpsc::Receiver<RecoveryRequest>,
    ) -> Result<Option<State>, Interruption> {
        const LOST_ENTRIES: &str = "it may lack entries that were acknowledged in this card's name, as when its folder is put back from a copy, or a clone has run in its place";
        let sources = loop {
            match recovery_requests.recv().await.expect("the replica holds the sender") {
                RecoveryRequest::Reload => break None,
                RecoveryRequest::Heal(sources) => break Some(sources),
                RecoveryRequest::Rejoin if self.could_be_readmitted().await => {
                    let cause = io::Error::new(io::ErrorKind::NotFound, LOST_ENTRIES);
                    return Err(Interruption::Damage(Damage::Log(cause)));
                }
                RecoveryRequest::Rejoin => tracing::error!(
                    "the log is in doubt: {LOST_ENTRIES}. The others are too few to let this card in afresh; restart the leader, and it catches up as it is"
                ),
            }
        };
        let _pulling = self.transfers.begin_pull().await;
        self.context.emit(Event::Progress(Some(Progress::ReloadNeeded)));
        // The log may have been purged up to the snapshot that is to be replaced.
        let min_index = self.snapshots.current().map_or(0, |(applied, _)| applied.index());
        let pulled = match sources {
            None => self.transfers.pull_from_any(&self.joiner.known_peers(), min_index).await,
            Some(first_sources) => {
                let sources = || [self.auditor.opposing_majority(), first_sources.clone()].concat();
                Some(self.transfers.pull_until_done(sources, min_index).await)
            }
        };
        // After a folder is put back, the others may differ because they are on another branch of the
        // log. The next leader decides between the two, and the losing side then saves its changes.
        let own = self.context.copy.state();
        Ok(pulled.filter(|pulled| own.is_none_or(|own| !own.has_parted_from(pulled))))
    }

    /// Whether the leader, which has stopped counting this member, still has a majority without it.
    async fn could_be_readmitted(&self) -> bool {
        /// By then a leader that has lost its majority has said so.
        const QUORUM_LOSS_DELAY: Duration = Duration::from_secs(4);
        let term = self.roster.health().term;
        sleep(QUORUM_LOSS_DELAY).await;
        // The roster knows only the applied members, and a power cut can leave that list behind.
        let search = self.discovery.search(self.joiner.known_peers());
        let (found, ()) = tokio::join!(search, self.roster.refresh());
        let listed = self.roster.peers().into_iter().filter_map(|peer| peer.heartbeat);
        let mut heartbeats = listed.chain(found.into_iter().filter_map(|peer| peer.heartbeat));
        self.roster.health().term == term
            && heartbeats.any(|heartbeat| heartbeat.role == Role::Leader && heartbeat.in_touch)
    }

    /// Replaces the snapshot with `state`, from which the next run starts.
    async fn install(&self, state: &State) -> Result<(), Interruption> {
        Ok(wait_for_disk(|| self.snapshots.overwrite(state)).await?)
    }

    /// Recovers from a damaged snapshot by pulling a peer's state, and from a damaged log by
    /// joining again under a new id.
    async fn repair(&self, damage: Damage) -> Result<(), Interruption> {
        let (Damage::Snapshot(cause, _) | Damage::Log(cause)) = &damage;
        let folder = self.joiner.setup.folder.path().display();
        let fault = match cause.kind() {
            io::ErrorKind::Unsupported | io::ErrorKind::PermissionDenied => {
                return Err(Interruption::Stop(refused(format!("in {folder}, {damage}"))));
            }
            io::ErrorKind::NotFound => LoadFault::Missing,
            io::ErrorKind::InvalidData => LoadFault::Checksum,
            _ => LoadFault::Unreadable,
        };
        if matches!(damage, Damage::Log(_)) && fault == LoadFault::Unreadable {
            // The error may be transient, and joining again would need a majority of the others.
            self.context.emit(Event::LoadFault(Some(fault)));
            return Err(Interruption::Disk(damage.to_string()));
        }
        if self.joiner.known_peers().is_empty() {
            if self.context.copy.usable_state().is_ok() {
                return Err(Interruption::Disk(format!(
                    "{damage}; take a backup now, and restore it to a new folder"
                )));
            }
            let advice = "no other card has a copy, so restore a backup to a new folder";
            return Err(Interruption::Stop(refused(format!("in {folder}, {damage}; {advice}"))));
        }
        tracing::error!("{damage}; this card will load its data from the others");
        self.context.set_raft_node(Err(Unavailable::Loading));
        self.context.emit(Event::LoadFault(Some(fault)));
        if fault == LoadFault::Checksum {
            self.context.emit(Event::Integrity(Some(Integrity::Corrupt)));
        }
        self.context.emit(Event::Progress(Some(Progress::ReloadNeeded)));
        match damage {
            Damage::Snapshot(_, min_index) => {
                let pulled =
                    self.transfers.pull_until_done(|| self.joiner.known_peers(), min_index);
                let state = self.unless_departing(pulled).await?;
                self.install(&state).await
            }
            Damage::Log(_) => Ok(self.join_again(random())?),
        }
    }

    async fn wait_until_writable(&self, cause: String) {
        let repeated =
            matches!(self.context.raft_node(), Err(Unavailable::Storage(known)) if known == cause);
        let failure = Unavailable::Storage(cause);
        if !repeated {
            tracing::error!("{failure}");
        }
        self.context.set_raft_node(Err(failure));
        self.roster.announce();
        sleep(if repeated { 10 * RETRY_PAUSE } else { RETRY_PAUSE }).await;
        while wait_for_disk(|| self.joiner.setup.folder.probe()).await.is_err() {
            sleep(RETRY_PAUSE).await;
        }
    }
}
