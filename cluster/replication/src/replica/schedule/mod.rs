//! The time that the voters agree on, and the scheduled changes that fall due by it.

pub(super) mod clocks;
pub(super) mod preparer;
pub(super) mod scheduler;
