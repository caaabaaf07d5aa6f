//! Counts. Each packet has exactly one [`Disposition`], so the registers of dispositions add up.

mod collection;
mod counters;
mod files;
mod registers;

pub(crate) use collection::{CardCounts, Collection};
pub(crate) use counters::{
    Counters, Counts, DELAY_BOUNDS_MICROS, Disposition, DispositionCounters, DispositionCounts,
    Note, Tally,
};
pub(crate) use files::write_on_schedule;
pub(crate) use registers::{ACL_REGISTERS, Metric, REGISTERS, Register};
