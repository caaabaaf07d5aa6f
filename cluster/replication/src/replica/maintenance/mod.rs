//! Periodic background work.

pub(super) mod member;
