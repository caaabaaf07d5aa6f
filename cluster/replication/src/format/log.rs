//! The entries of the Raft log. openraft's own types change between its releases, so none of them
//! reaches a disk or a peer.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use enumd_config::{Address, Location};
use serde::{Deserialize, Serialize};

use super::{Format, Operation};
use crate::environment::now_ms;

/// Drawn at random when a process first joins, and again if it loses its log.
pub type MemberId = u64;

/// A process in the Raft group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub location: Location,
    pub address: Address,
}

/// An entry's id: its index in the log, and the leader that wrote it.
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

#[derive(Clone, Debug, Serialize, Deserialize, derive_more::Display)]
#[display("proposal {id:x}")]
pub struct Proposal {
    /// A proposal that is committed twice under one id takes effect once.
    pub id: u128,
    pub at_ms: u64,
    pub author: String,
    pub operation: Operation,
}

impl Proposal {
    pub fn new(id: u128, author: impl Into<String>, operation: Operation) -> Self {
        Self { id, at_ms: now_ms(), author: author.into(), operation }
    }
}

impl Position {
    /// Whether one leader wrote both entries, in one term.
    pub(crate) fn has_leader_of(self, other: Self) -> bool {
        (self.term, self.leader) == (other.term, other.leader)
    }
}

impl Entry {
    /// The first format that can hold it.
    pub(crate) fn first_format(&self) -> Format {
        match &self.payload {
            Payload::Proposal(proposal) => proposal.operation.first_format(),
            Payload::Blank | Payload::Membership(_) => Format::V1,
        }
    }

    pub(crate) fn is_heavy(&self) -> bool {
        matches!(&self.payload, Payload::Proposal(proposal) if proposal.operation.is_heavy())
    }
}

impl Membership {
    /// Whether the `chosen` are most of the voters: during a change, of both the old and the new.
    pub(crate) fn is_majority(&self, chosen: impl Fn(MemberId) -> bool) -> bool {
        let most = |all: &BTreeSet<_>| 2 * all.iter().filter(|id| chosen(**id)).count() > all.len();
        !self.voters.is_empty() && self.voters.iter().all(most)
    }

    pub(crate) fn votes(&self, id: MemberId) -> bool {
        self.voters.iter().any(|set| set.contains(&id))
    }
}

impl Applied {
    pub(crate) fn index(&self) -> u64 {
        self.last.map_or(0, |position| position.index)
    }
}
