//! Which other cards are alive, and where. None of this needs a leader or a majority.

pub(super) mod descent;
pub(super) mod discovery;
pub(super) mod member_status;
pub(super) mod roster;
