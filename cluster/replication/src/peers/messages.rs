//! What cards say to each other. A change to these types needs a new format version.

use std::net::SocketAddr;
use std::sync::Arc;

use enumd_config::{Address, Location};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::consensus::{Entry, MemberId, Position, Vote};
use crate::state::{Proposal, ProposalResult};

/// The first message on a connection.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Greeting {
    /// Nothing from a card that is of no system yet. It may only ask to join.
    pub cluster: Option<u128>,
    /// The member that the caller means to reach, if that matters.
    pub to: Option<MemberId>,
    pub proof: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub(crate) enum HandshakeError {
    #[error(
        "the two cards have different cluster keys or certificate authorities; give each the system's"
    )]
    OtherKey,
    #[error("the two cards belong to different systems")]
    OtherSystem,
    #[error("another member runs at this address now")]
    OtherMember,
    #[error("the card there is not in a system yet")]
    NoSystem,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Default)]
pub enum Role {
    Leader,
    Follower,
    Candidate,
    Learner,
    /// It has not joined yet, is reloading, or its disk has failed.
    #[default]
    Stopped,
}

/// What one card found.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Audit {
    /// Nothing, if the card is not at or just past the level that was asked.
    pub digest: Option<u64>,
    /// Whether its memory and its snapshot file passed their checksums.
    pub sound: bool,
}

/// A card's sign of life. Liveness goes directly between cards, so it is known without a majority.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    pub(crate) id: MemberId,
    pub(crate) joined_at: u64,
    pub(crate) applied: u64,
    /// Whether it is loaded, and has no reason to doubt its copy.
    pub(crate) usable: bool,
    /// Its process is ending.
    pub(crate) leaving: bool,
    pub in_touch: bool,
    pub role: Role,
    pub level: u64,
    pub digest: u64,
    pub changed_at_ms: u64,
    pub numbers: u64,
    pub blocks: u64,
    /// What the card's host wants others to know.
    #[serde(with = "serde_bytes")]
    pub report: Vec<u8>,
}

/// What `Request::Ask` carries. A card gives an empty answer to one that it does not know.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum PeerQuery {
    Counts,
    ResetPeak,
}

/// A process that asks to be a member.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Admission {
    pub id: MemberId,
    pub location: Option<Location>,
    pub address: Address,
    /// False for a member that comes back: if its card is gone, it was deleted.
    pub first_start: bool,
    pub listeners: Vec<SocketAddr>,
    /// Used if the card would have no connection otherwise.
    pub default_listener: Option<SocketAddr>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Admitted {
    pub cluster: u128,
    pub location: Location,
    pub index: u64,
    pub peers: Vec<Address>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Append {
        vote: Vote,
        previous: Option<Position>,
        entries: Vec<Entry>,
        committed: Option<Position>,
    },
    Vote {
        pre_vote: bool,
        vote: Vote,
        last: Option<Position>,
        handed_over: bool,
    },
    HandOver {
        vote: Vote,
        to: MemberId,
        last: Option<Position>,
    },
    /// The leader's log does not reach back far enough: pull a state of at least this index from it.
    Offer {
        vote: Vote,
        index: u64,
        from: Address,
    },
    /// The next piece of the callee's state. The first on a connection starts the stream.
    Pull,
    Heartbeat(Heartbeat),
    Write(Arc<Proposal>),
    ReadIndex,
    /// Any card passes this on to the leader as `Admit`.
    Join(Admission),
    Admit(Admission),
    Audit {
        level: u64,
    },
    Reload,
    /// From the leader: the callee has lost entries that it acknowledged, and must take a new id.
    Rejoin,
    /// For the callee's host.
    Ask(ByteBuf),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Appended,
    AppendedUpTo(Option<Position>),
    Conflict,
    Outvoted(Vote),
    Voted {
        vote: Vote,
        granted: bool,
        last: Option<Position>,
    },
    Installed(Vote),
    /// Empty at the end.
    Piece(ByteBuf),
    Heartbeat(Heartbeat),
    /// The caller is no longer a member.
    Removed,
    Written {
        index: u64,
        outcome: ProposalResult,
    },
    Index(u64),
    Admitted(Admitted),
    Audited(Audit),
    Answer(ByteBuf),
    Done,
    /// It will never succeed.
    Refused(String),
    /// It may succeed later, or at another card.
    Later(String),
}

impl Reply {
    pub(crate) fn later(cause: impl ToString) -> Self {
        Self::Later(cause.to_string())
    }

    /// Why this is not the reply that was wanted.
    pub(crate) fn into_cause(self) -> String {
        match self {
            Self::Refused(cause) | Self::Later(cause) => cause,
            _ => "the peer's reply does not fit the request".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::codec::{decode, encode};
    use crate::state::tests::{System, port};

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 4000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn an_altered_frame_is_refused_or_leaves_the_state_sound(changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
            let mut system = System::default();
            let entries = vec![system.entry(port(12025550101, Some("12"))), system.entry(system.edit("ent-enum-acl:ipaddr=10.*.*.*"))];
            let vote = Vote { term: 1, candidate: 1, won: true };
            let mut bytes = encode(&Request::Append { vote, previous: None, entries, committed: None });
            changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
            if let Ok(Request::Append { entries, .. }) = decode(&bytes) {
                entries.iter().for_each(|entry| drop(system.state.apply(entry)));
                prop_assert!(system.state.verify());
            }
        }
    }
}
