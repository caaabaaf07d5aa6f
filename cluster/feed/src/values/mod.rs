//! Parses the text of a cell: numbers, entity ids and dates.

pub(super) mod dates;
pub(super) mod number_parser;
mod ranges;
pub(super) mod spelling;
