//! Whole states that this card pulls from others, and that others pull from it.

use std::io;
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use openraft::Snapshot;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::format::{MemberId, Reply, Vote};
use crate::peers::{self, OutgoingTransfer};
use crate::replica::context::Context;
use crate::replica::host::{Event, LoadFault, Progress};
use crate::replica::raft::node::Engine;
use crate::state::State;
use crate::storage::SnapshotSource;

const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// The pause after a state could not be stored doubles from the first of these to the second.
const NO_ROOM_PAUSE: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(40));

#[derive(new)]
pub(crate) struct Transfers {
    context: &'static Context,
    /// Held while a state is being pulled.
    #[new(default)]
    pulling: tokio::sync::Mutex<()>,
    /// When a piece of our state was last pulled.
    #[new(default)]
    pulled_from_at: Mutex<Option<Instant>>,
    /// After a state could not be stored: the pause before the next is pulled, and its end.
    #[new(default)]
    pause: Mutex<Option<(Duration, Instant)>>,
}

impl Transfers {
    /// Waits for any other pull to end. The turn lasts until what this gives is dropped.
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
            Ok(state) => transfer.next(state).await,
            Err(why) => Reply::later(why),
        }
    }

    async fn pull_from(&self, source: &Address, member: Option<MemberId>) -> io::Result<State> {
        self.context.notice(Event::Progress(Some(Progress::Reloading)));
        let pulled = peers::pull(self.context.links.fresh(source, member)).await;
        let fault = pulled.as_ref().err().map(|error| {
            tracing::warn!("cannot load the data from {source}: {error}");
            if error.kind() == io::ErrorKind::InvalidData {
                LoadFault::Checksum
            } else {
                LoadFault::TimedOut
            }
        });
        self.context.notice(Event::LoadFault(fault));
        pulled
    }

    /// The state of the first source that has applied the index `least`.
    pub(crate) async fn pull_from_any(&self, sources: &[Address], least: u64) -> Option<State> {
        for source in sources {
            match self.pull_from(source, None).await {
                Ok(state) if state.index() >= least => return Some(state),
                Ok(_) => tracing::warn!("the data of {source} is too old to load"),
                Err(_) => {}
            }
        }
        None
    }

    /// Asks for the sources anew at each round, for cards come, go and move.
    pub(crate) async fn pull_until_done(
        &self,
        sources: impl Fn() -> Vec<Address>,
        least: u64,
    ) -> State {
        loop {
            if let Some(state) = self.pull_from_any(&sources(), least).await {
                return state;
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Installs the state of a leader whose log does not reach back to this member's.
    pub(crate) async fn take_offer(
        &self,
        engine: &Engine,
        vote: Vote,
        index: u64,
        from: &Address,
    ) -> Result<Reply, Reply> {
        let _pulling = self.pulling.lock().await;
        // An earlier offer, whose reply was lost, may have brought all that this one would.
        let installed =
            |snapshot: openraft::alias::LogIdOf<crate::consensus::Types>| snapshot.index >= index;
        if let Some(own) =
            engine.look(|now| now.snapshot.is_some_and(installed).then_some(now.vote))
        {
            return Ok(Reply::Installed(own.into()));
        }
        self.context.notice(Event::Progress(Some(Progress::ReloadNeeded)));
        if self.pause.lock().is_some_and(|(_, end)| Instant::now() < end) {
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
        let pulled_in = began.elapsed();
        let installed = engine.raft.install_full_snapshot(vote.into(), snapshot).await;
        let mut pause = self.pause.lock();
        *pause = installed.is_err().then(|| {
            let doubled = pause.map_or(NO_ROOM_PAUSE.0, |(last, _)| 2 * last);
            // A large state keeps the leader busy for a tenth of the time at most.
            let next = doubled.min(NO_ROOM_PAUSE.1).max(10 * pulled_in);
            let seconds = next.as_secs();
            tracing::error!(
                "the data that was pulled cannot be stored; it is pulled again in {seconds} seconds"
            );
            (next, Instant::now() + next)
        });
        Ok(Reply::Installed(installed.map_err(Reply::later)?.vote.into()))
    }
}
