//! A scheduled change, and the work that it becomes when it is due.

use enumd_config::Format;

use crate::index::Entry;
use crate::palette::DELETION;
use crate::{Change, Database, Record, Staged, Summary, Target};

/// What a scheduled change does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Set(Record),
    Delete,
    /// The end of a feed row's validity: it deletes only what still has this record.
    Expire(Record),
}

/// A change with the time at which it takes effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
    pub fn first_format(self) -> Format {
        match self {
            Self::Set(record) | Self::Expire(record) => record.first_format(),
            Self::Delete => Format::V1,
        }
    }

    pub(super) fn is_expiry(self) -> bool {
        matches!(self, Self::Expire(_))
    }

    /// Appends to `changes` what this step does to `target` in `database`.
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
        let kind = target.kind();
        let Entry { start, end, .. } = target.entry(DELETION);
        let stored =
            database.index(kind).entries_from(start).take_while(|entry| entry.start <= end);
        let expired = stored.filter(|entry| database.palette.record(entry.code) == Some(record));
        let parts = expired.map(|entry| Entry {
            start: entry.start.max(start),
            end: entry.end.min(end),
            ..entry
        });
        changes.extend(
            parts
                .filter_map(|entry| kind.target(entry))
                .map(|target| Change { target, record: None }),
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
    /// Many changes become a load, which takes one pass over the database and not one for each.
    pub(super) fn of(changes: Vec<Change>) -> Self {
        const MAX_SEPARATE_PORTS: usize = 64;
        if changes.len() > MAX_SEPARATE_PORTS {
            Self::Merge(Staged::of(&changes))
        } else {
            Self::Ports(changes)
        }
    }

    /// Returns `old` with this work applied, and what changed.
    pub fn apply(&self, old: &Database) -> (Database, Summary) {
        match self {
            Self::Ports(changes) => {
                let mut new = old.clone();
                let mut summary = Summary::default();
                for change in changes {
                    summary += new.apply(change);
                }
                (new, summary)
            }
            Self::Merge(staged) => staged.merge(old),
            Self::Replace(staged) => staged.replace(old),
        }
    }
}
