//! The same as `v1`, for what format 2 added.

pub(super) mod tables;
