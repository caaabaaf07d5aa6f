//! Keeps a Raft node running on sound files: opens them, mends them, and waits out a failing disk.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use enumd_config::Address;
use tokio::sync::mpsc;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::engine::OUT_OF_TOUCH;
use super::{
    Engine, Event, Integrity, LoadFault, Progress, Replica, Role, StopReason, Unavailable, refused,
};
use crate::storage::{Damage, Origin, TableStore, recover};
use crate::{MemberId, State, peers};

const RETRY_PAUSE: Duration = Duration::from_millis(500);

pub(super) enum Remedy {
    /// Load the data again: from a peer if one answers, else from this card's own files.
    Reload,
    /// Load it from one of these, whose copies are right where this one's is not.
    Heal(Vec<Address>),
    /// The leader has found that this member's log went back.
    Rejoin,
}

/// Why a run of the Raft node ended or never began.
enum Interruption {
    Damage(Damage),
    Disk(String),
    StopReason(StopReason),
}

impl From<io::Error> for Interruption {
    fn from(error: io::Error) -> Self {
        Self::Disk(error.to_string())
    }
}

impl Replica {
    pub(super) fn end(&self, stop_reason: StopReason) {
        if matches!(stop_reason, StopReason::Removed) {
            self.set_identity(|identity| identity.origin = Origin::Removed).ok();
        }
        self.stop_reason.send_modify(|first| _ = first.get_or_insert(stop_reason));
    }

    pub(super) async fn supervise(self: Arc<Self>, mut remedies: mpsc::Receiver<Remedy>) {
        loop {
            let mut result = self.run(&mut remedies).await;
            if let Err(Interruption::Damage(damage)) = result {
                result = self.mend(damage).await;
            }
            match result {
                Err(Interruption::StopReason(stop_reason)) => return self.end(stop_reason),
                Err(Interruption::Disk(cause)) => self.wait_for_disk(cause).await,
                Ok(()) | Err(Interruption::Damage(_)) => {}
            }
        }
    }

    /// Opens the files and runs the node, until it fails or its data has been replaced.
    async fn run(&self, remedies: &mut mpsc::Receiver<Remedy>) -> Result<(), Interruption> {
        let origin = self.identity.lock().origin;
        match origin {
            Origin::Founding => block_in_place(|| self.found()),
            Origin::Joining => self.join().await,
            Origin::Joined(_) => Ok(()),
            Origin::Removed => Err(StopReason::Removed),
        }
        .map_err(Interruption::StopReason)?;
        // Whatever was wanted of the old copy, the next one is new.
        remedies.try_recv().ok();
        let (state, log) = block_in_place(|| self.open())?;
        let engine = Arc::new(Engine::start(self, state, log).await?);
        self.engine.send_modify(|slot| *slot = Ok(engine.clone()));
        self.roster.announce();
        let replacement = tokio::select! {
            cause = engine.failed() => Err(Interruption::Disk(cause)),
            replacement = self.replacement(remedies) => replacement,
        };
        if replacement.is_ok() {
            self.hand_over_briefly().await;
            self.engine.send_modify(|slot| *slot = Err(Unavailable::Loading));
        }
        engine.stop().await;
        replacement?.map_or(Ok(()), |state| self.adopt(&state))
    }

    fn open(&self) -> Result<(State, crate::storage::Log), Interruption> {
        let identity = self.identity.lock().clone();
        let folder = &self.setup.folder;
        // sled is read at the start only: later the copy in it may be the very thing to replace.
        let mut stored = None;
        if let Some(cluster) = identity.cluster.filter(|_| !self.copy.has_table_store()) {
            let (store, found) = TableStore::open(folder.path(), cluster)?;
            self.copy.use_table_store(store);
            stored = found;
        }
        let recovered =
            recover(folder.disk.clone(), &self.snapshots, stored).map_err(Interruption::Damage)?;
        self.copy.begin(
            &recovered.state,
            identity.location.unwrap_or_default(),
            identity.joined_at(),
        );
        self.notice(Event::LoadFault(None));
        self.notice(Event::Integrity(None));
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
        let _pulling = self.pulling.lock().await;
        self.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        // The log may have been purged up to the snapshot that is to be replaced.
        let least = self.snapshots.current().map_or(0, |(applied, _)| applied.index());
        Ok(match sources {
            None => self.pull_from_any(&self.known_peers(), least).await,
            Some(sources) => Some(self.pull_patiently(&sources, least).await),
        })
    }

