//! Who is a member, which members vote, and which format they have in common.

pub(super) mod changes;
pub(super) mod joining;
pub(super) mod relocation;
pub(super) mod sites;
pub(super) mod takeover;
pub(super) mod upgrade;
pub(super) mod voters;
