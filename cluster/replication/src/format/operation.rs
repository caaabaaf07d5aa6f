//! What the log carries, and what comes of it.

use std::cell::Cell;

use enumd_config::{Entity, LayerName};
use enumd_numbers::{Change, Chunk, Conditional, MAX_PENDING, Summary, Target, Timed};
use serde::{Deserialize, Deserializer, Serialize};

use super::feeds::FeedReport;
use super::stored_row::StoredRow;
use super::{Format, numbers, rows};

/// The most changes in one log entry. More go in a load, which is cut into chunks.
pub const MAX_PORTS: usize = 100_000;

macro_rules! operations {
    ($($(#[$doc:meta])* tag $tag:literal since $since:ident: $name:ident $fields:tt;)*) => {
        #[derive(Clone, Debug, Serialize, Deserialize)]
        pub enum Operation {
            $($(#[$doc])* $name $fields,)*
        }

        impl Operation {
            /// The first format that has this kind of operation.
            fn since(&self) -> Format {
                match self {
                    $(Self::$name { .. } => Format::$since,)*
                }
            }
        }

        pub(super) const DECLARATIONS: &[(usize, Format, &str)] =
            &[$(($tag, Format::$since, stringify!($name))),*];

        const _: () = {
            $(assert!(DECLARATIONS[$tag].0 == $tag, "bincode takes an operation's place for its tag");)*
        };
    };
}

operations! {
    /// Rows, not commands: the rules are checked once, by the card that takes the script, so a
    /// release with other rules still replays the log to the same tables.
    tag 0 since V1: Edit { tables_version: u64, edits: Vec<StoredRow>, description: String };
    /// Sets and deletes rows of the number database.
    tag 1 since V1: Port { #[serde(with = "numbers")] changes: Vec<Change>, feed: Option<FeedStep> };
    /// Unlike a deletion in `Port`, this is refused if there is no such row.
    tag 2 since V1: Delete(#[serde(with = "numbers")] Target);
    /// The load's id is this proposal's id.
    tag 3 since V1: BeginLoad { description: String };
    tag 4 since V1: Chunk { load: u128, sequence: u64, chunk: Chunk };
    /// The load's client is alive, and still reading its file.
    tag 5 since V1: KeepLoad(u128);
    tag 6 since V1: FinishLoad(Finish);
    tag 7 since V1: AbandonLoad(u128);
    /// Makes this the active format.
    tag 8 since V2: RaiseFormat(Format);
    /// Changes that take effect as one transaction, at a time in Unix milliseconds.
    tag 9 since V2: Schedule { at_ms: u64, #[serde(with = "numbers")] changes: Vec<Change> };
    /// Rows of a load that have a time of their own. `first` says how many came before them.
    tag 10 since V2: StageTimed { load: u128, first: u64, #[serde(with = "numbers")] rows: Vec<Timed> };
    /// Finishes a load that has `timed` such rows, or that takes effect at a time, or both.
    tag 11 since V2: FinishTimed { finish: Finish, timed: u64, at_ms: Option<u64> };
    tag 12 since V2: Cancel(Cancellation);
    /// From the leader: most voters' clocks have reached this time, so what is due takes effect.
    tag 13 since V2: Fire { until_ms: u64 };
    /// Reverts the changes to numbers of this level.
    tag 14 since V2: Undo(u64);
    /// Changes that are refused as [`Refusal::Stale`] unless each finds what it expects. `source` is for the history.
    tag 15 since V2: PortIf { #[serde(with = "numbers")] changes: Vec<Conditional>, source: String };
    /// A sign of life from `numbers follow`. It does not raise the level.
    tag 16 since V2: FeedReport(FeedReport);
    /// Ends the watch on a feed, and keeps its position.
    tag 17 since V2: RetireFeed(String);
    /// The file that `level` loaded has dates, of which this is the latest past one. It does not raise the level.
    tag 18 since V3: DateFile { level: u64, latest_ms: u64 };
    /// As `KeepLoad`, from a client that has read more of its file since its last message.
    tag 19 since V3: AdvanceLoad(u128);
    /// An operation on another layer than `main`. The later steps of a load need none, for its id tells.
    tag 20 since V3: InLayer(LayerName, #[serde(deserialize_with = "inner_operation")] Box<Operation>);
    /// Gives all rows of one entity another, at once or at a time.
    tag 21 since V3: Move { from: Entity, to: Entity, at_ms: Option<u64> };
    /// Finishes the loads of several layers, all or none. Each takes a level of its own.
    tag 22 since V3: FinishLoads { finishes: Vec<Finish>, at_ms: Option<u64> };
}

/// Refuses one `InLayer` within another, since enough of them would overflow the stack.
fn inner_operation<'de, D: Deserializer<'de>>(input: D) -> Result<Box<Operation>, D::Error> {
    thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });
    if IS_INSIDE.replace(true) {
        return Err(serde::de::Error::custom("an operation names two layers"));
    }
    let operation = Box::deserialize(input);
    IS_INSIDE.set(false);
    operation
}

/// How a load is to end.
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
    #[serde(with = "numbers")]
    pub summary: Summary,
}

/// The file that a transaction applies.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FeedStep {
    pub feed: String,
    pub file: String,
    pub checksum: u64,
}

/// Which pending changes are cancelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, derive_more::Display)]
pub enum Cancellation {
    #[display("for {_0}")]
    Target(#[serde(with = "numbers")] Target),
    #[display("from level {_0}")]
    Level(u64),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("the tables changed while the script was being checked; run it again")]
    Stale,
    #[error("the database has no row for {0}")]
    NotFound(#[serde(with = "numbers")] Target),
    #[error(
        "a load is under way ({0}); wait for it, or end it with `enumd numbers cancel --import`"
    )]
    Busy(String),
    #[error(
        "the load was ended, as happens when it is cancelled or its client is silent for 10 seconds; nothing changed, so run it again"
    )]
    NoLoad,
    #[error("the load is not whole: {0}; nothing changed, so run it again")]
    BadLoad(String),
    #[error(
        "the replacement would drop over 10%, as a cut-off file would: {} of {rows} rows, and {dropped} of the {held} numbers that rows cover (beside {} rows added and {} changed). Nothing changed; if that is meant, add --force",
        summary.deleted, summary.added, summary.changed
    )]
    DropsTooMany {
        #[serde(with = "numbers")]
        summary: Summary,
        rows: u64,
        dropped: u64,
        held: u64,
    },
    #[error("the feed is at {0} already, and takes only files whose names sort after it")]
    FeedPassed(String),
    #[error(
        "the system follows its limit of {0} feeds; use the name of one of them, or retire one with `enumd numbers feeds --retire`"
    )]
    TooManyFeeds(usize),
    /// This and those after it are from format 2.
    #[error(
        "this needs format {0}, which is not active yet; once every card runs the new release, run `enumd upgrade --finish`"
    )]
    NeedsFormat(Format),
    #[error("no change {0} is pending; `enumd numbers pending` lists those that are")]
    NothingPending(Cancellation),
    #[error(
        "{target} has no pending change of its own, and is part of what level {level} scheduled; `enumd numbers pending {target}` shows that, and `enumd numbers cancel --level {level}` calls off all of it"
    )]
    PendingWithOthers {
        #[serde(with = "numbers")]
        target: Target,
        level: u64,
    },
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
        "level {0} only scheduled changes, which are still pending; cancel them with `enumd numbers cancel --level {0}`"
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
    /// This and those after it are from format 3.
    #[error(
        "a scheduled replacement took effect while the file was being read, and would override all of it. Nothing changed; if the file is to follow the replacement, run it again"
    )]
    LoadSuperseded,
    #[error(
        "level {0} cannot be undone: over a million rows have reached their end dates since, and it might bring one back. Import the right file with --replace, or restore a backup"
    )]
    EndsForgotten(u64),
    #[error(
        "there is no layer {0}; `enumd cmd rtrv-enum-layer` lists them, and ent-enum-layer enters one"
    )]
    NoSuchLayer(LayerName),
    #[error(
        "the files of the feed {0} have gone into the layer {1}, and another layer would miss them; give --feed a new name"
    )]
    FeedOfLayer(String, LayerName),
}

