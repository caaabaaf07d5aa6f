//! EAGLE's registers, summed over cards, and the scheduled reports.

mod files;
mod printing;
mod registers;
mod system_counts;

pub(crate) use files::write_on_schedule;
pub(crate) use printing::print;
pub(crate) use registers::{ACL_REGISTERS, Metric, REGISTERS, Register};
pub(crate) use system_counts::SystemCounts;
