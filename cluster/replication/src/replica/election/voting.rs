//! Raft heartbeats and elections. openraft's own timers cannot adapt, so they are off, and this
//! module drives it instead.
//!
//! This module decides only *when* an election is held. openraft decides which votes count.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use openraft::raft::{VoteRequest, VoteResponse};
use tokio::sync::Notify;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout};

use crate::consensus::Types;
use crate::environment::{next_tick, random};
use crate::format::{Format, Member, MemberId, Position, Reply, Request, Role, Vote};
use crate::peers::Purpose;
use crate::replica::context::Context;
use crate::replica::host::Stall;
use crate::replica::intervals::{HEARTBEAT_INTERVAL, MAINTENANCE_INTERVAL};
use crate::replica::liveness::descent::DescentWatch;
use crate::replica::liveness::discovery::PeerDiscovery;
use crate::replica::liveness::roster::Roster;
use crate::replica::raft::election_timer::LEARNER_HEARTBEAT_GAP;
use crate::replica::raft::node::{REPLY_TIMEOUT, RaftNode};

#[derive(new)]
pub(crate) struct Elections {
    context: Arc<Context>,
    roster: Arc<Roster>,
    discovery: Arc<PeerDiscovery>,
    descent: Arc<DescentWatch>,
    #[new(default)]
    timer_changed: Notify,
}

impl Elections {
    /// Runs the timers and elections for `node`. Never returns.
    pub(crate) async fn drive(&self, node: &RaftNode) {
        tokio::join!(self.run_timers(node), self.probe_leader(node), self.campaign(node));
    }

    /// Advances the timers and, on the leader, sends heartbeats.
    async fn run_timers(&self, node: &RaftNode) {
        // A random phase, not `next_tick`: a voter that ticked just as heartbeats arrive would find
        // every other one late.
        let mut voter_ticks =
            interval_at(Instant::now() + HEARTBEAT_INTERVAL.mul_f64(random()), HEARTBEAT_INTERVAL);
        voter_ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut learners_due = Instant::now();
        loop {
            // A learner holds no elections, so the slower maintenance interval is enough for it.
            let length = tokio::select! {
                biased;
                Some(()) = node.wait_while_learner() => {
                    voter_ticks.tick().await;
                    HEARTBEAT_INTERVAL
                }
                () = next_tick(MAINTENANCE_INTERVAL) => MAINTENANCE_INTERVAL,
            };
            node.tick(length);
            if node.role() == Role::Leader {
                self.send_heartbeat(node, &mut learners_due).await;
            }
            self.timer_changed.notify_waiters();
        }
    }

    /// Sends a heartbeat to the voters. The learners are included only once `learners_due` has
    /// passed, which is then advanced.
    async fn send_heartbeat(&self, node: &RaftNode, learners_due: &mut Instant) {
        // Release 1.0 expects every heartbeat.
        let is_for_all =
            self.context.identity.get().format == Format::V1 || Instant::now() >= *learners_due;
        let except = if is_for_all {
            *learners_due = Instant::now() + LEARNER_HEARTBEAT_GAP;
            HashSet::new()
        } else {
            node.learners()
        };
        timeout(HEARTBEAT_INTERVAL, node.send_heartbeat(except)).await.ok();
    }

    /// Calls the leader whenever its heartbeat is late. A dead leader refuses the connection and is
    /// replaced at once; one that is only slow gets the full timeout.
    async fn probe_leader(&self, node: &RaftNode) {
        loop {
            self.timer_changed.notified().await;
            let timer = node.timer();
            let leader = node.leader().filter(|(id, _)| *id != self.context.id());
            let Some((id, member)) = leader.filter(|_| timer.is_overdue() && !timer.has_expired())
            else {
                continue;
            };
            let leads = self.roster.exchange(id, &member.address).await
                && self
                    .roster
                    .heartbeat_of(id)
                    .is_some_and(|heartbeat| heartbeat.role == Role::Leader);
            if !leads && node.timer().is_overdue() && node.leader() == Some((id, member)) {
                node.update_timer(|timer| timer.mark_leader_gone());
                self.timer_changed.notify_waiters();
            }
        }
    }

    /// Whether there is a working leader. One that has stalled or lost its majority reports that it
    /// is out of touch, and is replaced although its heartbeats still arrive.
    fn has_leader(&self, node: &RaftNode) -> bool {
        !node.timer().has_expired() && self.roster.health().in_touch
    }

    fn wants_election(&self, node: &RaftNode) -> bool {
        !self.has_leader(node) && !node.timer().is_electing() && node.stall() != Some(Stall::Disk)
    }

