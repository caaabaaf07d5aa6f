//! Serves the requests of other cards.

pub(super) mod handler;
pub(super) mod raft;
