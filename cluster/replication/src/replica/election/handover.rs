//! Hands the leadership to another voter, so that writes do not wait for an election timeout.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use tokio::time::timeout;

use crate::format::MemberId;
use crate::replica::context::Context;
use crate::replica::liveness::member_status::MemberStatus;
use crate::replica::liveness::roster::Roster;

/// An election after a hand-over takes one round trip and two syncs.
const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(new)]
pub(crate) struct Handover {
    context: Arc<Context>,
    roster: Arc<Roster>,
}

impl Handover {
    /// Hands over to any current voter. Returns once that card leads, or at once if this card is not
    /// the leader or no other can be.
    pub(crate) async fn hand_over(&self) {
        self.hand_over_to(|_| true).await;
    }

    /// Like `hand_over`, but only to a voter that `is_eligible`.
    pub(crate) async fn hand_over_to(&self, is_eligible: impl Fn(MemberId) -> bool) {
        timeout(HAND_OVER_TIMEOUT, self.try_hand_over(is_eligible)).await.ok();
    }

    async fn try_hand_over(&self, is_eligible: impl Fn(MemberId) -> bool) -> Option<()> {
        let node = self.context.raft_node().ok()?;
        let state = self.context.copy.state()?;
        let own_id = self.context.id();
        let status = |id| MemberStatus::of(id, &self.context, &self.roster, Duration::MAX);
        let voters =
            state.members().filter(|(id, _, votes)| *votes && *id != own_id && is_eligible(*id));
        let successor = voters
            .map(|(id, ..)| id)
            .find(|id| node.raft.is_leader() && status(*id) == MemberStatus::Current)?;
        node.raft.trigger().transfer_leader(successor).await.ok()?;
        // First this member steps down, leaving no leader, and then the successor is elected.
        node.wait_for_leader_change(Some(own_id)).await;
        node.wait_for_leader_change(None).await;
        Some(())
    }
}
