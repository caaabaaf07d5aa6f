//! A load generator that is cheap enough to saturate a card from one core.

mod dataset;
mod generator;
mod report;
mod source;
mod tracker;
mod wire;

use std::net::SocketAddr;
use std::time::Duration;

pub use dataset::Dataset;
pub use generator::run;
pub use report::Report;
pub use wire::{is_correct_answer, query};

/// A query that has no reply after this long is lost.
pub const LOSS_TIMEOUT: Duration = Duration::from_secs(1);

/// The load to send.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub server: SocketAddr,
    /// The numbers that the server holds.
    pub dataset: Dataset,
    /// The percentage of queries that ask for one of those numbers.
    pub ported_percent: u8,
    pub source_ports: usize,
    /// Queries a second. Without a rate, each reply makes room for the next query.
    pub rate: Option<u32>,
    pub duration: Duration,
    /// Whether queries carry EDNS with a client cookie.
    pub cookie: bool,
    /// Whether queries that are ready together leave as segments of one send, which a server may receive as one.
    pub segments: bool,
}

/// Checks a run's answers, and follows its progress.
pub trait Watcher {
    /// One answer in this many is checked. Decoding them all would slow the generator.
    const CHECK_EVERY: u64 = 64;

    /// Whether `reply` is right for the number with this serial.
    fn accepts(&mut self, dataset: Dataset, serial: u64, reply: &[u8]) -> bool {
        is_correct_answer(dataset, serial, reply)
    }

    /// Called ten times a second. False stops the sending.
    fn should_continue(&mut self, _so_far: &Report) -> bool {
        true
    }
}

/// The default watcher: it checks a sample against the dataset, and never stops the run.
impl Watcher for () {}
