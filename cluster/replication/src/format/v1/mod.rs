//! The types of format 1, as release 1.0 stores and sends them. None of them may change: bincode
//! has no field names, and that release refuses a value with a byte too many.

pub(super) mod files;
pub(super) mod log;
pub(super) mod peers;
pub(super) mod state;
pub(super) mod tables;
