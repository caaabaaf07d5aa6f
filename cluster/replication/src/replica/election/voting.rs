//! Heartbeats and elections. openraft's own timers are fixed, so they are off, and these drive it.
//!
//! All of this decides only *when* a vote is held. Which votes count is openraft's business.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use derive_new::new;
use enumd_sys::next_tick;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use openraft::raft::{VoteRequest, VoteResponse};
use tokio::sync::Notify;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout};

use crate::consensus::Types;
use crate::format::{Format, Member, MemberId, Membership, Position, Reply, Request, Role, Vote};
use crate::peers::Purpose;
use crate::replica::context::Context;
use crate::replica::host::Stall;
use crate::replica::liveness::discovery::Finder;
use crate::replica::liveness::roster::{self, Roster};
use crate::replica::raft::node::{Engine, REPLY_TIMEOUT};
use crate::replica::raft::timers::{LEARNER_HEARTBEAT_GAP, TICK};

#[derive(new)]
pub(crate) struct Elections {
    context: &'static Context,
    roster: &'static Roster,
    finder: &'static Finder,
    #[new(default)]
    timer_moved: Notify,
}

impl Elections {
    /// Never ends.
    pub(crate) async fn drive(&self, engine: &Engine) {
        tokio::join!(self.keep_time(engine), self.ask_after_leader(engine), self.stand(engine));
    }

    async fn keep_time(&self, engine: &Engine) {
        // Not `next_tick`: a voter that ticked just as heartbeats come would find every other one late.
        let mut own_ticks = interval_at(Instant::now() + TICK.mul_f64(rand::random()), TICK);
        own_ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut learners_due = Instant::now();
        loop {
            // A learner holds no election, so the slower beat of the chores will do for it.
            let length = tokio::select! {
                biased;
                Some(()) = engine.stops_learning() => {
                    own_ticks.tick().await;
                    TICK
                }
                () = next_tick(roster::TICK) => roster::TICK,
            };
            engine.tick(length);
            if engine.role() == Role::Leader {
                self.send_heartbeat(engine, &mut learners_due).await;
            }
            self.timer_moved.notify_waiters();
        }
    }

    /// Leaves the learners out until `learners_due`, and then puts that off again.
    async fn send_heartbeat(&self, engine: &Engine, learners_due: &mut Instant) {
        // Release 1.0 expects every heartbeat.
        let is_for_all =
            self.context.identity.get().format == Format::V1 || Instant::now() >= *learners_due;
        let except = if is_for_all {
            *learners_due = Instant::now() + LEARNER_HEARTBEAT_GAP;
            HashSet::new()
        } else {
            engine.learners()
        };
        timeout(TICK, engine.send_heartbeat(except)).await.ok();
    }

    /// A leader that was killed refuses the call, and one that is only slow does not. So the first
    /// is replaced at once, and the second is given its time.
    async fn ask_after_leader(&self, engine: &Engine) {
        loop {
            self.timer_moved.notified().await;
            let timer = engine.timer();
            let leader = engine.leader().filter(|(id, _)| *id != self.context.id());
            let Some((id, member)) = leader.filter(|_| timer.is_overdue() && !timer.has_expired())
            else {
                continue;
            };
            let leads = self.roster.exchange(id, &member.address).await
                && self.roster.heartbeat_of(id).is_some_and(|it| it.role == Role::Leader);
            if !leads && engine.timer().is_overdue() && engine.leader() == Some((id, member)) {
                engine.update_timer(|timer| timer.desert());
                self.timer_moved.notify_waiters();
            }
        }
    }

    /// A leader that has stalled or lost its majority says that it is out of touch, and so is
    /// replaced though its heartbeats come.
    fn has_leader(&self, engine: &Engine) -> bool {
        !engine.timer().has_expired() && self.roster.health().in_touch
    }

    fn wants_election(&self, engine: &Engine) -> bool {
        !self.has_leader(engine)
            && !engine.timer().is_electing()
            && engine.stall() != Some(Stall::Disk)
    }

    async fn stand(&self, engine: &Engine) {
        /// Keeps two members that miss their leader at one moment from standing together.
        const SPREAD: Duration = Duration::from_millis(40);
        let is_due = || engine.may_stand() && self.wants_election(engine);
        let no_longer_due = async || {
            while is_due() {
                self.timer_moved.notified().await;
            }
        };
        loop {
            self.timer_moved.notified().await;
            if !is_due() {
                continue;
            }
            sleep(SPREAD.mul_f64(rand::random())).await;
            let would_win = tokio::select! {
                polled = timeout(REPLY_TIMEOUT, self.poll_voters(engine)) => polled == Ok(Some(())),
                () = no_longer_due() => false,
            };
            if would_win && is_due() {
                engine.begin_election();
                engine.raft.trigger().elect(false).await.ok();
            }
        }
    }

    /// The pre-vote. It ends once a majority would vote for this member, and changes nothing, so a
    /// member that is cut off cannot unseat a sound leader.
    async fn poll_voters(&self, engine: &Engine) -> Option<()> {
        // A disk that hangs holds the log, and must not stop the timers, which share this task.
        let (own, log) = (self.context.id(), engine.log.clone());
        let last = spawn_blocking(move || log.last()).await.ok()?;
        let (term, membership): (_, Membership) =
            engine.look(|now| (now.current_term, now.membership_config.membership().into()));
        let others = membership.members.iter().filter(|(id, _)| **id != own);
        let mut supporters: FuturesUnordered<_> = others
            .filter(|(id, _)| membership.votes(**id))
            .map(|(&id, member)| self.win_over(id, member, term, last))
            .collect();
        let mut support = BTreeSet::from([own]);
        while !membership.is_majority(|id| support.contains(&id)) {
            support.insert(supporters.next().await?);
        }
        Some(())
    }

    async fn win_over(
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
            let (reply, disowned) = tokio::join!(asked, self.finder.is_disowned_by(&link));
            match reply {
                Ok(Reply::Voted { granted: true, .. }) if !disowned => return id,
                // Release 1.0 also refuses a term that is behind its own.
                Ok(Reply::Voted { vote, .. }) => term = term.max(vote.term),
                _ => {}
            }
            sleep(TICK / 2).await;
        }
    }

    pub(crate) async fn answer_poll(
        &self,
        engine: &Engine,
        request: VoteRequest<Types>,
    ) -> Result<VoteResponse<Types>, Reply> {
        let theirs = request.last_log_id;
        let own = engine.raft.pre_vote(request).await.map_err(Reply::later)?;
        let vote_granted = self.wants_election(engine) && theirs >= own.last_log_id;
        Ok(VoteResponse { vote_granted, ..own })
    }

    pub(crate) async fn vote(
        &self,
        engine: &Engine,
        mut request: VoteRequest<Types>,
    ) -> Result<VoteResponse<Types>, Reply> {
        // The flag sets aside openraft's fixed lease, on which no read relies.
        request.leadership_transfer |= !self.has_leader(engine);
        engine.begin_election();
        engine.raft.vote(request).await.map_err(Reply::later)
    }
}
