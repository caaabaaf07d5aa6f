//! Keeps a Raft node running on sound files: opens them, mends them, and waits out a failing disk.

use std::cmp::Reverse;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::audit::Auditor;
use super::transfers::Transfers;
use crate::format::{Identity, MemberId, Origin, Role};
use crate::peers::Network;
use crate::replica::context::{Context, Remedy};
use crate::replica::election::leadership::Leadership;
use crate::replica::election::voting::Elections;
use crate::replica::host::{
    Event, Integrity, LoadFault, Progress, StopReason, Unavailable, refused,
};
use crate::replica::liveness::discovery::Finder;
use crate::replica::liveness::roster::Roster;
use crate::replica::membership::joining::Joiner;
use crate::replica::membership::relocation::{Moves, Verdict};
use crate::replica::raft::node::Engine;
use crate::state::State;
use crate::storage::{Damage, Log, Machine, Snapshots, TableStore, recover};

const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Why a run of the Raft node ended or never began.
enum Interruption {
    Damage(Damage),
    Disk(String),
    Stop(StopReason),
}

impl From<io::Error> for Interruption {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

pub(crate) struct Supervisor {
    pub context: &'static Context,
    pub roster: &'static Roster,
    pub elections: &'static Elections,
    pub transfers: &'static Transfers,
    pub leadership: &'static Leadership,
    pub joiner: &'static Joiner,
    pub auditor: &'static Auditor,
    pub finder: &'static Finder,
    pub moves: &'static Moves,
    pub snapshots: Arc<Snapshots>,
}

impl Supervisor {
    pub(crate) async fn supervise(self, mut remedies: mpsc::Receiver<Remedy>) {
        loop {
            let mut result = self.run(&mut remedies).await;
            if let Err(Interruption::Damage(damage)) = result {
                result = self.mend(damage).await;
            }
            match result {
                Err(Interruption::Stop(reason)) => return self.context.stop(reason),
                Err(Interruption::Disk(cause)) => self.wait_for_disk(cause).await,
                Ok(()) | Err(Interruption::Damage(_)) => {}
            }
        }
    }

    /// Opens the files and runs the node, until it fails or its data has been replaced.
    async fn run(&self, remedies: &mut mpsc::Receiver<Remedy>) -> Result<(), Interruption> {
        let origin = self.context.identity.get().origin;
        match origin {
            Origin::Founding => block_in_place(|| self.joiner.found()),
            Origin::Joining => tokio::select! {
                joined = self.joiner.join() => joined,
                () = self.borrow_data() => unreachable!("it waits for the join"),
            },
            Origin::Joined(_) => Ok(()),
            Origin::Removed => Err(StopReason::Removed),
        }
        .map_err(Interruption::Stop)?;
        // Whatever was wanted of the old copy, the next one is new.
        remedies.try_recv().ok();
        let (state, log) = block_in_place(|| self.open())?;
        if let Some(left) = self.moves.left_address(&state)
            && let Verdict::NewId(id) =
                self.moves.settle(&state, &left).await.map_err(Interruption::Stop)?
        {
            // Its log goes with the old id, so the snapshot must hold all that it has served.
            block_in_place(|| self.snapshots.save(&state))?;
            return Ok(self.join_again(id)?);
        }
        self.context.set_displaced(false);
        let machine =
            Machine { state, snapshots: self.snapshots.clone(), sink: self.context.copy.clone() };
        let network =
            Network::new(self.context.links.clone(), self.joiner.setup.advertised.clone());
        let engine = Arc::new(Engine::start(self.context.id(), network, machine, log).await?);
        self.context.set_engine(Ok(engine.clone()));
        self.roster.announce();
        let replacement = tokio::select! {
            cause = engine.failed() => Err(Interruption::Disk(cause)),
            replacement = self.replacement(remedies) => replacement,
            () = self.elections.drive(&engine) => unreachable!("elections go on for ever"),
        };
        if replacement.is_ok() {
            self.leadership.hand_over().await;
            self.context.set_engine(Err(Unavailable::Loading));
        }
        engine.stop().await;
        replacement?.map_or(Ok(()), |state| self.adopt(&state))
    }

    fn join_again(&self, id: MemberId) -> io::Result<()> {
        let renamed =
            |identity: &mut Identity| (identity.id, identity.origin) = (id, Origin::Joining);
        self.context.identity.update(renamed).map(|()| self.context.set_displaced(false))
    }

    /// A card that has lost its log needs a majority to join again, but only one peer to answer
    /// again. Never ends.
    async fn borrow_data(&self) {
        /// With a majority, the join is over by then.
        const AFTER: Duration = Duration::from_secs(3);
        sleep(AFTER).await;
        if let Some(card) = self.context.location()
            && self.context.copy.usable_state().is_err()
        {
            let least = Log::last_served(self.joiner.setup.folder.disk.clone()).unwrap_or(0);
            let furthest_first = || {
                let mut found = self.finder.found();
                found.sort_by_key(|it| Reverse(it.applied()));
                found.into_iter().map(|it| it.address).chain(self.joiner.known_peers()).collect()
            };
            let state = self.transfers.pull_until_done(furthest_first, least).await;
            self.context.copy.begin(&state, card, Some(0));
            self.context.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        }
        std::future::pending().await
    }

