//! Checks of a feed as a whole, for the misreadings that no single row shows.

pub(super) mod blocks;
pub(super) mod edges;
pub(super) mod lengths;
pub(super) mod routes;
pub(super) mod suspicion;
