//! Moving in from a DNS server: [`convert`] turns its zone into tables and numbers, and [`compare`] shows that
//! two servers give the same answers.
//!
//! This crate is internal to enumd. Its interface may change in any release.

pub mod compare;
pub mod convert;
mod zone;
