//! The lock that one PDBI client at a time holds, on whichever card, for its write transaction.

use std::time::Duration;

use enumd_replication::{LOCK_LEASE, LockHolder, LockStep, PeerQuery, Replica, codec};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// How often a client that waits asks the leader again.
const RETRY_INTERVAL: Duration = Duration::from_millis(20);
/// How long a client waits for a leader, whatever its own timeout: enough for several elections.
const LEADER_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Clone, Copy)]
pub(crate) struct WriteLock(pub &'static Replica);

pub(crate) enum LockError {
    HeldBy(LockHolder),
    NoLeader,
}

/// A task renews the lease until this is dropped. [`Self::release`] also waits for the release.
pub(crate) struct HeldLock {
    stop: oneshot::Sender<()>,
    renewer: JoinHandle<()>,
}

impl HeldLock {
    pub(crate) async fn release(self) {
        drop(self.stop);
        self.renewer.await.ok();
    }
}

impl WriteLock {
    /// Sends one step to the leader, and returns who then holds the lock.
    async fn ask(self, step: LockStep) -> Result<Option<LockHolder>, LockError> {
        let leader = self.0.roster.health().leader.ok_or(LockError::NoLeader)?;
        let answer = timeout(LOCK_LEASE / 2, self.0.ask(leader, PeerQuery::WriteLock(step))).await;
        let answer = answer.ok().flatten().ok_or(LockError::NoLeader)?;
        codec::decode(&answer).map_err(|_| LockError::NoLeader)
    }

    /// Like [`Self::ask`], but tries again until a leader answers.
    async fn holder_after(self, step: LockStep) -> Result<Option<LockHolder>, LockError> {
        let deadline = Instant::now() + LEADER_TIMEOUT;
        while Instant::now() < deadline {
            match self.ask(step).await {
                Ok(holder) => return Ok(holder),
                Err(_) => sleep(RETRY_INTERVAL).await,
            }
        }
        Err(LockError::NoLeader)
    }

    pub(crate) async fn is_free(self) -> Result<bool, LockError> {
        Ok(self.holder_after(LockStep::Look).await?.is_none())
    }

    /// Takes the lock, and waits up to `wait` for it. The wait ends early once the client is no
    /// longer connected, because its change, made late, could overwrite newer ones.
    pub(crate) async fn take(
        self,
        client: LockHolder,
        wait: Duration,
        is_connected: impl Fn() -> bool,
    ) -> Result<HeldLock, LockError> {
        let deadline = Instant::now() + wait;
        while let Some(other) =
            self.holder_after(LockStep::Join(client)).await?.filter(|holder| *holder != client)
        {
            sleep_until(deadline.min(Instant::now() + RETRY_INTERVAL)).await;
            if Instant::now() >= deadline || !is_connected() {
                self.ask(LockStep::Leave(client)).await.ok();
                return Err(LockError::HeldBy(other));
            }
        }
        let (stop, mut stopped) = oneshot::channel();
        let renewer = tokio::spawn(async move {
            while timeout(LOCK_LEASE / 5, &mut stopped).await.is_err() {
                self.ask(LockStep::Join(client)).await.ok();
            }
            self.ask(LockStep::Leave(client)).await.ok();
        });
        Ok(HeldLock { stop, renewer })
    }
}
