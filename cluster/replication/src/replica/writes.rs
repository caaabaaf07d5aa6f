//! Writes and linearizable reads, from any card, by way of the leader.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use openraft::ReadPolicy;
use tokio::sync::RwLock;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::context::Context;
use super::host::Unavailable;
use super::liveness::roster::Roster;
use super::schedule::clocks::Clocks;
use super::schedule::scheduler::Scheduler;
use crate::format::{Operation, Proposal, ProposalResult, Refusal, Reply, Request};
use crate::peers::Purpose;
use crate::state::State;

/// How long a request waits for a majority: several elections' worth.
const MAJORITY_TIMEOUT: Duration = Duration::from_secs(4);
/// How long it waits while there is a majority. It may be queued behind the commit of a large load.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);
const RETRY_PAUSE: Duration = Duration::from_millis(20);
const HEALTH_POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(new)]
#[new(visibility = "pub(super)")]
pub struct Writes {
    context: Arc<Context>,
    roster: Arc<Roster>,
    clocks: Arc<Clocks>,
    scheduler: Arc<Scheduler>,
    /// A load that schedules rows holds this alone until it is applied. Their time may come meanwhile,
    /// and a change that is made after it must find them, so that they cannot overwrite it.
    #[new(default)]
    turn: RwLock<()>,
}

impl Writes {
    /// Commits `proposal`. On `Ok` it is synced on a majority, and this card's answers reflect it.
    pub async fn write(&self, proposal: Proposal) -> Result<ProposalResult, Unavailable> {
        // The local copy may simply not have seen an upgrade yet, so check the current state before
        // refusing.
        let needed = proposal.operation.first_format();
        if needed > self.context.copy.usable_state()?.format()
            && needed > self.read().await?.format()
        {
            return Ok(Err(Refusal::NeedsFormat(needed)));
        }
        let request = Request::Write(Arc::new(proposal));
        match self.call_leader(&request, || self.as_leader(request.clone())).await? {
            Reply::Written { index, outcome } => self.catch_up(index).await.map(|_| outcome),
            _ => Err(Unavailable::NoMajority),
        }
    }

    /// A linearizable read: returns a state with every change that any card has acknowledged.
    pub async fn read(&self) -> Result<Arc<State>, Unavailable> {
        self.context.copy.usable_state()?;
        match self.call_leader(&Request::ReadIndex, || self.as_leader(Request::ReadIndex)).await? {
            Reply::Index(index) => self.catch_up(index).await,
            _ => Err(Unavailable::NoMajority),
        }
    }

    /// Waits until this card has applied the log up to `index`. Fails if it leaves that log meanwhile.
    async fn catch_up(&self, index: u64) -> Result<Arc<State>, Unavailable> {
        let histories_left = self.context.copy.histories_left();
        let state = tokio::select! {
            biased;
            state = self.context.copy.wait_for(|state| state.index() >= index) => state,
            why = self.time_out(Instant::now()) => return Err(why),
        };
        let is_same_log = self.context.copy.histories_left() == histories_left;
        if is_same_log { Ok(state) } else { Err(Unavailable::NoMajority) }
    }

    /// Completes when a request that started at `began` has waited too long, and says why.
    async fn time_out(&self, began: Instant) -> Unavailable {
        sleep_until(began + MAJORITY_TIMEOUT).await;
        while self.roster.health().in_touch && began.elapsed() < REQUEST_TIMEOUT {
            sleep(HEALTH_POLL_INTERVAL).await;
        }
        self.context.raft_node().err().unwrap_or(Unavailable::NoMajority)
    }

    /// Sends `request` to the leader, and retries across changes of leader. That is safe because
    /// proposals carry ids. If this card is the leader, `locally` serves the request.
    pub(super) async fn call_leader<F: Future<Output = Reply>>(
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
                        failing_since.get_or_insert_with(Instant::now);
                    }
                    Some(reply) => return Ok(reply),
                }
                if let Err(failure @ Unavailable::Storage(_)) = self.context.raft_node() {
                    return Err(failure);
                }
                sleep(RETRY_PAUSE).await;
            }
            Err(Unavailable::NoMajority)
        };
        tokio::select! {
            biased;
            result = attempts => result,
            why = self.time_out(began) => Err(why),
        }
    }

    async fn attempt<F: Future<Output = Reply>>(
        &self,
        request: &Request,
        locally: impl Fn() -> F,
    ) -> Option<Reply> {
        let node = self.context.raft_node().ok()?;
        let (id, member) = node.leader()?;
        if id == self.context.id() {
            return Some(locally().await);
        }
        let link = self.context.links.to(id, &member.address, Purpose::Forward);
        tokio::select! {
            biased;
            reply = link.call(request.clone()) => reply.ok(),
            () = node.wait_for_leader_change(Some(id)) => None,
        }
    }

    /// The leader's side of a write or a linearizable read.
    pub(super) async fn as_leader(&self, request: Request) -> Reply {
        let served = async {
            let node = self.context.raft_node().map_err(Reply::later)?;
            if !node.is_in_touch() {
                return Err(Reply::later(Unavailable::NoMajority));
            }
            let raft = &node.raft;
            match request {
                Request::Write(mut proposal) => {
                    let schedules_file = matches!(
                        proposal.operation.inner(),
                        Operation::FinishTimed { .. }
                            | Operation::FinishLoads { at_ms: Some(_), .. }
                            | Operation::Move { at_ms: Some(_), .. }
                    );
                    let is_change = !proposal.operation.is_bookkeeping();
                    let _alone = if schedules_file { Some(self.turn.write().await) } else { None };
                    let _shared = if is_change && !schedules_file {
                        Some(self.turn.read().await)
                    } else {
                        None
                    };
                    if is_change {
                        self.scheduler.commit_due(&node).await.map_err(Reply::Later)?;
                    }
                    // The leader dates every change, so that one clock orders the history.
                    Arc::make_mut(&mut proposal).at_ms = self.clocks.now_ms();
                    let written = raft.client_write(proposal).await.map_err(Reply::later)?;
                    let outcome = written.data.expect("a proposal has an outcome");
                    Ok(Reply::Written { index: written.log_id.index, outcome })
                }
                Request::ReadIndex => {
                    let linearizer = raft.get_read_linearizer(ReadPolicy::ReadIndex).await;
                    let linearizer = linearizer.map_err(Reply::later)?;
                    Ok(Reply::Index(linearizer.read_log_id().index()))
                }
                _ => Err(Reply::Refused("this request is not for a leader".into())),
            }
        };
        match timeout(REQUEST_TIMEOUT, served).await {
            Ok(Ok(reply) | Err(reply)) => reply,
            Err(elapsed) => Reply::later(elapsed),
        }
    }
}
