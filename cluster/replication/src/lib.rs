//! The replicated state of a system: Raft, its storage and the peer transport.
//!
//! A [`Replica`] keeps one card's copy of the [`State`] in step with the others', and hands each
//! new state to its [`Host`].
//!
//! This crate is internal to enumd. Its interface may change in any release.

pub mod backup;
mod consensus;
mod environment;
mod format;
#[cfg(fuzzing)]
pub mod fuzz;
mod peers;
mod replica;
#[cfg(test)]
mod simulation;
mod state;
mod storage;

pub use format::*;
pub use replica::{
    Auditor, Clocks, Event, Host, Integrity, LOCK_LEASE, LoadFault, Peer, Preparer, Progress,
    Releases, Replica, ReplicaHealth, Roster, Setup, Skew, Stall, Start, StopReason, Takeover,
    TakeoverError, TakeoverPlan, Unavailable, Upgrade, UpgradeOutcome, Writes, site_warning,
};
pub use state::{Layer, LayerChange, MIN_PREPARED_ROWS, State, USUAL_QUIET_AFTER_S};
pub use storage::{Folder, FolderError, is_table_store_thread};
