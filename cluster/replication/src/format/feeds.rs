//! How each feed is doing, as format 2 stores it. Times are in Unix milliseconds.

use serde::{Deserialize, Serialize};

/// What the program that follows a feed says every few seconds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FeedReport {
    pub feed: String,
    /// The feed is quiet after this long without a file. `None` if it is never taken for quiet.
    pub quiet_after_s: Option<u32>,
    pub outcome: FeedOutcome,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum FeedOutcome {
    /// The program runs, and has not yet reached the end of its folder. An earlier failure is not cleared.
    Working,
    CaughtUp,
    Failed(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FeedWatch {
    /// When its last file was applied or, before the first, when the watch began.
    pub changed_at_ms: u64,
    pub quiet_after_s: Option<u32>,
    /// `None` for a feed whose sender gives no reports.
    pub heard_at_ms: Option<u64>,
    /// The error's time and text.
    pub last_error: Option<(u64, String)>,
    /// Whether the last error still holds the feed up.
    pub is_failing: bool,
}
