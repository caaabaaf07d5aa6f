//! The binary from end to end: real card processes, on loopback addresses of each test's own.

mod backup;
mod cards;
mod commands;
mod demo;
mod feeds;
mod healing;
mod hosts;
mod prefixes;
mod recipes;
mod replication;
mod starting;
#[path = "../support/mod.rs"]
mod support;
mod traffic;
