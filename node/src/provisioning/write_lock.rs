//! The lock that one PDBI client at a time holds, on whichever card, for its write transaction.

use std::time::Duration;

use enumd_replication::{LOCK_LEASE, LockHolder, LockStep, PeerQuery, Replica, codec};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// How often a client that waits asks the leader again.
const WAITING_PAUSE: Duration = Duration::from_millis(20);
/// How long it waits for a leader, whatever its own timeout: several elections' worth.
const LEADER_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Clone, Copy)]
pub(crate) struct WriteLock(pub &'static Replica);

pub(crate) enum LockError {
    HeldBy(LockHolder),
    NoLeader,
}

/// The lock is given up when this is dropped, or at once by [`Self::release`].
pub(crate) struct HeldLock {
    stop: oneshot::Sender<()>,
    keeper: JoinHandle<()>,
}

impl HeldLock {
    pub(crate) async fn release(self) {
        drop(self.stop);
        self.keeper.await.ok();
    }
}

impl WriteLock {
    /// Nothing, if no leader answers.
    async fn ask(self, step: LockStep) -> Option<Option<LockHolder>> {
        let leader = self.0.roster.health().leader?;
        let answer = timeout(LOCK_LEASE / 2, self.0.ask(leader, PeerQuery::WriteLock(step)));
        codec::decode(&answer.await.ok()??).ok()
    }

    /// Who holds the lock after this step.
    async fn holder_after(self, step: LockStep) -> Result<Option<LockHolder>, LockError> {
        let deadline = Instant::now() + LEADER_TIMEOUT;
        while Instant::now() < deadline {
            match self.ask(step).await {
                Some(holder) => return Ok(holder),
                None => sleep(WAITING_PAUSE).await,
            }
        }
        Err(LockError::NoLeader)
    }

    pub(crate) async fn is_free(self) -> Result<bool, LockError> {
        Ok(self.holder_after(LockStep::Look).await?.is_none())
    }

    /// The wait ends early once the client no longer `is_there`, or its change could undo later ones.
    pub(crate) async fn take(
        self,
        client: LockHolder,
        wait: Duration,
        is_there: impl Fn() -> bool,
    ) -> Result<HeldLock, LockError> {
        let deadline = Instant::now() + wait;
        while let Some(other) =
            self.holder_after(LockStep::Join(client)).await?.filter(|it| *it != client)
        {
            sleep_until(deadline.min(Instant::now() + WAITING_PAUSE)).await;
            if Instant::now() >= deadline || !is_there() {
                self.ask(LockStep::Leave(client)).await;
                return Err(LockError::HeldBy(other));
            }
        }
        let (stop, mut stopped) = oneshot::channel();
        let keeper = tokio::spawn(async move {
            while timeout(LOCK_LEASE / 5, &mut stopped).await.is_err() {
                self.ask(LockStep::Join(client)).await;
            }
            self.ask(LockStep::Leave(client)).await;
        });
        Ok(HeldLock { stop, keeper })
    }
}
