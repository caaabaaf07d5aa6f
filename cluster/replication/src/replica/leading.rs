//! The leader's chores: it keeps the voters up to strength, ends idle loads, and hands over.

use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;

use super::roster::TICK;
use super::upkeep::{LAG_GRACE, Since};
use super::voters::{self, Standing, Step};
use super::{Replica, Role};
use crate::peers::next_tick;
use crate::{MemberId, Operation, Proposal, State};

/// A restart or a reboot's first moments do not cost a card its vote.
const DEAD_AFTER: Duration = Duration::from_secs(10);
/// A load's client gives a sign every two seconds.
const IDLE_LOAD: Duration = Duration::from_secs(10);

impl Replica {
    pub(super) async fn lead(self: Arc<Self>) {
        let mut term = Since::new(0);
        let mut load = Since::new(None);
        loop {
            tokio::select! { () = next_tick(TICK) => {}, () = self.upkeep_due.notified() => {} }
            let (health, Ok(state)) = (self.health(), self.usable_state()) else { continue };
            if health.role != Role::Leader || !health.in_touch {
                (term, load) = (Since::new(0), Since::new(None));
                continue;
            }
            let in_office = term.stood(health.term);
            if load.stood(state.load().map(|load| (load.id, load.signs))) > IDLE_LOAD
                && let Some((id, _)) = load.0
            {
                tracing::warn!(
                    "ending a load whose client has been silent for {} seconds",
                    IDLE_LOAD.as_secs()
                );
                self.write(Proposal::new(rand::random(), "the leader", Operation::AbandonLoad(id)))
                    .await
                    .ok();
            }
            if self.next_step(&state, in_office).is_some() {
                self.take_step(in_office).await;
            }
        }
    }

    fn standing(&self, id: MemberId, in_office: Duration) -> Standing {
        /// A learner this close is level with the log, allowing for entries in flight.
        const NEAR: u64 = 1000;
        if id == self.id() {
            return Standing::Current;
        }
        let Ok(engine) = self.engine() else { return Standing::Absent };
        let (matched, last, unanswered) = engine.look(|now| {
            let matched =
                now.replication.as_ref().and_then(|all| *all.get(&id)?).map(|id| id.index);
            let answered = now.heartbeat.as_ref().and_then(|all| *all.get(&id)?);
            (
                matched,
                now.last_log_index.unwrap_or(0),
                answered.map_or(in_office, |at| openraft::Instant::elapsed(&*at)),
            )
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
        let has_card = |id| {
            membership
                .members
                .get(&id)
                .is_some_and(|member| state.tables().cards.contains_key(&member.location))
        };
        voters::next_step(membership, self.id(), has_card, |id| self.standing(id, in_office))
    }

    /// Decides again from a state that is surely current, with no join under way.
    async fn take_step(&self, in_office: Duration) -> Option<()> {
        let _turn = self.changing_members.lock().await;
        let step = self.next_step(&*self.read().await.ok()?, in_office)?;
        let change = match step {
            Step::HandOver(heir) => {
                return self.engine().ok()?.raft.trigger().transfer_leader(heir).await.ok();
            }
            Step::Voters(voters) => ChangeMembers::ReplaceAllVoters(voters),
            Step::Remove(members) => ChangeMembers::RemoveNodes(members),
        };
        self.change_members(change).await.ok()?;
        self.upkeep_due.notify_one();
        Some(())
    }

    /// Ends when another card leads, or at once if this one does not or no other can.
    pub(super) async fn hand_over(&self) -> Option<()> {
        let (engine, state, own) = (self.engine().ok()?, self.state()?, self.id());
        let voters = state.members().filter(|(id, _, votes)| *votes && *id != own);
        let heir = voters.map(|(id, ..)| id).find(|id| {
            engine.raft.is_leader() && self.standing(*id, Duration::MAX) == Standing::Current
        })?;
        engine.raft.trigger().transfer_leader(heir).await.ok()?;
        engine.leader_changes(Some(own)).await;
        engine.leader_changes(None).await;
        Some(())
    }
}
