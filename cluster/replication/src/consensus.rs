//! Raft's values as we store and send them, and their openraft forms.
//!
//! openraft's own types change between its releases, so none of them reaches a disk or a peer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use enumd_config::settings::Settings;
use enumd_config::{Address, Location};
use openraft::alias::{EntryOf, LogIdOf, SnapshotMetaOf, StoredMembershipOf, VoteOf};
use openraft::impls::leader_id_adv::LeaderId;
use openraft::{EntryPayload, LogId, SnapshotMeta, StoredMembership};
use serde::{Deserialize, Serialize};

use crate::state::{Proposal, ProposalResult};

/// Drawn at random when a process first joins, and again if it loses its log.
pub type MemberId = u64;

/// A process in the Raft group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub location: Location,
    pub address: Address,
}

/// Only openraft's storage suite makes a member from nothing.
impl Default for Member {
    fn default() -> Self {
        Self { location: Location::FIRST, address: Settings::default().peer_address() }
    }
}

openraft::declare_raft_types!(
    pub(crate) Types: D = Arc<Proposal>, R = Option<ProposalResult>, NodeId = MemberId, Node = Member
);

/// The place of an entry in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Position {
    pub term: u64,
    pub leader: MemberId,
    pub index: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Vote {
    pub term: u64,
    pub candidate: MemberId,
    pub won: bool,
}

/// The members, and which of them vote: one set, or two while the voters change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Membership {
    pub voters: Vec<BTreeSet<MemberId>>,
    pub members: BTreeMap<MemberId, Member>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Payload {
    Blank,
    Proposal(Arc<Proposal>),
    Membership(Membership),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub position: Position,
    pub payload: Payload,
}

/// How far a state has followed the log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Applied {
    pub last: Option<Position>,
    pub membership: Arc<Membership>,
    pub membership_set_at: Option<Position>,
}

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

impl Entry {
    pub(crate) fn is_heavy(&self) -> bool {
        matches!(&self.payload, Payload::Proposal(proposal) if proposal.operation.is_heavy())
    }
}

impl Membership {
    pub(crate) fn votes(&self, id: MemberId) -> bool {
        self.voters.iter().any(|set| set.contains(&id))
    }
}

impl Applied {
    pub(crate) fn index(&self) -> u64 {
        self.last.map_or(0, |position| position.index)
    }

    pub(crate) fn membership(&self) -> StoredMembershipOf<Types> {
        let set_at = self.membership_set_at.map(Into::into);
        StoredMembership::new(set_at, Membership::clone(&self.membership).into())
    }

    pub(crate) fn meta(&self) -> SnapshotMetaOf<Types> {
        SnapshotMeta { last_log_id: self.last.map(Into::into), last_membership: self.membership() }
    }
}
