//! Triggers scheduled changes: when one is due, the leader commits an entry with the current time.
//!
//! The entry holds only the time. Applying it takes whatever is due out of the schedule, so a lost
//! entry is made again by the next leader, and a repeated one does nothing.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::clocks::Clocks;
use crate::environment::{next_tick, now_ms, random};
use crate::format::{Operation, Proposal};
use crate::replica::context::Context;
use crate::replica::intervals::{HEARTBEAT_INTERVAL, MAINTENANCE_INTERVAL};
use crate::replica::raft::node::RaftNode;
use crate::state::State;

/// A leader that cannot commit is soon replaced, and this task must not wait on it for ever.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(120);
/// A new leader refuses entries until a majority has first answered it.
const RETRY_PAUSE: Duration = Duration::from_millis(20);
/// The wall clock may be set at any moment, so the scheduler never sleeps longer than this.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

#[derive(new)]
pub(crate) struct Scheduler {
    context: Arc<Context>,
    clocks: Arc<Clocks>,
    /// Held while entries are being committed, so that concurrent writes do not each commit one.
    #[new(default)]
    commit_lock: Mutex<()>,
}

impl Scheduler {
    fn deadline_ms(&self) -> Option<u64> {
        self.context.copy.usable_state().ok()?.next_deadline_ms()
    }

    /// The majority's time, if a scheduled change is due by it.
    async fn due_time(&self) -> Option<u64> {
        let deadline_ms = self.deadline_ms()?;
        if self.clocks.reached_ms().is_none() && now_ms() >= deadline_ms {
            self.clocks.compare(|| self.clocks.reached_ms().is_some()).await;
        }
        self.clocks
            .reached_ms()
            .filter(|reached| *reached >= deadline_ms && !self.clocks.is_outvoted())
    }

    /// Commits entries until nothing is due. Fails if this card no longer leads. Every write waits
    /// for this, so that an overdue scheduled change cannot overwrite a newer one.
    pub(crate) async fn commit_due(&self, node: &RaftNode) -> Result<(), String> {
        // What an earlier leader scheduled may be in the log, and not yet applied here.
        let term = node.read_metrics(|metrics| metrics.current_term);
        let is_current = |state: &State| state.applied.last.is_some_and(|last| last.term >= term);
        tokio::select! {
            biased;
            _ = self.context.copy.wait_for(is_current) => {}
            () = node.wait_for_leader_change(Some(self.context.id())) => return Err("this card no longer leads".into()),
        }
        if self.due_time().await.is_none() {
            return Ok(());
        }
        let _guard = self.commit_lock.lock().await;
        while let Some(until_ms) = self.due_time().await {
            let proposal = Proposal::new(random(), "the leader", Operation::Fire { until_ms });
            let proposal = Arc::new(Proposal { at_ms: self.clocks.now_ms(), ..proposal });
            node.raft.client_write(proposal).await.map_err(|error| error.to_string())?;
        }
        Ok(())
    }

    async fn wait_for_leadership(&self) {
        match self.context.raft_node() {
            Ok(node) if !node.raft.is_leader() => {
                tokio::select! {
                    biased;
                    Some(()) = node.wait_until_leader() => {}
                    () = next_tick(MAINTENANCE_INTERVAL) => {}
                }
            }
            _ => sleep(HEARTBEAT_INTERVAL).await,
        }
    }

    pub(crate) async fn run(self: Arc<Self>) {
        loop {
            let Some(node) = self
                .context
                .raft_node()
                .ok()
                .filter(|node| node.raft.is_leader() && node.is_in_touch())
            else {
                self.wait_for_leadership().await;
                continue;
            };
            let succeeded = timeout(COMMIT_TIMEOUT, self.commit_due(&node)).await == Ok(Ok(()));
            drop(node);
            if !succeeded {
                sleep(RETRY_PAUSE).await;
                continue;
            }
            let deadline_ms = self.deadline_ms();
            let times =
                deadline_ms.zip(self.clocks.reached_ms()).filter(|_| !self.clocks.is_outvoted());
            let pause = times.map_or(LONGEST_PAUSE, |(deadline, reached)| {
                Duration::from_millis(deadline.saturating_sub(reached))
            });
            tokio::select! {
                biased;
                () = sleep(pause.min(LONGEST_PAUSE)) => {}
                _ = self.context.copy.wait_for(|state| state.next_deadline_ms() != deadline_ms) => {}
            }
        }
    }
}
