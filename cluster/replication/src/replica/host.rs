//! The interface between a replica and the card that runs it: settings in, states and events out.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use enumd_config::{Address, Location, SiteName};
use enumd_numbers::DatedChange;

use crate::format::{Format, Role};
use crate::state::State;
use crate::storage::Folder;

/// The card that runs a replica.
pub trait Host: Send + Sync + 'static {
    /// Has the card answer queries from `state`, or with SERVFAIL if it is not `usable`. No change
    /// in the state is acknowledged before this returns.
    fn publish(&self, state: &Arc<State>, location: Location, usable: bool);
    /// Tells the card that a condition has begun or ended, so that it can raise or clear an alarm.
    fn on_event(&self, event: Event);
    /// The answer to [`PeerQuery::Counts`].
    fn counts(&self) -> Vec<u8>;
    /// Serves [`PeerQuery::ResetPeak`].
    fn reset_peak(&self);
    /// The answer to [`PeerQuery::Trace`].
    fn trace(&self, question: &[u8]) -> Vec<u8>;
    /// Writes `changes` as a file that can be imported.
    fn write_feed(
        &self,
        changes: &mut dyn Iterator<Item = DatedChange>,
        out: &mut dyn io::Write,
    ) -> io::Result<()>;
}

/// What to do with an unused data folder. A folder that holds a card is always resumed.
#[derive(Clone, Debug)]
pub enum Start {
    /// Create a new system.
    Init,
    /// Join the system of the cards at these peer addresses.
    Join(Vec<Address>),
    /// Neither was asked for, so the folder must hold a card or a restored backup.
    Resume,
}

/// The settings that a replica starts with.
pub struct Setup {
    pub folder: Folder,
    pub start: Start,
    /// The format in which a new system starts.
    pub format: Format,
    pub location: Option<Location>,
    /// Where other cards call this one.
    pub advertised: Address,
    /// `--moved`: the operator confirms that no process runs from this folder at its old address.
    pub moved: bool,
    /// The `dns` setting. It is applied again if the card has moved and lost a connection's
    /// address.
    pub dns: Vec<Address>,
    pub site: Option<SiteName>,
    /// Entered in the tables as open connections at the first start.
    pub listeners: Vec<SocketAddr>,
    /// Entered in the tables if the card would otherwise have no connection.
    pub default_listener: Option<SocketAddr>,
}

/// Why a replica cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StopReason {
    #[error(
        "this card was deleted, or another process took its location; to use it again, copy out any lost-* files, empty its data folder and start it with --join"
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

/// Why this card cannot serve a request now. A write that fails this way may still take effect.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Unavailable {
    #[error("no majority of the voting cards can be reached; `enumd status` shows which are down")]
    NoMajority,
    #[error("this card is still loading its data; ask another card, or wait")]
    Loading,
    #[error("this card cannot write to its disk, so it takes no changes until it can: {0}")]
    Storage(String),
}

/// How a local copy that is out of date is being brought up to date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    CatchingUp,
    ReloadNeeded,
    Reloading,
}

/// Why the local copy cannot be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integrity {
    /// The copy fails its own checksum.
    Corrupt,
    /// Other cards have another digest at the same level.
    Differs,
}

/// Why the state could not be read from disk or pulled from a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadFault {
    Missing,
    Unreadable,
    Checksum,
    TimedOut,
}

/// A condition that has begun or, with `None`, ended. The same event may be reported repeatedly.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Progress(Option<Progress>),
    Integrity(Option<Integrity>),
    LoadFault(Option<LoadFault>),
    /// Another process, at this address, runs under this member's id.
    Duplicate(Option<Address>),
    /// A card of another system called.
    ForeignCard(IpAddr),
    /// These cards belong to another live system that has the same descent as this one.
    RivalSystem(Option<String>),
    /// This card has saved changes that its system lacks, as the text says, and nobody has
    /// acknowledged that yet.
    LostChanges(Option<String>),
}

/// Why a running card cannot make a change durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stall {
    /// A write or a sync has not returned.
    Disk,
    /// The card is the leader, and its heartbeats reach a majority but its log entries do not.
    Appends,
}

#[derive(Clone, Debug, Default)]
pub struct ReplicaHealth {
    pub role: Role,
    pub term: u64,
    /// `None` unless `in_touch`.
    pub leader: Option<Location>,
    /// Whether this card can take part in a change: it has not stalled, and it has recently heard
    /// from a working leader or, as the leader, from a majority.
    pub in_touch: bool,
    pub storage_failure: Option<String>,
    pub stall: Option<Stall>,
}
