//! The leader's periodic work: it keeps the right members voting, abandons idle loads, and steps
//! down if its clock is wrong.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use openraft::ChangeMembers;
use tokio::time::Instant;

use crate::environment::{next_tick, random};
use crate::format::{Load, Operation, Proposal, Role};
use crate::replica::context::Context;
use crate::replica::election::handover::Handover;
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::replica::liveness::member_status::MemberStatus;
use crate::replica::liveness::roster::Roster;
use crate::replica::membership::changes::MembershipChanges;
use crate::replica::membership::sites::Site;
use crate::replica::membership::voters::{self, VoterChange};
use crate::replica::schedule::clocks::Clocks;
use crate::replica::writes::Writes;
use crate::state::State;

/// A load is abandoned after this much silence. Its client sends a keep-alive every two seconds.
const LOAD_IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// A card that has just started gives a client this long, whatever came before.
const LOAD_GRACE: Duration = Duration::from_secs(5);

/// Measures how long a value has stayed the same.
struct ChangeTimer<T> {
    value: T,
    changed_at: Instant,
}

impl<T: PartialEq> ChangeTimer<T> {
    fn new(value: T) -> Self {
        Self { value, changed_at: Instant::now() }
    }

    /// Records the present value, and returns how long it has been unchanged.
    fn observe(&mut self, value: T) -> Duration {
        if self.value != value {
            *self = Self::new(value);
        }
        self.changed_at.elapsed()
    }
}

/// Measures how long each load's client has been silent. Every card does, so that a new leader need not
/// start again. Time without a majority does not count, as no client can be heard then.
#[derive(Default)]
struct SilenceTimer {
    /// By a load's id and its count of messages.
    silent_for: BTreeMap<(u128, u64), Duration>,
}

impl SilenceTimer {
    /// `elapsed` is the time in touch since the last call. Returns the ids of the loads to be ended.
    fn observe(&mut self, state: &State, elapsed: Duration, now_ms: u64) -> Vec<u128> {
        let silence = |load: &Load| {
            let heard = (load.id, load.keep_alives);
            let silent_for = match self.silent_for.get(&heard) {
                // A longer gap means that this card was paused.
                Some(before) => *before + elapsed.min(2 * MAINTENANCE_INTERVAL),
                // This card may have been down when the client was last heard.
                None => {
                    let ms = load.activity().map_or(0, |it| now_ms.saturating_sub(it.heard_at_ms));
                    Duration::from_millis(ms).min(LOAD_IDLE_TIMEOUT - LOAD_GRACE)
                }
            };
            (heard, silent_for)
        };
        self.silent_for = state.loads().map(|(_, load)| silence(load)).collect();
        let idle = self.silent_for.iter().filter(|(_, silence)| **silence >= LOAD_IDLE_TIMEOUT);
        idle.map(|((id, _), _)| *id).collect()
    }
}

#[derive(new)]
pub(crate) struct LeaderMaintenance {
    context: Arc<Context>,
    roster: Arc<Roster>,
    writes: Arc<Writes>,
    membership_changes: Arc<MembershipChanges>,
    clocks: Arc<Clocks>,
    handover: Arc<Handover>,
}

impl LeaderMaintenance {
    pub(crate) async fn run(self: Arc<Self>) {
        let mut term = ChangeTimer::new(0);
        let mut silence = SilenceTimer::default();
        let mut looked_at = Instant::now();
        loop {
            tokio::select! {
                biased;
                () = next_tick(MAINTENANCE_INTERVAL) => {}
                () = self.roster.review_voters.notified() => {}
            }
            let health = self.roster.health();
            let Ok(state) = self.context.copy.usable_state() else { continue };
            let elapsed = if health.in_touch { looked_at.elapsed() } else { Duration::ZERO };
            looked_at = Instant::now();
            let idle_loads = silence.observe(&state, elapsed, self.clocks.now_ms());
            if health.role != Role::Leader || !health.in_touch {
                term = ChangeTimer::new(0);
                continue;
            }
            let leading_for = term.observe(health.term);
            for id in idle_loads {
                let seconds = LOAD_IDLE_TIMEOUT.as_secs();
                tracing::warn!("ending a load whose client has been silent for {seconds} seconds");
                let abandon = Proposal::new(random(), "the leader", Operation::AbandonLoad(id));
                self.writes.write(abandon).await.ok();
            }
            if self.clocks.is_outvoted() {
                let accurate_voters = self.clocks.accurate_voters();
                self.handover.hand_over_to(|id| accurate_voters.contains(&id)).await;
            }
            if self.next_change(&state, leading_for).is_some() {
                self.make_change(leading_for).await;
            }
        }
    }

    fn next_change(&self, state: &State, leading_for: Duration) -> Option<VoterChange> {
        let membership = &state.applied.membership;
        let site = |id| {
            let card = membership.members.get(&id)?.location;
            let tables = state.tables();
            tables.cards.contains_key(&card).then(|| Site::of(card, tables))
        };
        let status = |id| MemberStatus::of(id, &self.context, &self.roster, leading_for);
        voters::next_change(membership, self.context.id(), site, status)
    }

    /// Makes the next membership change. It decides again, from a linearizable read and with joins
    /// blocked.
    async fn make_change(&self, leading_for: Duration) -> Option<()> {
        let _guard = self.membership_changes.lock().await;
        let next = self.next_change(&*self.writes.read().await.ok()?, leading_for)?;
        let change = match next {
            VoterChange::HandOver(successor) => {
                let node = self.context.raft_node().ok()?;
                return node.raft.trigger().transfer_leader(successor).await.ok();
            }
            VoterChange::SetVoters(voters) => ChangeMembers::ReplaceAllVoters(voters),
            VoterChange::Remove(learners) => ChangeMembers::RemoveNodes(learners),
        };
        self.membership_changes.change(change).await.ok()?;
        // One change may make another necessary, so look again at once.
        self.roster.review_voters.notify_one();
        Some(())
    }
}
