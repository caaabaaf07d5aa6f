//! Who leads: elections, and handing the leadership over.

pub(super) mod leadership;
pub(super) mod voting;
