//! The shapes that format 1 gave to types which have since changed. They are used only to read and
//! write that format, and none of them may change: bincode has no field names.

pub(super) mod reports;
pub(super) mod tables;
