//! Parses the text of a cell: numbers, entity ids and dates.

pub(super) mod dates;
pub(super) mod dialling;
mod ranges;
pub(super) mod spelling;
