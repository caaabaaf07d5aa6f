//! The binary from end to end: real card processes, on loopback addresses of each test's own.

mod answers;
mod backup;
mod cards;
mod commands;
mod demo;
mod feeds;
mod following;
mod harm;
mod healing;
mod history;
mod hosts;
mod migration;
mod pdbi;
mod prefixes;
mod recipes;
mod replication;
mod schedules;
mod starting;
#[path = "../support/mod.rs"]
mod support;
mod systemd;
mod tracing;
mod traffic;
mod uploads;
