//! The rules of ENUM on which cards, feeds and clients must agree.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod country;
#[cfg(feature = "plans")]
pub mod plan;
mod portable;
mod posix;
pub mod regexp;

pub use country::country_code_length;
