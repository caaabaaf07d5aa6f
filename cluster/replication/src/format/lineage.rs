//! Where a system comes from, and what cards of two systems tell each other of that. From format 3.

use enumd_config::{Address, Location};
use serde::{Deserialize, Serialize};

use super::log::{MemberId, Membership, Position};

/// A system's id, drawn when it is created, restored or taken over.
pub(crate) type SystemId = u128;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lineage {
    /// `None` in a backup.
    pub system: Option<SystemId>,
    /// The systems that this one descends from, the oldest first.
    pub ancestors: Vec<Ancestor>,
    /// Where each recent leader's entries begin, the oldest first. Two states that have one of these
    /// in common have the same log up to it.
    pub terms: Vec<TermStart>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ancestor {
    pub system: SystemId,
    pub left_by: Succession,
    /// The last level that it is known to have committed, of those that its successor has.
    pub level: u64,
    /// The last entry that its successor has.
    pub last: Option<Position>,
    /// When its successor began, in Unix milliseconds.
    pub left_at_ms: u64,
    /// Its members' peer addresses.
    pub peers: Vec<Address>,
    /// The cards that a takeover gave up.
    pub given_up: Vec<Location>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Succession {
    Takeover,
    Restore,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TermStart {
    pub position: Position,
    /// The level before that entry.
    pub level: u64,
    /// The id of the term's first proposal. A card whose folder was put back can lead one term twice.
    pub first_proposal: Option<u128>,
}

/// How a card introduces itself to one that may be of another system.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Descent {
    pub system: SystemId,
    /// As in [`Lineage`].
    pub ancestors: Vec<(SystemId, Succession)>,
    pub location: Location,
    pub address: Address,
    /// The card has heard that its system was taken over, and takes no part in it.
    pub is_superseded: bool,
}

/// What a takeover needs to know of a card that is left.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub location: Location,
    /// Its id, unless it waits to join or to be known at a new address.
    pub member: Option<MemberId>,
    /// The end of its log.
    pub last: Option<Position>,
    pub level: u64,
    pub in_touch: bool,
    /// Whether its data and its disk are sound, so that a system could start from it.
    pub can_lead: bool,
    /// The latest in its log.
    pub membership: Membership,
}

/// Tells a card to make a new system from its own data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TakeoverOrder {
    /// For the journal.
    pub(crate) author: String,
    pub(crate) given_up: Vec<Location>,
}
