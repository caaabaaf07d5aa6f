//! A change that holds only if the database is as its author saw it. The log holds these types.

use serde::{Deserialize, Serialize};

use crate::index::Entry;
use crate::palette::DELETION;
use crate::{Change, Database, Record, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Expected {
    Anything,
    /// No row of the target's kind holds any of it.
    Vacant,
    /// Exactly the target has this record.
    Row(Record),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    /// Whether each finds what it expects, after those before it.
    pub fn all_hold(changes: &[Self], database: &Database) -> bool {
        let mut database = database.clone();
        changes.iter().all(|Self { expected, change }| {
            let holds = expected.holds(&database, change.target);
            database.apply(change);
            holds
        })
    }
}
