//! A scheduled change, and the work that it becomes when it is due.

use enumd_config::Format;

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

    pub(crate) fn is_expiry(self) -> bool {
        matches!(self, Self::Expire(_))
    }

    /// The record that it sets.
    pub(crate) fn record(self) -> Option<Record> {
        if let Self::Set(record) = self { Some(record) } else { None }
    }

    /// Appends to `changes` what this step does to `target` in `database`.
    pub(crate) fn add_changes(
        self,
        target: Target,
        database: &Database,
        changes: &mut Vec<Change>,
    ) {
        let Self::Expire(record) = self else {
            return changes.push(Change { target, record: self.record() });
        };
        let expired = database.parts_of(target).filter(|part| part.record == Some(record));
        changes.extend(expired.map(|part| Change { target: part.target, record: None }));
    }

    /// The parts of `target` in which this step would find nothing to end.
    pub(super) fn missed_parts(self, target: Target, database: &Database) -> Vec<Target> {
        let ended = match self {
            Self::Set(_) => return Vec::new(),
            Self::Delete => None,
            Self::Expire(record) => Some(record),
        };
        let is_missed =
            |stored: Option<Record>| stored.is_none() || (ended.is_some() && stored != ended);
        database
            .parts_of(target)
            .filter(|part| is_missed(part.record))
            .map(|part| part.target)
            .collect()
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

    pub fn of_load(staged: Staged, replaces: bool) -> Self {
        if replaces { Self::Replace(staged) } else { Self::Merge(staged) }
    }

    /// Its rows and whether they replace the database, unless it is a few ports.
    pub(crate) fn as_load(&self) -> Option<(&Staged, bool)> {
        match self {
            Self::Ports(_) => None,
            Self::Merge(staged) => Some((staged, false)),
            Self::Replace(staged) => Some((staged, true)),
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
