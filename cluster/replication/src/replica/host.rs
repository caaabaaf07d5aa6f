//! What a replica is given by the card round it, and what it tells that card.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use enumd_config::{Address, Location, SiteName};
use enumd_net::tls::Security;

use crate::format::Role;
use crate::state::State;
use crate::storage::Folder;

/// The card round a replica.
pub trait Host: Send + Sync + 'static {
    /// Answer from this state from now on, or with SERVFAIL if it is not `usable`.
    /// No change in it is acknowledged before this returns.
    fn publish(&self, state: &Arc<State>, location: Location, usable: bool);
    fn notice(&self, event: Event);
    /// The answer to [`PeerQuery::Counts`].
    fn counts(&self) -> Vec<u8>;
    fn reset_peak(&self);
    /// The answer to [`PeerQuery::Trace`].
    fn trace(&self, question: &[u8]) -> Vec<u8>;
}

/// What to do with an unused data folder. A used one is simply resumed.
#[derive(Clone, Debug)]
pub enum Start {
    Init,
    Join(Vec<Address>),
    Resume,
}

pub struct Setup {
    pub folder: Folder,
    pub start: Start,
    pub location: Option<Location>,
    /// Where other cards call this one.
    pub advertised: Address,
    /// The operator's word that no process runs from this folder at its old address.
    pub moved: bool,
    /// The `dns` setting, which counts again if the host has new addresses.
    pub dns: Vec<Address>,
    pub site: Option<SiteName>,
    /// Entered as open connections at the first start.
    pub listeners: Vec<SocketAddr>,
    /// Entered if the card would have no connection otherwise.
    pub default_listener: Option<SocketAddr>,
    pub security: Arc<Security>,
}

/// Why a replica cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StopReason {
    #[error(
        "this card was deleted, or another process took its location; to use it again, empty its data folder and start it with --join"
    )]
    Removed,
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unreachable(String),
}

pub(super) fn refused(cause: impl ToString) -> StopReason {
    StopReason::Refused(cause.to_string())
}

/// Why this card cannot serve a request now. A write that ends so may still take effect.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Unavailable {
    #[error("no majority of the voting cards can be reached; `enumd status` shows which are down")]
    NoMajority,
    #[error("this card is still loading its data; ask another card, or wait")]
    Loading,
    #[error("this card cannot write to its disk, so it takes no changes until it can: {0}")]
    Storage(String),
}

/// How the copy is getting current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    CatchingUp,
    ReloadNeeded,
    Reloading,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integrity {
    /// The copy fails its own checksum.
    Corrupt,
    /// Other cards have another digest at the same level.
    Differs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadFault {
    Missing,
    Unreadable,
    Checksum,
    TimedOut,
}

/// A condition, or with `None` its end. The same one may be told again and again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Progress(Option<Progress>),
    Integrity(Option<Integrity>),
    LoadFault(Option<LoadFault>),
    /// Another process, at this address, takes itself for this member.
    Duplicate(Option<Address>),
    /// A card of another system called.
    ForeignCard(IpAddr),
}

/// Why a card that is up cannot get a change onto a disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stall {
    /// A write or a sync has not returned.
    Disk,
    /// It leads, and its heartbeats reach a majority while its entries do not.
    Appends,
}

#[derive(Clone, Debug, Default)]
pub struct ReplicaHealth {
    pub role: Role,
    pub term: u64,
    /// Nothing while this card is out of touch with a majority.
    pub leader: Option<Location>,
    pub in_touch: bool,
    pub storage_failure: Option<String>,
    pub stall: Option<Stall>,
}
