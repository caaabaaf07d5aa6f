//! What the log carries, and what comes of it.

use enumd_numbers::{Change, Chunk, Summary, Target};
use serde::{Deserialize, Serialize};

use super::rows::Row;
use super::{FeedStep, Finish, Format, Receipt};

/// Changes in one log entry. More go in a load, which is cut into chunks.
pub const MAX_PORTS: usize = 100_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Operation {
    /// Rows, not commands: the rules are checked once, by the card that takes the script, so a
    /// release with other rules still replays the log to the same tables.
    Edit {
        tables_version: u64,
        edits: Vec<Row>,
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
    /// Makes this the active format. Format 2 begins here.
    RaiseFormat(Format),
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
    /// Format 2 begins here.
    #[error(
        "this needs format {0}, which is not active yet; once every card runs the new release, run `enumd upgrade --finish`"
    )]
    NeedsFormat(Format),
}

pub type ProposalResult = Result<Receipt, Refusal>;

fn is_prefix(target: Target) -> bool {
    matches!(target, Target::Prefix(_))
}

impl Operation {
    /// The first format that can hold it.
    pub fn format(&self) -> Format {
        match self {
            Self::Edit { edits, .. } => edits.iter().map(Row::format).max().unwrap_or_default(),
            Self::Port { changes, .. } => {
                Format::of_numbers(changes.iter().any(|it| is_prefix(it.target)))
            }
            Self::Delete(target) => Format::of_numbers(is_prefix(*target)),
            Self::Chunk { chunk, .. } => Format::of_numbers(chunk.has_prefixes()),
            Self::BeginLoad { .. }
            | Self::KeepLoad(_)
            | Self::FinishLoad(_)
            | Self::AbandonLoad(_) => Format::V1,
            Self::RaiseFormat(format) => *format,
        }
    }

    /// Whether handling it can take long enough to hold up an async thread.
    pub(crate) fn is_heavy(&self) -> bool {
        const FEW: usize = 64;
        match self {
            // A short prefix may hold a million longer ones.
            Self::Port { changes, .. } => {
                changes.len() > FEW || changes.iter().any(|it| is_prefix(it.target))
            }
            Self::Delete(target) => is_prefix(*target),
            Self::BeginLoad { .. } | Self::KeepLoad(_) => false,
            _ => true,
        }
    }
}
