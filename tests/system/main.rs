//! The binary from end to end: real card processes, on loopback addresses of each test's own.

mod answers;
mod backup;
mod cards;
mod commands;
mod demo;
mod feed_alarms;
mod feeds;
mod findings;
mod following;
mod history;
mod hosts;
mod layers;
mod migration;
mod overlaps;
mod pdbi;
mod prefixes;
mod recipes;
mod recovery;
mod replication;
mod safeguards;
mod schedules;
mod startup;
#[path = "../support/mod.rs"]
mod support;
mod systemd;
mod takeover;
mod tracing;
mod traffic;
mod typed;
mod uploads;
