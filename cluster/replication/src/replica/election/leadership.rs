//! The leader's chores: it keeps the voters up to strength, ends idle loads, and hands over.

use std::time::Duration;

use derive_new::new;
use enumd_sys::next_tick;
use openraft::ChangeMembers;
use tokio::time::{Instant, timeout};

use crate::format::{MemberId, Operation, Proposal, Role};
use crate::replica::context::Context;
use crate::replica::liveness::roster::{LAG_GRACE, Roster, TICK};
use crate::replica::membership::changes::Members;
use crate::replica::membership::sites::Site;
use crate::replica::membership::voters::{self, Standing, Step};
use crate::replica::schedule::clocks::Clocks;
use crate::replica::writes::Writes;
use crate::state::State;

/// A restart or a reboot's first moments do not cost a card its vote.
const DEAD_AFTER: Duration = Duration::from_secs(10);
/// A load's client gives a sign every two seconds.
const IDLE_LOAD: Duration = Duration::from_secs(10);

/// A value, and since when it has stood.
struct Since<T>(T, Instant);

impl<T: PartialEq> Since<T> {
    fn new(value: T) -> Self {
        Self(value, Instant::now())
    }

    fn stood(&mut self, value: T) -> Duration {
        if self.0 != value {
            *self = Self::new(value);
        }
        self.1.elapsed()
    }
}

#[derive(new)]
pub(crate) struct Leadership {
    context: &'static Context,
    roster: &'static Roster,
    writes: &'static Writes,
    members: &'static Members,
    clocks: &'static Clocks,
}

impl Leadership {
    pub(crate) async fn lead(&'static self) {
        let mut term = Since::new(0);
        let mut load = Since::new(None);
        loop {
            tokio::select! { () = next_tick(TICK) => {}, () = self.roster.newly_usable.notified() => {} }
            let (health, Ok(state)) = (self.roster.health(), self.context.copy.usable_state())
            else {
                continue;
            };
            if health.role != Role::Leader || !health.in_touch {
                (term, load) = (Since::new(0), Since::new(None));
                continue;
            }
            let in_office = term.stood(health.term);
            if load.stood(state.load().map(|load| (load.id, load.signs))) > IDLE_LOAD
                && let Some((id, _)) = load.0
            {
                let seconds = IDLE_LOAD.as_secs();
                tracing::warn!("ending a load whose client has been silent for {seconds} seconds");
                let abandon =
                    Proposal::new(rand::random(), "the leader", Operation::AbandonLoad(id));
                self.writes.write(abandon).await.ok();
            }
            if self.clocks.is_outvoted() {
                let timekeepers = self.clocks.timekeepers();
                self.hand_over_to(|id| timekeepers.contains(&id)).await;
            }
            if self.next_step(&state, in_office).is_some() {
                self.take_step(in_office).await;
            }
        }
    }

    fn standing(&self, id: MemberId, in_office: Duration) -> Standing {
        /// A learner this close is level with the log, allowing for entries in flight.
        const NEAR: u64 = 1000;
        if id == self.context.id() {
            return Standing::Current;
        }
        let Ok(engine) = self.context.engine() else { return Standing::Absent };
        let (matched, last, unanswered) = engine.look(|now| {
            let matched =
                now.replication.as_ref().and_then(|all| *all.get(&id)?).map(|id| id.index);
            let answered = now.heartbeat.as_ref().and_then(|all| *all.get(&id)?);
            let unanswered = answered.map_or(in_office, |at| openraft::Instant::elapsed(&*at));
            (matched, now.last_log_index.unwrap_or(0), unanswered)
        });
        match self.roster.heartbeat_of(id).filter(|heartbeat| heartbeat.role != Role::Stopped) {
            Some(heartbeat)
                if heartbeat.usable
                    && matched.is_some_and(|matched| matched + NEAR >= last)
                    && unanswered < LAG_GRACE =>
            {
                Standing::Current
            }
            Some(_) if unanswered < DEAD_AFTER => Standing::Lagging,
            _ if unanswered < DEAD_AFTER => Standing::Absent,
            _ => Standing::Dead,
        }
    }

    fn next_step(&self, state: &State, in_office: Duration) -> Option<Step> {
        let membership = &state.applied.membership;
        let site = |id| {
            let (card, tables) = (membership.members.get(&id)?.location, state.tables());
            tables.cards.contains_key(&card).then(|| Site::of(card, tables))
        };
        voters::next_step(membership, self.context.id(), site, |id| self.standing(id, in_office))
    }

    /// Decides again from a state that is surely current, with no join under way.
    async fn take_step(&self, in_office: Duration) -> Option<()> {
        let _turn = self.members.take_turn().await;
        let step = self.next_step(&*self.writes.read().await.ok()?, in_office)?;
        let change = match step {
            Step::HandOver(heir) => {
                return self.context.engine().ok()?.raft.trigger().transfer_leader(heir).await.ok();
            }
            Step::Voters(voters) => ChangeMembers::ReplaceAllVoters(voters),
            Step::Remove(members) => ChangeMembers::RemoveNodes(members),
        };
        self.members.change(change).await.ok()?;
        // One step may call for the next.
        self.roster.newly_usable.notify_one();
        Some(())
    }

    /// Ends when another card leads, or at once if this one does not or no other can.
    pub(crate) async fn hand_over(&self) {
        self.hand_over_to(|_| true).await;
    }

    async fn hand_over_to(&self, is_fit: impl Fn(MemberId) -> bool) {
        /// An election after a hand-over takes one round trip and two syncs.
        const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(2);
        timeout(HAND_OVER_TIMEOUT, self.try_hand_over(is_fit)).await.ok();
    }

    async fn try_hand_over(&self, is_fit: impl Fn(MemberId) -> bool) -> Option<()> {
        let (engine, state, own) =
            (self.context.engine().ok()?, self.context.copy.state()?, self.context.id());
        let voters = state.members().filter(|(id, _, votes)| *votes && *id != own && is_fit(*id));
        let heir = voters.map(|(id, ..)| id).find(|id| {
            engine.raft.is_leader() && self.standing(*id, Duration::MAX) == Standing::Current
        })?;
        engine.raft.trigger().transfer_leader(heir).await.ok()?;
        engine.leader_changes(Some(own)).await;
        engine.leader_changes(None).await;
        Some(())
    }
}
