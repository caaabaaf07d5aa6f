//! Checks of a feed as a whole, for the misreadings that no single row shows.

pub(super) mod blocks;
pub(crate) mod counts;
pub(super) mod header_hint;
pub(super) mod header_trailer;
pub(super) mod plans;
pub(super) mod routes;
