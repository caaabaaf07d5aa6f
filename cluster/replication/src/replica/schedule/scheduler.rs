//! The leader's part in changes at a set time: it puts the time in the log once something is due.
//!
//! The entry says only what time it is. What is due leaves the schedule as the entry is applied, so an
//! entry that is lost is made again by the next leader, and one that comes twice does nothing.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_sys::{next_tick, now_ms};
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::clocks::Clocks;
use crate::format::{Operation, Proposal};
use crate::replica::context::Context;
use crate::replica::liveness::roster::TICK;
use crate::replica::raft::node::Engine;
use crate::replica::raft::timers;

/// A leader that cannot commit is soon replaced, and this task must not wait on it for ever.
const FIRING_TIMEOUT: Duration = Duration::from_secs(120);
/// A new leader refuses entries until a majority has first answered it.
const RETRY_PAUSE: Duration = Duration::from_millis(20);
/// The wall clock may be set at any moment, so no wait for a time is longer than this.
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

#[derive(new)]
pub(crate) struct Firing {
    context: &'static Context,
    clocks: &'static Clocks,
    #[new(default)]
    turn: Mutex<()>,
}

impl Firing {
    fn deadline_ms(&self) -> Option<u64> {
        self.context.copy.usable_state().ok()?.next_deadline_ms()
    }

    /// The time to put in the log, if something is due by it.
    async fn due_time(&self) -> Option<u64> {
        let deadline_ms = self.deadline_ms()?;
        if self.clocks.reached_ms().is_none() && now_ms() >= deadline_ms {
            self.clocks.compare(|| self.clocks.reached_ms().is_some()).await;
        }
        self.clocks
            .reached_ms()
            .filter(|reached| *reached >= deadline_ms && !self.clocks.is_outvoted())
    }

    /// Ends once nothing is due, or with the error of a card that no longer leads. Each change waits for this,
    /// so that one which was overdue cannot undo it.
    pub(crate) async fn fire_due(&self, engine: &Engine) -> Result<(), String> {
        if self.due_time().await.is_none() {
            return Ok(());
        }
        let _turn = self.turn.lock().await;
        while let Some(until_ms) = self.due_time().await {
            let proposal =
                Proposal::new(rand::random(), "the leader", Operation::Fire { until_ms });
            let proposal = Arc::new(Proposal { at_ms: self.clocks.now_ms(), ..proposal });
            engine.raft.client_write(proposal).await.map_err(|error| error.to_string())?;
        }
        Ok(())
    }

    async fn wait_to_lead(&self) {
        match self.context.engine() {
            Ok(engine) if !engine.raft.is_leader() => {
                tokio::select! { Some(()) = engine.takes_lead() => {}, () = next_tick(TICK) => {} }
            }
            _ => sleep(timers::TICK).await,
        }
    }

    pub(crate) async fn run(&self) {
        loop {
            let Some(engine) =
                self.context.engine().ok().filter(|it| it.raft.is_leader() && it.is_in_touch())
            else {
                self.wait_to_lead().await;
                continue;
            };
            let has_fired = timeout(FIRING_TIMEOUT, self.fire_due(&engine)).await == Ok(Ok(()));
            drop(engine);
            if !has_fired {
                sleep(RETRY_PAUSE).await;
                continue;
            }
            let deadline_ms = self.deadline_ms();
            let left =
                deadline_ms.zip(self.clocks.reached_ms()).filter(|_| !self.clocks.is_outvoted());
            let pause = left.map_or(LONGEST_PAUSE, |(deadline, reached)| {
                Duration::from_millis(deadline.saturating_sub(reached))
            });
            tokio::select! {
                () = sleep(pause.min(LONGEST_PAUSE)) => {}
                _ = self.context.copy.reaches(|state| state.next_deadline_ms() != deadline_ms) => {}
            }
        }
    }
}
