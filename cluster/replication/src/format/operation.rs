//! What the log carries, and what comes of it.

use enumd_numbers::{Change, Chunk, Conditional, MAX_PENDING, Summary, Target, Timed};
use serde::{Deserialize, Serialize};

use super::rows::Row;
use super::{FeedStep, Finish, FollowerReport, Format, Receipt};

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
    /// Ports that take effect as one transaction, at a time in Unix milliseconds.
    Schedule {
        at_ms: u64,
        changes: Vec<Change>,
    },
    /// Rows of a load that have a time of their own. `first` says how many came before them.
    StageTimed {
        load: u128,
        first: u64,
        rows: Vec<Timed>,
    },
    /// Finishes a load that has `timed` such rows, or that takes effect at a time, or both.
    FinishTimed {
        finish: Finish,
        timed: u64,
        at_ms: Option<u64>,
    },
    Cancel(Cancellation),
    /// From the leader: most voters' clocks have reached this time.
    Fire {
        until_ms: u64,
    },
    Undo(u64),
    /// Ports that are refused as [`Refusal::Stale`] unless each finds what it expects. `source` is for the history.
    PortIf {
        changes: Vec<Conditional>,
        source: String,
    },
    /// It raises no level.
    Follower(FollowerReport),
    /// Ends the watch on a feed, and keeps its position.
    RetireFeed(String),
}

/// Which pending changes are called off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, derive_more::Display)]
pub enum Cancellation {
    #[display("for {_0}")]
    Target(Target),
    #[display("from level {_0}")]
    Level(u64),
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
    #[error("no change {0} is pending; `enumd numbers pending` lists those that are")]
    NothingPending(Cancellation),
    #[error(
        "{target} has no pending change of its own, and is part of what level {level} scheduled; `enumd numbers pending {target}` shows that, and `enumd numbers cancel --level {level}` calls off all of it"
    )]
    PendingWithOthers { target: Target, level: u64 },
    #[error(
        "{0} changes would be pending, and the limit is {MAX_PENDING}. Nothing changed; schedule them nearer their time, or as a file with `enumd numbers import --at`"
    )]
    TooManyPending(u64),
    #[error(
        "the limit of {0} files is scheduled already. Nothing changed; wait for one, or cancel it"
    )]
    TooManyScheduledFiles(usize),
    #[error(
        "there is no level {0} yet; `enumd numbers history NUMBER` shows the levels of a number's changes"
    )]
    NoSuchLevel(u64),
    #[error(
        "level {0} only scheduled changes, which are still pending; call them off with `enumd numbers cancel --level {0}`"
    )]
    StillPending(u64),
    #[error(
        "level {0} changed no number, so there is nothing to undo; `enumd numbers history NUMBER` shows the level at which a change took effect"
    )]
    NothingToUndo(u64),
    #[error(
        "level {0} is too large to undo: it changed more rows than histrows let the history keep. Import the right file with --replace, or restore a backup"
    )]
    TooLargeToUndo(u64),
    #[error(
        "level {level} cannot be undone, as the history begins after level {horizon}: it is older than histdays, or it or a later change was too large for histrows. Import the right file with --replace, or restore a backup"
    )]
    TooOldToUndo { level: u64, horizon: u64 },
    #[error("no feed named {0:?} is watched; `enumd numbers feeds` lists them")]
    NoSuchFeed(String),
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
            Self::Schedule { .. }
            | Self::StageTimed { .. }
            | Self::FinishTimed { .. }
            | Self::Cancel(_)
            | Self::Fire { .. }
            | Self::Undo(_)
            | Self::PortIf { .. }
            | Self::Follower(_)
            | Self::RetireFeed(_) => Format::V2,
        }
    }

    /// Whether it is a step of a load or a sign of life: it changes nothing that is served, and repeats harmlessly.
    pub fn is_bookkeeping(&self) -> bool {
        matches!(
            self,
            Self::Chunk { .. } | Self::StageTimed { .. } | Self::KeepLoad(_) | Self::Follower(_)
        )
    }

    /// Whether handling it can take long enough to hold up an async thread.
    pub(crate) fn is_heavy(&self) -> bool {
        const FEW: usize = 64;
        match self {
            // A short prefix may hold a million longer ones.
            Self::Port { changes, .. } => {
                changes.len() > FEW || changes.iter().any(|it| is_prefix(it.target))
            }
            Self::Schedule { changes, .. } => changes.len() > FEW,
            Self::PortIf { changes, .. } => changes.len() > FEW,
            Self::Delete(target) => is_prefix(*target),
            Self::BeginLoad { .. } | Self::KeepLoad(_) | Self::Follower(_) => false,
            _ => true,
        }
    }
}
