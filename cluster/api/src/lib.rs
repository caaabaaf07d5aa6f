//! The admin API's JSON types and error codes, and its typed client.
//!
//! The JSON is public. This crate is internal to enumd, and its interface may change in any release.

mod client;
mod convert;
mod parse;
pub mod schemas;
mod text;
mod transport;
mod types;

pub use client::{Client, Download};
pub use parse::{parse_network, parse_prefix, parse_target};
pub use text::{in_layer, layer_listing, short_duration};
pub use transport::ClientError;
pub use types::*;
