//! What cards send each other for reports and traces, in the shape of formats 1 and 2.
//!
//! These types are frozen: bincode is positional, and cards of different releases run together.

pub(crate) mod counts;
pub(crate) mod trace;