    /// Whether the leader, which has stopped counting this member, keeps its majority.
    async fn could_be_readmitted(&self) -> bool {
        let term = self.health().term;
        sleep(OUT_OF_TOUCH + RETRY_PAUSE).await;
        self.refresh_peers().await;
        let mut heartbeats = self.peers().into_iter().filter_map(|peer| peer.heartbeat);
        self.health().term == term
            && heartbeats.any(|heartbeat| heartbeat.role == Role::Leader && heartbeat.in_touch)
    }

    fn adopt(&self, state: &State) -> Result<(), Interruption> {
        Ok(block_in_place(|| self.snapshots.overwrite(state))?)
    }

    async fn mend(&self, damage: Damage) -> Result<(), Interruption> {
        let (Damage::Snapshot(cause, _) | Damage::Log(cause)) = &damage;
        let folder = self.setup.folder.path().display();
        let fault = match cause.kind() {
            io::ErrorKind::Unsupported | io::ErrorKind::PermissionDenied => {
                return Err(Interruption::StopReason(refused(format!("in {folder}, {damage}"))));
            }
            io::ErrorKind::NotFound => LoadFault::Missing,
            io::ErrorKind::InvalidData => LoadFault::Checksum,
            _ => LoadFault::Unreadable,
        };
        if matches!(damage, Damage::Log(_)) && fault == LoadFault::Unreadable {
            // It may pass, and a member that gives up its id needs a majority of the others.
            self.notice(Event::LoadFault(Some(fault)));
            return Err(Interruption::Disk(damage.to_string()));
        }
        let peers = self.known_peers();
        if peers.is_empty() {
            if self.usable_state().is_ok() {
                return Err(Interruption::Disk(format!(
                    "{damage}; take a backup now, and restore it to a new folder"
                )));
            }
            let remedy = "no other card has a copy, so restore a backup to a new folder";
            return Err(Interruption::StopReason(refused(format!(
                "in {folder}, {damage}; {remedy}"
            ))));
        }
        tracing::error!("{damage}; this card will load its data from the others");
        self.engine.send_modify(|slot| *slot = Err(Unavailable::Loading));
        self.notice(Event::LoadFault(Some(fault)));
        if fault == LoadFault::Checksum {
            self.notice(Event::Integrity(Some(Integrity::Corrupt)));
        }
        self.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        match damage {
            Damage::Snapshot(_, least) => self.adopt(&self.pull_patiently(&peers, least).await),
            Damage::Log(_) => Ok(self.set_identity(|identity| {
                (identity.id, identity.origin) = (rand::random(), Origin::Joining)
            })?),
        }
    }

    async fn wait_for_disk(&self, cause: String) {
        let failure = Unavailable::Storage(match block_in_place(|| self.setup.folder.probe()) {
            // Files are then open for reading only, and a write to one names a lesser cause.
            Err(error) if error.kind() == io::ErrorKind::ReadOnlyFilesystem => error.to_string(),
            _ => cause,
        });
        let repeated =
            self.engine().err().is_some_and(|known| known.to_string() == failure.to_string());
        if !repeated {
            tracing::error!("{failure}");
        }
        self.engine.send_modify(|slot| *slot = Err(failure));
        self.roster.announce();
        sleep(if repeated { 10 * RETRY_PAUSE } else { RETRY_PAUSE }).await;
        while block_in_place(|| self.setup.folder.probe()).is_err() {
            sleep(RETRY_PAUSE).await;
        }
    }

    pub(super) async fn pull_from(
        &self,
        source: &Address,
        member: Option<MemberId>,
    ) -> io::Result<State> {
        self.notice(Event::Progress(Some(Progress::Reloading)));
        let pulled = peers::pull(self.links.fresh(source, member)).await;
        let fault = pulled.as_ref().err().map(|error| {
            tracing::warn!("cannot load the data from {source}: {error}");
            if error.kind() == io::ErrorKind::InvalidData {
                LoadFault::Checksum
            } else {
                LoadFault::TimedOut
            }
        });
        self.notice(Event::LoadFault(fault));
        pulled
    }

    /// The state of the first source that has applied the index `least`.
    async fn pull_from_any(&self, sources: &[Address], least: u64) -> Option<State> {
        for source in sources {
            match self.pull_from(source, None).await {
                Ok(state) if state.index() >= least => return Some(state),
                Ok(_) => tracing::warn!("the data of {source} is too old to load"),
                Err(_) => {}
            }
        }
        None
    }

    async fn pull_patiently(&self, sources: &[Address], least: u64) -> State {
        loop {
            if let Some(state) = self.pull_from_any(sources, least).await {
                return state;
            }
            sleep(4 * RETRY_PAUSE).await;
        }
    }
}
