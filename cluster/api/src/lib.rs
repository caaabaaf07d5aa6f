//! The admin API's JSON types and error codes, and its typed client.
//!
//! The JSON is public. This crate is internal to enumd, and its interface may change in any release.

mod client;
mod text;
mod time;
mod transport;
mod types;
mod values;

pub use client::{Client, Download};
pub use time::*;
pub use transport::ClientError;
pub use types::*;
pub use values::{parse_prefix, parse_target};