    fn open(&self) -> Result<(State, Log), Interruption> {
        let identity = self.context.identity.get();
        let folder = &self.joiner.setup.folder;
        // sled is read at the start only: later the copy in it may be the very thing to replace.
        let mut stored = None;
        if let Some(cluster) = identity.cluster.filter(|_| !self.context.copy.has_table_store()) {
            let (store, found) = TableStore::open(folder.path(), cluster)?;
            self.context.copy.use_table_store(store);
            stored = found;
        }
        let recovered =
            recover(folder.disk.clone(), &self.snapshots, stored).map_err(Interruption::Damage)?;
        let location = identity.location.unwrap_or_default();
        self.context.set_displaced(self.moves.left_address(&recovered.state).is_some());
        self.context.copy.begin(&recovered.state, location, identity.joined_at());
        self.context.notice(Event::LoadFault(None));
        self.context.notice(Event::Integrity(None));
        Ok(recovered.prepare()?)
    }

    /// Waits for a remedy to be wanted, and fetches its state while the node runs on.
    async fn replacement(
        &self,
        remedies: &mut mpsc::Receiver<Remedy>,
    ) -> Result<Option<State>, Interruption> {
        const WENT_BACK: &str = "it lacks entries that this card had acknowledged, as when its folder is put back from a copy";
        let sources = loop {
            match remedies.recv().await.expect("the replica holds the sender") {
                Remedy::Reload => break None,
                Remedy::Heal(sources) => break Some(sources),
                Remedy::Rejoin if self.could_be_readmitted().await => {
                    let cause = io::Error::new(io::ErrorKind::NotFound, WENT_BACK);
                    return Err(Interruption::Damage(Damage::Log(cause)));
                }
                Remedy::Rejoin => tracing::error!(
                    "the log is in doubt: {WENT_BACK}. The others are too few to let this card in afresh; restart the leader, and it catches up as it is"
                ),
            }
        };
        let _pulling = self.transfers.begin_pull().await;
        self.context.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        // The log may have been purged up to the snapshot that is to be replaced.
        let least = self.snapshots.current().map_or(0, |(applied, _)| applied.index());
        Ok(match sources {
            None => self.transfers.pull_from_any(&self.joiner.known_peers(), least).await,
            Some(first) => {
                let sources = || [self.auditor.outvoters(), first.clone()].concat();
                Some(self.transfers.pull_until_done(sources, least).await)
            }
        })
    }

    /// Whether the leader, which has stopped counting this member, keeps its majority.
    async fn could_be_readmitted(&self) -> bool {
        /// By then a leader that has lost its majority says so.
        const VERDICT_AFTER: Duration = Duration::from_secs(4);
        let term = self.roster.health().term;
        sleep(VERDICT_AFTER).await;
        self.roster.refresh().await;
        let mut heartbeats = self.roster.peers().into_iter().filter_map(|peer| peer.heartbeat);
        self.roster.health().term == term
            && heartbeats.any(|heartbeat| heartbeat.role == Role::Leader && heartbeat.in_touch)
    }

    fn adopt(&self, state: &State) -> Result<(), Interruption> {
        Ok(block_in_place(|| self.snapshots.overwrite(state))?)
    }

    async fn mend(&self, damage: Damage) -> Result<(), Interruption> {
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
            // It may pass, and a member that gives up its id needs a majority of the others.
            self.context.notice(Event::LoadFault(Some(fault)));
            return Err(Interruption::Disk(damage.to_string()));
        }
        if self.joiner.known_peers().is_empty() {
            if self.context.copy.usable_state().is_ok() {
                return Err(Interruption::Disk(format!(
                    "{damage}; take a backup now, and restore it to a new folder"
                )));
            }
            let remedy = "no other card has a copy, so restore a backup to a new folder";
            return Err(Interruption::Stop(refused(format!("in {folder}, {damage}; {remedy}"))));
        }
        tracing::error!("{damage}; this card will load its data from the others");
        self.context.set_engine(Err(Unavailable::Loading));
        self.context.notice(Event::LoadFault(Some(fault)));
        if fault == LoadFault::Checksum {
            self.context.notice(Event::Integrity(Some(Integrity::Corrupt)));
        }
        self.context.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        match damage {
            Damage::Snapshot(_, least) => self
                .adopt(&self.transfers.pull_until_done(|| self.joiner.known_peers(), least).await),
            Damage::Log(_) => Ok(self.join_again(rand::random())?),
        }
    }

    async fn wait_for_disk(&self, cause: String) {
        let repeated =
            matches!(self.context.engine(), Err(Unavailable::Storage(known)) if known == cause);
        let failure = Unavailable::Storage(cause);
        if !repeated {
            tracing::error!("{failure}");
        }
        self.context.set_engine(Err(failure));
        self.roster.announce();
        sleep(if repeated { 10 * RETRY_PAUSE } else { RETRY_PAUSE }).await;
        while block_in_place(|| self.joiner.setup.folder.probe()).is_err() {
            sleep(RETRY_PAUSE).await;
        }
    }
}
