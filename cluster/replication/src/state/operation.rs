//! What the log carries, and what comes of it.

use enumd_config::tables::{Edit, Tables};
use enumd_numbers::{Change, Chunk, Summary, Target};
use enumd_sys::now_ms;
use serde::{Deserialize, Serialize};

use super::{FeedStep, State};

/// Changes in one log entry. More go in a load, which is cut into chunks.
pub const MAX_PORTS: usize = 100_000;

#[derive(Clone, Debug, Serialize, Deserialize, derive_more::Display)]
#[display("proposal {id:x}")]
pub struct Proposal {
    /// A proposal that is committed twice under one id takes effect once.
    pub id: u128,
    pub at_ms: u64,
    pub author: String,
    pub operation: Operation,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Operation {
    /// Rows, not commands: the rules are checked once, by the card that takes the script, so a
    /// release with other rules still replays the log to the same tables.
    Edit {
        tables_version: u64,
        edits: Vec<Edit>,
        description: String,
    },
    Port {
        changes: Vec<Change>,
        feed: Option<FeedStep>,
    },
    /// Unlike a deletion among ports, this is refused where there is no such row.
    Delete(Target),
    /// The load is known by this proposal's id.
    BeginLoad {
        description: String,
    },
    Chunk {
        load: u128,
        sequence: u64,
        chunk: Chunk,
    },
    /// The load's client is alive, and still reading its file.
    KeepLoad(u128),
    FinishLoad(Finish),
    AbandonLoad(u128),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finish {
    pub load: u128,
    pub chunks: u64,
    pub replace: bool,
    pub force: bool,
    pub dry_run: bool,
    pub feed: Option<FeedStep>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Receipt {
    pub level: u64,
    pub summary: Summary,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("the tables changed while the script was being checked; run it again")]
    Stale,
    #[error("the database has no row for {0}")]
    NotFound(Target),
    #[error(
        "a load is under way ({0}); wait for it, or stop its client and it ends within 10 seconds"
    )]
    Busy(String),
    #[error(
        "the load was ended, as happens when its client is silent for 10 seconds; nothing changed, so run it again"
    )]
    NoLoad,
    #[error("the load is not whole: {0}; nothing changed, so run it again")]
    BadLoad(String),
    #[error(
        "the replacement would drop over 10%, as a cut-off file would: {} of {rows} rows, and {dropped} of the {held} numbers that rows cover (beside {} rows added and {} changed). Nothing changed; if that is meant, add --force",
        summary.deleted, summary.added, summary.changed
    )]
    DropsTooMany { summary: Summary, rows: u64, dropped: u64, held: u64 },
    #[error("the feed is at {0} already, and takes only files whose names sort after it")]
    FeedPassed(String),
    #[error("the system follows its limit of {0} feeds; use the name of one of them")]
    TooManyFeeds(usize),
}

pub type ProposalResult = Result<Receipt, Refusal>;

impl Proposal {
    pub fn new(id: u128, author: impl Into<String>, operation: Operation) -> Self {
        Self { id, at_ms: now_ms(), author: author.into(), operation }
    }
}

impl Operation {
    /// The edit that turns the tables of `state` into `new`.
    pub fn edit(state: &State, new: &Tables, description: String) -> Self {
        let edits = state.tables().edits_to(new);
        Self::Edit { tables_version: state.tables_version(), edits, description }
    }

    /// Whether handling it can take long enough to hold up an async thread.
    pub(crate) fn is_heavy(&self) -> bool {
        const FEW: usize = 64;
        match self {
            Self::Port { changes, .. } => changes.len() > FEW,
            Self::Delete(_) | Self::BeginLoad { .. } | Self::KeepLoad(_) => false,
            Self::Edit { .. } | Self::Chunk { .. } | Self::FinishLoad(_) | Self::AbandonLoad(_) => {
                true
            }
        }
    }
}
