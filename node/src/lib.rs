//! The process of a card: it answers queries, watches itself and serves the admin API.
//!
//! This crate is internal to enumd. Its interface may change in any release.

// Each module imports only those before it in this order, which `tests/layers.rs` enforces:
// counters, routing, query, dns, served, alarms, congestion, lane, listeners, health, auth, provisioning,
// reports, admin, daemon.
mod admin;
mod alarms;
mod auth;
mod congestion;
mod counters;
mod daemon;
pub mod dns;
mod health;
mod lane;
mod listeners;
mod provisioning;
mod query;
mod reports;
mod routing;
mod served;

pub use auth::{SecretError, check_secrets, new_secret};
pub use daemon::{ServeError, serve};
pub use query::Transport;
pub use reports::{status_text, unreachable_status};
pub use served::ServedData;
