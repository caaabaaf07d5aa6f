//! Periodic background work.

pub(super) mod compaction;
pub(super) mod leader;
pub(super) mod member;
