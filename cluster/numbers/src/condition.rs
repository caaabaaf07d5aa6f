//! Conditional changes, which apply only if the database is still as their author saw it.

use enumd_config::Format;

use crate::index::Entry;
use crate::palette::DELETION;
use crate::{Change, Database, Record, Target};

/// What a change expects to find for its target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expected {
    Anything,
    /// No row of the target's kind overlaps the target.
    Vacant,
    /// A row for exactly the target has this record.
    Row(Record),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conditional {
    pub expected: Expected,
    pub change: Change,
}

impl Expected {
    pub fn holds(self, database: &Database, target: Target) -> bool {
        let Entry { start, end, .. } = target.entry(DELETION);
        match self {
            Self::Anything => true,
            Self::Vacant => !database.index(target.kind()).overlaps(start, end),
            Self::Row(record) => database.get(target) == Some(record),
        }
    }
}

impl Conditional {
    pub fn first_format(&self) -> Format {
        match self.expected {
            Expected::Row(record) => record.first_format().max(self.change.first_format()),
            Expected::Anything | Expected::Vacant => self.change.first_format(),
        }
    }

    /// Whether each change finds what it expects, once those before it are applied.
    pub fn all_hold(changes: &[Self], database: &Database) -> bool {
        let mut database = database.clone();
        changes.iter().all(|Self { expected, change }| {
            let holds = expected.holds(&database, change.target);
            database.apply(change);
            holds
        })
    }
}
