//! Writes and linearizable reads, from any card, by way of the leader.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use openraft::ReadPolicy;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::context::Context;
use super::host::Unavailable;
use super::liveness::roster::Roster;
use super::schedule::clocks::Clocks;
use super::schedule::scheduler::Firing;
use crate::format::{Proposal, ProposalResult, Refusal, Reply, Request};
use crate::peers::Purpose;
use crate::state::State;

/// How long a request waits for a majority: several elections' worth.
const MAJORITY_TIMEOUT: Duration = Duration::from_secs(4);
/// With a majority it waits this long, as it must behind the switch of a large load.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(120);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

#[derive(new)]
#[new(visibility = "pub(super)")]
pub struct Writes {
    context: &'static Context,
    roster: &'static Roster,
    clocks: &'static Clocks,
    firing: &'static Firing,
}

impl Writes {
    /// When this returns a result, it is synced on a majority, and this card answers with it.
    pub async fn write(&self, proposal: Proposal) -> Result<ProposalResult, Unavailable> {
        // This card may only lag behind an upgrade, so a refusal rests on a current state.
        let needed = proposal.operation.format();
        if needed > self.context.copy.usable_state()?.format()
            && needed > self.read().await?.format()
        {
            return Ok(Err(Refusal::NeedsFormat(needed)));
        }
        let request = Request::Write(Arc::new(proposal));
        match self.through_leader(&request, || self.as_leader(request.clone())).await? {
            Reply::Written { index, outcome } => self.catch_up(index).await.map(|_| outcome),
            _ => Err(Unavailable::NoMajority),
        }
    }

    /// A state that holds every change that any card has acknowledged.
    pub async fn read(&self) -> Result<Arc<State>, Unavailable> {
        self.context.copy.usable_state()?;
        match self
            .through_leader(&Request::ReadIndex, || self.as_leader(Request::ReadIndex))
            .await?
        {
            Reply::Index(index) => self.catch_up(index).await,
            _ => Err(Unavailable::NoMajority),
        }
    }

    async fn catch_up(&self, index: u64) -> Result<Arc<State>, Unavailable> {
        tokio::select! {
            biased;
            state = self.context.copy.reaches(|state| state.index() >= index) => Ok(state),
            why = self.gives_up(Instant::now()) => Err(why),
        }
    }

    async fn gives_up(&self, began: Instant) -> Unavailable {
        sleep_until(began + MAJORITY_TIMEOUT).await;
        while self.roster.health().in_touch && began.elapsed() < LONGEST_WAIT {
            sleep(Duration::from_millis(250)).await;
        }
        self.context.engine().err().unwrap_or(Unavailable::NoMajority)
    }

    /// Tries each leader in turn. Repeating a request is safe: proposals carry ids. While this
    /// card leads, `locally` serves the request.
    pub(super) async fn through_leader<F: Future<Output = Reply>>(
        &self,
        request: &Request,
        locally: impl Fn() -> F,
    ) -> Result<Reply, Unavailable> {
        let began = Instant::now();
        let attempts = async {
            let mut failing_since = None;
            while failing_since.is_none_or(|since: Instant| since.elapsed() < MAJORITY_TIMEOUT) {
                match self.attempt(request, &locally).await {
                    Some(Reply::Later(_)) | None => {
                        _ = failing_since.get_or_insert_with(Instant::now)
                    }
                    Some(reply) => return Ok(reply),
                }
                if let Err(failure @ Unavailable::Storage(_)) = self.context.engine() {
                    return Err(failure);
                }
                sleep(RETRY_PAUSE).await;
            }
            Err(Unavailable::NoMajority)
        };
        tokio::select! { biased; result = attempts => result, why = self.gives_up(began) => Err(why) }
    }

    async fn attempt<F: Future<Output = Reply>>(
        &self,
        request: &Request,
        locally: impl Fn() -> F,
    ) -> Option<Reply> {
        let engine = self.context.engine().ok()?;
        let (id, member) = engine.leader()?;
        if id == self.context.id() {
            return Some(locally().await);
        }
        let link = self.context.links.to(id, &member.address, Purpose::Forward);
        tokio::select! {
            biased;
            reply = link.call(request.clone()) => reply.ok(),
            () = engine.leader_changes(Some(id)) => None,
        }
    }

    /// Serves a write or a read, which only the leader can.
    pub(super) async fn as_leader(&self, request: Request) -> Reply {
        let served = async {
            let engine = self.context.engine().map_err(Reply::later)?;
            if !engine.is_in_touch() {
                return Err(Reply::later(Unavailable::NoMajority));
            }
            let raft = &engine.raft;
            match request {
                Request::Write(mut proposal) => {
                    if !proposal.operation.is_bookkeeping() {
                        self.firing.fire_due(&engine).await.map_err(Reply::Later)?;
                    }
                    // One clock dates the history, whichever card a change came through.
                    Arc::make_mut(&mut proposal).at_ms = self.clocks.now_ms();
                    let written = raft.client_write(proposal).await.map_err(Reply::later)?;
                    let outcome = written.data.expect("a proposal has an outcome");
                    Ok(Reply::Written { index: written.log_id.index, outcome })
                }
                Request::ReadIndex => {
                    let point = raft.get_read_linearizer(ReadPolicy::ReadIndex).await;
                    let point = point.map_err(Reply::later)?;
                    Ok(Reply::Index(point.read_log_id().index()))
                }
                _ => Err(Reply::Refused("this request is not for a leader".into())),
            }
        };
        timeout(LONGEST_WAIT, served)
            .await
            .map_or_else(Reply::later, |served| served.unwrap_or_else(|reply| reply))
    }
}
