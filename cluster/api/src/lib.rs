//! The admin API's JSON types and error codes, and its typed client.
//!
//! The JSON is public. This crate is internal to enumd, and its interface may change in any release.

mod client;
mod feeds;
pub mod schemas;
mod text;
mod time;
mod trace;
mod transport;
mod types;
mod users;
mod values;

pub use client::{Client, Download};
pub use feeds::*;
pub use text::short_duration;
pub use time::*;
pub use trace::*;
pub use transport::ClientError;
pub use types::*;
pub use users::*;
pub use values::{parse_network, parse_prefix, parse_target};
