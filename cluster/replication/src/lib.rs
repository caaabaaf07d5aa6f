//! The replicated state of a system: Raft, its storage and the peer transport.
//!
//! A [`Replica`] keeps one card's copy of the [`State`] in step with the others', and hands each
//! new state to its [`Host`].
//!
//! This crate is internal to enumd. Its interface may change in any release.

pub mod backup;
pub mod codec;
mod consensus;
#[cfg(fuzzing)]
pub mod fuzz;
mod peers;
mod replica;
mod state;
mod storage;

pub use consensus::{Member, MemberId};
pub use peers::{Audit, Heartbeat, PeerQuery, Role};
pub use replica::{
    Auditor, Event, Host, Integrity, LoadFault, Peer, Progress, Replica, ReplicaHealth, Roster,
    Setup, Start, StopReason, Unavailable, Writes,
};
pub use state::{
    Feed, FeedStep, Finish, JournalEntry, Load, MAX_PORTS, Operation, Proposal, ProposalResult,
    Receipt, Refusal, State,
};
pub use storage::{Folder, FolderError, is_table_store_thread};
