//! The values in the messages between cards.

use std::net::SocketAddr;

use enumd_config::{Address, Location};
use serde::{Deserialize, Serialize};

use super::log::MemberId;

/// The first message on a connection.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Greeting {
    /// The system's id. With `None`, the caller may only ask to join, or introduce itself.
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

/// The result of one card's audit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Audit {
    /// `None` if the card is not at or just past the level that was asked.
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
    /// The card's process is ending.
    pub(crate) leaving: bool,
    /// Whether the card is in contact with a leader that has a majority.
    pub in_touch: bool,
    pub role: Role,
    pub level: u64,
    pub digest: u64,
    pub changed_at_ms: u64,
    pub numbers: u64,
    pub blocks: u64,
    /// The card's state, connections and alarms, encoded by the `Host`.
    #[serde(with = "serde_bytes")]
    pub report: Vec<u8>,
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
