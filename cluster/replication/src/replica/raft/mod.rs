//! The running Raft node, and the timers that watch it.

pub(super) mod node;
pub(super) mod timers;
