//! Starts real card processes on loopback, injects faults, and checks the promises of
//! docs/chaos.md.
//!
//! A [`Scenario`] injects faults while clients query and port numbers. All that they do and see
//! goes into a history, and the verdict is a pure function of that. Cards are black boxes: this
//! crate knows their command line, their ports and their folder, and links none of their logic.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod check;
mod faults;
mod figures;
pub mod history;
mod launch;
pub mod loadgen;
mod report;
mod scenarios;
mod verdict;
mod workload;

pub use check::{agreement, violations};
pub use launch::{Api, Cluster, Link, Process, Reply, Signal, VOTERS, wait_for};
pub use report::report;
pub use scenarios::{SCENARIOS, Scenario, Settings};
pub use verdict::Verdict;
