//! The running Raft node, and the timers that watch it.

pub(super) mod election_timer;
pub(super) mod node;
mod stall_timer;
