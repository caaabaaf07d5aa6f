//! EAGLE's registers, summed over cards, and the scheduled reports.

mod collection;
mod files;
mod printing;
mod registers;

pub(crate) use collection::{CardCounts, Collection};
pub(crate) use files::write_on_schedule;
pub(crate) use printing::print;
pub(crate) use registers::{ACL_REGISTERS, Metric, REGISTERS, Register};
