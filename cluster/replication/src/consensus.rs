//! Between our values and openraft's.

use std::sync::Arc;

use enumd_config::Location;
use enumd_config::settings::Settings;
use openraft::alias::{EntryOf, LogIdOf, SnapshotMetaOf, StoredMembershipOf, VoteOf};
use openraft::impls::leader_id_adv::LeaderId;
use openraft::{EntryPayload, LogId, SnapshotMeta, StoredMembership};

use crate::environment::RaftRuntime;
use crate::format::{
    Applied, Entry, Member, MemberId, Membership, Payload, Position, Proposal, ProposalResult, Vote,
};

/// Only openraft's storage suite makes a member from nothing.
impl Default for Member {
    fn default() -> Self {
        Self { location: Location::FIRST, address: Settings::default().peer_address() }
    }
}

openraft::declare_raft_types!(
    pub(crate) Types: D = Arc<Proposal>, R = Option<ProposalResult>, NodeId = MemberId, Node = Member,
    AsyncRuntime = RaftRuntime
);

impl From<LogIdOf<Types>> for Position {
    fn from(id: LogIdOf<Types>) -> Self {
        Self { term: id.leader_id.term, leader: id.leader_id.node_id, index: id.index }
    }
}

impl From<Position> for LogIdOf<Types> {
    fn from(position: Position) -> Self {
        LogId::new(LeaderId { term: position.term, node_id: position.leader }, position.index)
    }
}

impl From<VoteOf<Types>> for Vote {
    fn from(vote: VoteOf<Types>) -> Self {
        Self { term: vote.leader_id.term, candidate: vote.leader_id.node_id, won: vote.committed }
    }
}

impl From<Vote> for VoteOf<Types> {
    fn from(vote: Vote) -> Self {
        let leader_id = LeaderId { term: vote.term, node_id: vote.candidate };
        openraft::Vote { leader_id, committed: vote.won }
    }
}

impl From<&openraft::Membership<MemberId, Member>> for Membership {
    fn from(membership: &openraft::Membership<MemberId, Member>) -> Self {
        let members = membership.nodes().map(|(id, member)| (*id, member.clone())).collect();
        Self { voters: membership.get_joint_config().clone(), members }
    }
}

impl From<Membership> for openraft::Membership<MemberId, Member> {
    fn from(membership: Membership) -> Self {
        // Only the empty membership, before any entry, is invalid.
        openraft::Membership::new(membership.voters, membership.members).unwrap_or_default()
    }
}

impl From<EntryOf<Types>> for Entry {
    fn from(entry: EntryOf<Types>) -> Self {
        let payload = match entry.payload {
            EntryPayload::Blank => Payload::Blank,
            EntryPayload::Normal(proposal) => Payload::Proposal(proposal),
            EntryPayload::Membership(membership) => Payload::Membership((&membership).into()),
        };
        Self { position: entry.log_id.into(), payload }
    }
}

impl From<Entry> for EntryOf<Types> {
    fn from(entry: Entry) -> Self {
        let payload = match entry.payload {
            Payload::Blank => EntryPayload::Blank,
            Payload::Proposal(proposal) => EntryPayload::Normal(proposal),
            Payload::Membership(membership) => EntryPayload::Membership(membership.into()),
        };
        Self { log_id: entry.position.into(), payload }
    }
}

impl Applied {
    pub(crate) fn membership(&self) -> StoredMembershipOf<Types> {
        let set_at = self.membership_set_at.map(Into::into);
        StoredMembership::new(set_at, Membership::clone(&self.membership).into())
    }

    pub(crate) fn meta(&self) -> SnapshotMetaOf<Types> {
        SnapshotMeta { last_log_id: self.last.map(Into::into), last_membership: self.membership() }
    }
}
