//! Tests against real peers. Run them with `cargo test --test peers -- --ignored`.

mod cards;
mod chromium;
mod clocks;
mod console;
mod console_changes;
mod daemon;
mod deploy;
mod dig;
mod host;
mod infrastructure;
mod kamailio;
mod knot;
mod manual;
mod migration;
mod namespace;
mod openapi;
mod package;
mod priority;
mod prometheus;
mod resolver;
mod rfc8906;
mod setups;
mod standard_dialect;
#[path = "../support/mod.rs"]
mod support;
mod traffic;
mod watchdog;
