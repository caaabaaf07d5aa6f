//! What the driver needs of the system: over HTTP for the command line, and directly on a card.

use enumd_config::{Finding, Time};
use enumd_numbers::{Change, Chunk, Impact, Record, Target, Timed};

use crate::ReplacedRow;

/// Each call blocks until the cards have answered.
pub trait Cards: Send + Sync + 'static {
    type Error: Send + 'static;

    /// The system's time, in Unix milliseconds.
    fn now_ms(&self) -> Result<u64, Self::Error>;
    /// The record of exactly this target.
    fn stored(&self, target: Target) -> Result<Option<Record>, Self::Error>;
    /// Returns the load's id.
    fn begin_load(&self, name: &str) -> Result<u128, Self::Error>;
    /// Fails only if the load has been ended. `has_advanced` is false while it waits for its input.
    fn keep_load(&self, load: u128, has_advanced: bool) -> Result<(), Self::Error>;
    /// If the cards cannot be told, the leader ends the load by itself.
    fn abandon_load(&self, load: u128);
    fn stage(&self, load: u128, sequence: u64, chunk: Chunk) -> Result<(), Self::Error>;
    /// `first` is how many such rows were staged before.
    fn stage_timed(&self, load: u128, first: u64, rows: &[Timed]) -> Result<(), Self::Error>;
    /// `None` from a release that has no review.
    fn review(&self, load: u128, facts: FileFacts) -> Result<Option<Review>, Self::Error>;
    /// `None` from a release that has no preview.
    fn preview(&self, load: u128, replace: bool) -> Result<Option<ExpectedImpact>, Self::Error>;
}

/// What a load or a batch would do, if it were committed now.
pub struct ExpectedImpact {
    pub impact: Impact,
    /// Whether the option `rncontext` is on, so that routing numbers may be national.
    pub national_rns: bool,
    /// How many pending changes have the same target as one of its rows.
    pub pending: u64,
    /// How many of its rows are hidden by the layers that win over its own.
    pub hidden: u64,
}

/// What the reader of a file knows beside its rows.
pub struct FileFacts {
    pub replace: bool,
    /// When it takes effect, if not at once.
    pub at: Option<Time>,
    /// The earliest date of its rows that are in force.
    pub earliest_ms: Option<u64>,
    /// Its rows whose end has passed.
    pub ended: Vec<Change>,
}

/// How a load compares with the past, and with what is pending.
#[derive(Default)]
pub struct Review {
    pub warnings: Vec<Finding>,
    /// The rows that it would change, and whose data is more recent than its earliest date.
    pub replaced: Vec<ReplacedRow>,
    /// How many of its rows yield to a change that was made since it was opened.
    pub superseded: u64,
}
