//! Finds damaged or diverged data, and replaces it.

pub(super) mod audit;
pub(super) mod lost_changes;
pub(super) mod succession;
pub(super) mod supervisor;
pub(super) mod transfers;
