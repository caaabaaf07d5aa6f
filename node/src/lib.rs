//! The process of a card: it answers queries, watches itself and serves the admin API.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod admin;
mod alarms;
mod card;
mod congestion;
mod connections;
mod counters;
pub mod dns;
mod lane;
mod local;
mod measurements;
mod monitor;
mod prometheus;
mod reports;
mod routing;
mod secrets;
mod serve;
mod status;
mod status_text;
mod tcp;
mod temperature;

pub use secrets::{SecretError, check_secrets, new_secret};
pub use serve::{ServeError, serve};
pub use status_text::{status_text, unreachable_status};
