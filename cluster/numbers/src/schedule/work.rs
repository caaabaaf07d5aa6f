//! A change that waits for its time, and what it does when that comes.

use serde::{Deserialize, Serialize};

use crate::index::Entry;
use crate::palette::DELETION;
use crate::{Change, Database, Record, Staged, Summary, Target};

/// The log holds this, so it grows only at its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Step {
    Set(Record),
    Delete,
    /// The end of a row of a feed: it deletes only what still has this record.
    Expire(Record),
}

/// The log holds this, so it is frozen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timed {
    pub at_ms: u64,
    pub target: Target,
    pub step: Step,
}

impl Timed {
    pub fn new(at_ms: u64, Change { target, record }: Change) -> Self {
        Self { at_ms, target, step: record.map_or(Step::Delete, Step::Set) }
    }
}

impl Step {
    pub(super) fn is_end(self) -> bool {
        matches!(self, Self::Expire(_))
    }

    /// Adds what it does to `target` in `database`.
    pub(super) fn add_changes(
        self,
        target: Target,
        database: &Database,
        changes: &mut Vec<Change>,
    ) {
        let record = match self {
            Self::Set(record) => return changes.push(Change { target, record: Some(record) }),
            Self::Delete => return changes.push(Change { target, record: None }),
            Self::Expire(record) => record,
        };
        let (kind, Entry { start, end, .. }) = (target.kind(), target.entry(DELETION));
        let stored = database.index(kind).entries_from(start).take_while(|it| it.start <= end);
        let expired = stored.filter(|it| database.palette.record(it.code) == Some(record));
        let parts =
            expired.map(|it| Entry { start: it.start.max(start), end: it.end.min(end), ..it });
        changes.extend(
            parts.filter_map(|it| kind.target(it)).map(|target| Change { target, record: None }),
        );
    }
}

/// One transaction on the numbers.
#[derive(Clone, Debug)]
pub enum Work {
    Ports(Vec<Change>),
    Merge(Staged),
    Replace(Staged),
}

impl Work {
    /// Many changes take one pass over the database, and not one each.
    pub(super) fn of(changes: Vec<Change>) -> Self {
        const FEW: usize = 64;
        if changes.len() > FEW { Self::Merge(Staged::of(&changes)) } else { Self::Ports(changes) }
    }

    /// The database after it.
    pub fn apply(&self, old: &Database) -> (Database, Summary) {
        match self {
            Self::Ports(changes) => {
                let (mut new, mut summary) = (old.clone(), Summary::default());
                changes.iter().for_each(|change| summary += new.apply(change));
                (new, summary)
            }
            Self::Merge(staged) => staged.merge(old),
            Self::Replace(staged) => staged.replace(old),
        }
    }
}
