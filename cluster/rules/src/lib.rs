//! The rules of ENUM on which cards and clients must agree.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod country;
mod portable;
mod posix;
pub mod regexp;

pub use country::country_code_length;