pub type ProposalResult = Result<Receipt, Refusal>;

impl Operation {
    /// The same for this layer. For `main` it stays as it is, which every format can hold.
    pub fn in_layer(self, layer: &LayerName) -> Self {
        if layer.is_main() { self } else { Self::InLayer(layer.clone(), self.into()) }
    }

    /// What it does, whatever the layer.
    pub fn inner(&self) -> &Self {
        if let Self::InLayer(_, inner) = self { inner } else { self }
    }

    /// The layer that it names, unless that is `main`.
    pub fn named_layer(&self) -> Option<&LayerName> {
        if let Self::InLayer(layer, _) = self { Some(layer) } else { None }
    }

    /// The first format that can hold the operation and all that it carries.
    pub fn first_format(&self) -> Format {
        let of_contents = match self.inner() {
            Self::Edit { edits, .. } => rows::first_format(edits),
            Self::Port { changes, .. } | Self::Schedule { changes, .. } => {
                Format::latest(changes.iter().map(Change::first_format))
            }
            Self::PortIf { changes, .. } => {
                Format::latest(changes.iter().map(Conditional::first_format))
            }
            Self::StageTimed { rows, .. } => {
                Format::latest(rows.iter().map(|row| row.step.first_format()))
            }
            Self::Delete(target) => target.first_format(),
            Self::Chunk { chunk, .. } => chunk.first_format(),
            Self::RaiseFormat(format) => *format,
            Self::Cancel(cancellation) => match cancellation {
                Cancellation::Target(target) => target.first_format(),
                Cancellation::Level(_) => Format::V2,
            },
            _ => Format::V1,
        };
        self.since().max(of_contents)
    }

    /// Whether it is a step of a load or a sign of life: it changes nothing that is served, and repeats harmlessly.
    pub fn is_bookkeeping(&self) -> bool {
        matches!(
            self,
            Self::Chunk { .. }
                | Self::StageTimed { .. }
                | Self::KeepLoad(_)
                | Self::AdvanceLoad(_)
                | Self::FeedReport(_)
                | Self::DateFile { .. }
        )
    }

    /// Whether handling it can take long enough to hold up an async thread.
    pub(crate) fn is_heavy(&self) -> bool {
        const FEW: usize = 64;
        let is_prefix = |target| matches!(target, Target::Prefix(_));
        match self.inner() {
            // A short prefix may hold a million longer ones.
            Self::Port { changes, .. } => {
                changes.len() > FEW || changes.iter().any(|change| is_prefix(change.target))
            }
            Self::Schedule { changes, .. } => changes.len() > FEW,
            Self::PortIf { changes, .. } => changes.len() > FEW,
            Self::Delete(target) => is_prefix(*target),
            Self::BeginLoad { .. }
            | Self::KeepLoad(_)
            | Self::AdvanceLoad(_)
            | Self::FeedReport(_) => false,
            _ => true,
        }
    }
}
