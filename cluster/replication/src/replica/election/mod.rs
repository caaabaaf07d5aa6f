//! Who leads: elections, and handing the leadership over.

pub(super) mod handover;
pub(super) mod voting;