    /// Whether a live voter has applied entries that this member's log lacks. Such a member can win
    /// only if a voter's folder was put back from an older copy, and those entries would then be lost.
    fn lacks_applied_entries(&self, node: &RaftNode) -> bool {
        let last = node.read_metrics(|metrics| metrics.last_log_index).unwrap_or(0);
        let membership = node.membership();
        let mut heartbeats = self.roster.live_heartbeats();
        heartbeats
            .any(|it| it.applied > last && it.role != Role::Stopped && membership.votes(it.id))
    }

    /// Starts an election whenever one is due and a pre-vote shows that this member would win it.
    async fn campaign(&self, node: &RaftNode) {
        /// A random delay of up to this keeps two members from campaigning at the same moment.
        const MAX_JITTER: Duration = Duration::from_millis(40);
        /// How long a member leaves the election to a voter that is ahead of it.
        const DEFERENCE: Duration = Duration::from_secs(10);
        let is_due = || node.may_campaign() && self.wants_election(node);
        let no_longer_due = async || {
            while is_due() {
                self.timer_changed.notified().await;
            }
        };
        self.descent.listen_to_peers().await;
        let mut due_since = None;
        loop {
            self.timer_changed.notified().await;
            if !is_due() {
                due_since = None;
                continue;
            }
            if due_since.get_or_insert_with(Instant::now).elapsed() < DEFERENCE
                && self.lacks_applied_entries(node)
            {
                continue;
            }
            sleep(MAX_JITTER.mul_f64(random())).await;
            let would_win = tokio::select! {
                biased;
                result = timeout(REPLY_TIMEOUT, self.run_pre_vote(node)) => result == Ok(Some(())),
                () = no_longer_due() => false,
            };
            if would_win && is_due() {
                node.begin_election();
                node.raft.trigger().elect(false).await.ok();
            }
        }
    }

    /// Waits until a majority would vote for this member. It changes no term or vote, so a member
    /// that is cut off cannot depose a working leader.
    async fn run_pre_vote(&self, node: &RaftNode) -> Option<()> {
        let own = self.context.id();
        let last = node.last_in_log().await;
        let term = node.read_metrics(|metrics| metrics.current_term);
        let membership = node.membership();
        let others = membership.members.iter().filter(|(id, _)| **id != own);
        let mut requests: FuturesUnordered<_> = others
            .filter(|(id, _)| membership.votes(**id))
            .map(|(&id, member)| self.request_pre_vote(id, member, term, last))
            .collect();
        let mut granted_by = BTreeSet::from([own]);
        while !membership.is_majority(|id| granted_by.contains(&id)) {
            granted_by.insert(requests.next().await?);
        }
        Some(())
    }

    /// Asks one voter repeatedly until it grants a pre-vote, and then returns its id.
    async fn request_pre_vote(
        &self,
        id: MemberId,
        member: &Member,
        mut term: u64,
        last: Option<Position>,
    ) -> MemberId {
        let link = self.context.links.to(id, &member.address, Purpose::Control);
        loop {
            let vote = Vote { term: term + 1, candidate: self.context.id(), won: false };
            let asked = link.call(Request::Vote { pre_vote: true, vote, last, handed_over: false });
            let (reply, expects_other_address) =
                tokio::join!(asked, self.discovery.peer_expects_other_address(&link));
            match reply {
                Ok(Reply::Voted { granted: true, .. }) if !expects_other_address => return id,
                // Release 1.0 also refuses a term that is behind its own.
                Ok(Reply::Voted { vote, .. }) => term = term.max(vote.term),
                _ => {}
            }
            sleep(HEARTBEAT_INTERVAL / 2).await;
        }
    }

    pub(crate) async fn answer_pre_vote(
        &self,
        node: &RaftNode,
        request: VoteRequest<Types>,
    ) -> Result<VoteResponse<Types>, Reply> {
        let theirs = request.last_log_id;
        let own = node.raft.pre_vote(request).await.map_err(Reply::later)?;
        let vote_granted = self.wants_election(node) && theirs >= own.last_log_id;
        Ok(VoteResponse { vote_granted, ..own })
    }

    pub(crate) async fn answer_vote(
        &self,
        node: &RaftNode,
        mut request: VoteRequest<Types>,
        handed_over: bool,
    ) -> Result<VoteResponse<Types>, Reply> {
        // Naming this member's own vote overrides openraft's fixed leader lease. That is safe
        // because no read relies on the lease.
        if handed_over || !self.has_leader(node) {
            request.leadership_transfer_from = Some(node.read_metrics(|metrics| metrics.vote));
        }
        node.begin_election();
        node.raft.vote(request).await.map_err(Reply::later)
    }
}
