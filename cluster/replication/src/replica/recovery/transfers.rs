//! State transfers: this card pulling a peer's whole state, and peers pulling this card's.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use openraft::Snapshot;
use openraft::alias::LogIdOf;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::consensus::Types;
use crate::format::{MemberId, Reply, SystemId, Vote};
use crate::peers::{self, Link, OutgoingTransfer};
use crate::replica::context::Context;
use crate::replica::host::{Event, LoadFault, Progress};
use crate::replica::raft::node::RaftNode;
use crate::state::State;
use crate::storage::SnapshotSource;

const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// The backoff after a pulled state could not be stored. It doubles up to `MAX_BACKOFF`.
const FIRST_BACKOFF: Duration = Duration::from_secs(5);
const MAX_BACKOFF: Duration = Duration::from_secs(40);

#[derive(Clone, Copy)]
struct Backoff {
    length: Duration,
    ends_at: Instant,
}

#[derive(new)]
pub(crate) struct Transfers {
    context: Arc<Context>,
    /// Held while a state is being pulled.
    #[new(default)]
    pulling: tokio::sync::Mutex<()>,
    /// When a peer last pulled a piece of this card's state.
    #[new(default)]
    pulled_from_at: Mutex<Option<Instant>>,
    /// Set if the last state that was pulled could not be stored.
    #[new(default)]
    backoff: Mutex<Option<Backoff>>,
}

impl Transfers {
    /// Waits for any other pull to end, and blocks new ones until the guard is dropped.
    pub(crate) async fn begin_pull(&self) -> impl Send {
        self.pulling.lock().await
    }

    pub(crate) fn is_pulling(&self) -> bool {
        self.pulling.try_lock().is_err()
    }

    pub(crate) fn was_pulled_from_within(&self, time: Duration) -> bool {
        self.pulled_from_at.lock().is_some_and(|at| at.elapsed() < time)
    }

    pub(crate) async fn send_piece(&self, transfer: &OutgoingTransfer) -> Reply {
        *self.pulled_from_at.lock() = Some(Instant::now());
        match self.context.copy.usable_state() {
            Ok(state) => transfer.next_piece(state).await,
            Err(why) => Reply::later(why),
        }
    }

    async fn pull_from(&self, source: &Address, member: Option<MemberId>) -> io::Result<State> {
        let system = self.context.identity.get().cluster;
        let pulled =
            self.pull(self.context.links.dedicated(source, member), source, system).await?;
        if pulled.system() != system {
            return Err(io::Error::other("its data is of another system"));
        }
        let own = self.context.copy.state().unwrap_or_default();
        if own.diverges_from(&pulled).is_some() {
            self.context.give_way_to_own_system(Some(source));
            return Err(io::Error::other("this card has changes that its data lacks"));
        }
        Ok(pulled)
    }

    /// Pulls the state of the card on `link`, which is of `system`.
    pub(crate) async fn pull(
        &self,
        link: Link,
        source: &Address,
        system: Option<SystemId>,
    ) -> io::Result<State> {
        self.context.emit(Event::Progress(Some(Progress::Reloading)));
        let mut pulled = peers::pull(link).await;
        pulled.iter_mut().for_each(|state| state.assume_system(system));
        let fault = pulled.as_ref().err().map(|error| {
            tracing::warn!("cannot load the data from {source}: {error}");
            if error.kind() == io::ErrorKind::InvalidData {
                LoadFault::Checksum
            } else {
                LoadFault::TimedOut
            }
        });
        self.context.emit(Event::LoadFault(fault));
        pulled
    }

    /// Pulls from each source in turn, until one gives a state that has applied `min_index`.
    pub(crate) async fn pull_from_any(&self, sources: &[Address], min_index: u64) -> Option<State> {
        for source in sources {
            match self.pull_from(source, None).await {
                Ok(state) if state.index() >= min_index => return Some(state),
                Ok(_) => tracing::warn!("the data of {source} is too old to load"),
                Err(_) => {}
            }
        }
        None
    }

    /// Repeats `pull_from_any` until it succeeds. `sources` is called for each round, because cards
    /// come, go and move.
    pub(crate) async fn pull_until_done(
        &self,
        sources: impl Fn() -> Vec<Address>,
        min_index: u64,
    ) -> State {
        loop {
            if let Some(state) = self.pull_from_any(&sources(), min_index).await {
                return state;
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Pulls and installs the state of a leader whose log no longer reaches back to this member's.
    pub(crate) async fn install_from_leader(
        &self,
        node: &RaftNode,
        vote: Vote,
        index: u64,
        from: &Address,
    ) -> Result<Reply, Reply> {
        let _pulling = self.pulling.lock().await;
        // An earlier offer, whose reply was lost, may have brought all that this one would.
        let installed = |snapshot: LogIdOf<Types>| snapshot.index >= index;
        if let Some(own) = node
            .read_metrics(|metrics| metrics.snapshot.is_some_and(installed).then_some(metrics.vote))
        {
            return Ok(Reply::Installed(own.into()));
        }
        self.context.emit(Event::Progress(Some(Progress::ReloadNeeded)));
        if self.backoff.lock().is_some_and(|backoff| Instant::now() < backoff.ends_at) {
            return Err(Reply::later("the last state that was pulled could not be stored"));
        }
        let began = Instant::now();
        let state = self.pull_from(from, Some(vote.candidate)).await.map_err(Reply::later)?;
        let last = state.applied.last.map(|last| (last.term, last.leader));
        if state.index() < index || last > Some((vote.term, vote.candidate)) {
            return Err(Reply::later("the state that came is not of this leader's log"));
        }
        let snapshot = Snapshot {
            meta: state.applied.meta(),
            snapshot: SnapshotSource::Received(Box::new(state)),
        };
        let pull_time = began.elapsed();
        let installed = node.raft.install_full_snapshot(vote.into(), snapshot).await;
        let mut backoff = self.backoff.lock();
        *backoff = installed.is_err().then(|| {
            let doubled = backoff.map_or(FIRST_BACKOFF, |last| 2 * last.length);
            // Sending a large state must not take more than a tenth of the leader's time.
            let next = doubled.min(MAX_BACKOFF).max(10 * pull_time);
            let seconds = next.as_secs();
            tracing::error!(
                "the data that was pulled cannot be stored; it is pulled again in {seconds} seconds"
            );
            Backoff { length: next, ends_at: Instant::now() + next }
        });
        Ok(Reply::Installed(installed.map_err(Reply::later)?.vote.into()))
    }
}
