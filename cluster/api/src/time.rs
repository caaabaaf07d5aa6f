//! The JSON of pending changes, history and undo. Programs rely on it: fields may be added, never changed or removed.
//!
//! A time is given in RFC 3339, or as a local time with a zone's name. It comes back in RFC 3339, in UTC.

use std::fmt::{self, Display};

use enumd_config::Time;
use enumd_numbers::{Cause, Pending, Record, RouteChange, Step, Timed};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schemas::{TargetInput, TargetText, TimeInput, Timestamp};
use crate::{NumberRecord, RowChange, Written, parse_target};

/// The system's time, which is that of most voting cards.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Now {
    #[schema(value_type = Timestamp)]
    pub now: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum TimedAction {
    Set,
    Delete,
    /// A feed's row ends: what still has its record is deleted.
    Expire,
}

/// A row of a load that has a time of its own.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TimedPort {
    #[schema(value_type = TimeInput)]
    pub at: String,
    #[schema(value_type = TargetInput)]
    pub target: String,
    pub action: TimedAction,
    /// What is set, or what expires.
    pub record: Option<NumberRecord>,
}

/// A change that waits for its time: a row, or a file. A file that is listed for a target has its row for that too.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PendingChange {
    #[schema(value_type = Timestamp)]
    pub at: String,
    /// The level that scheduled it.
    pub level: u64,
    pub author: String,
    /// The command, or the file's name.
    pub source: String,
    #[schema(value_type = Option<TargetText>, required)]
    pub target: Option<String>,
    #[schema(required)]
    pub action: Option<TimedAction>,
    /// What is set, or what expires.
    #[schema(required)]
    pub record: Option<NumberRecord>,
    /// For a file that takes effect as a whole, how many rows it has.
    #[schema(required)]
    pub file_rows: Option<u64>,
    /// Whether it is a file that is to be the whole database.
    pub replaces: bool,
}

/// In the order in which they will take effect.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PendingPage {
    pub items: Vec<PendingChange>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Cancelled {
    pub level: u64,
    /// The pending rows that were called off, with those of a file.
    pub cancelled: u64,
}

/// The changes to a number's route, oldest first.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct NumberHistory {
    /// Every change after this time is listed.
    #[schema(value_type = Timestamp)]
    pub complete_since: String,
    pub changes: Vec<PastChange>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PastChange {
    pub level: u64,
    #[schema(value_type = Timestamp)]
    pub at: String,
    pub author: String,
    /// The command, or the file's name.
    pub source: String,
    /// The row that came, changed or went: the number's own, a block or a prefix.
    #[schema(value_type = TargetText)]
    pub target: String,
    /// The number's route before and after, by whichever row. Null if none held it.
    #[schema(required)]
    pub old: Option<NumberRecord>,
    #[schema(required)]
    pub new: Option<NumberRecord>,
    /// The level that scheduled it, if one did.
    #[schema(required)]
    pub scheduled_by: Option<u64>,
    /// The level that it undid, if it did.
    #[schema(required)]
    pub undoes: Option<u64>,
}

/// What an undo did, or in a dry run would do.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Undone {
    #[serde(flatten)]
    pub written: Written,
    /// In a dry run, the first rows that it would change, delete and add.
    pub sample: Vec<RowChange>,
    /// How many rows were left as they are, as they have changed since.
    pub spared_rows: u64,
    /// The first 100,000 of them.
    pub spared: Vec<Spared>,
    /// How many changes that the same level scheduled are still pending. An undo leaves them.
    pub pending_rows: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Spared {
    #[schema(value_type = TargetText)]
    pub target: String,
    /// The last level that changed it.
    pub level: u64,
}

fn spelt(step: Step) -> (TimedAction, Option<NumberRecord>) {
    match step {
        Step::Set(record) => (TimedAction::Set, Some(record.into())),
        Step::Delete => (TimedAction::Delete, None),
        Step::Expire(record) => (TimedAction::Expire, Some(record.into())),
    }
}

impl From<Timed> for TimedPort {
    fn from(Timed { at_ms, target, step }: Timed) -> Self {
        let (action, record) = spelt(step);
        Self { at: Time::from_ms(at_ms).to_string(), target: target.to_string(), action, record }
    }
}

impl TryFrom<TimedPort> for Timed {
    type Error = String;

    fn try_from(TimedPort { at, target, action, record }: TimedPort) -> Result<Self, String> {
        let record = Record::try_from(record.unwrap_or_default())?;
        let step = match action {
            TimedAction::Set => Step::Set(record),
            TimedAction::Delete => Step::Delete,
            TimedAction::Expire => Step::Expire(record),
        };
        let at = at.parse::<Time>().map_err(|error| error.to_string())?;
        Ok(Self { at_ms: at.ms_rounded_up(), target: parse_target(&target)?, step })
    }
}

impl From<Pending> for PendingChange {
    fn from(Pending { ticket, origin, row, file_rows, replaces }: Pending) -> Self {
        let (action, record) = row.map(|(_, step)| spelt(step)).unzip();
        Self {
            at: Time::from_ms(ticket.at_ms).to_string(),
            level: ticket.level,
            author: origin.author.to_string(),
            source: origin.source.to_string(),
            target: row.map(|(target, _)| target.to_string()),
            action,
            record: record.flatten(),
            file_rows,
            replaces,
        }
    }
}

impl From<RouteChange> for PastChange {
    fn from(RouteChange { transaction, target, old, new }: RouteChange) -> Self {
        let (scheduled_by, undoes) = match transaction.cause {
            Some(Cause::Scheduled(level)) => (Some(level), None),
            Some(Cause::Undoes(level)) => (None, Some(level)),
            None => (None, None),
        };
        Self {
            level: transaction.moment.level,
            at: Time::from_ms(transaction.moment.at_ms).to_string(),
            author: transaction.origin.author.to_string(),
            source: transaction.origin.source.to_string(),
            target: target.to_string(),
            old: old.map(Into::into),
            new: new.map(Into::into),
            scheduled_by,
            undoes,
        }
    }
}

impl Display for PendingChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { at, level, author, source, .. } = self;
        let record = self.record.as_ref().map(ToString::to_string).unwrap_or_default();
        let row = self.action.zip(self.target.as_ref()).map(|(action, target)| match action {
            TimedAction::Set => format!("set {target} {record}"),
            TimedAction::Delete => format!("delete {target}"),
            TimedAction::Expire => format!("end {target} {record}"),
        });
        let file = self.file_rows.map(|rows| match self.replaces {
            true => format!("replace the database with {rows} rows"),
            false => format!("import {rows} row{}", if rows == 1 { "" } else { "s" }),
        });
        let what = Vec::from_iter(file.into_iter().chain(row)).join(": ");
        write!(f, "{at} {what} (level {level}, {source}, by {author})")
    }
}
