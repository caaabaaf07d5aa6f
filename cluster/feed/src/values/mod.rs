//! From a cell to a number, an entity or a name.

pub(super) mod dates;
pub(super) mod dialling;
pub(super) mod operators;
mod ranges;
pub(super) mod spelling;
pub(super) mod text;
