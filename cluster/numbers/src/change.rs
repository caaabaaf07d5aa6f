//! What the database says of a number, and how that is changed.
//!
//! Logs and snapshots of format 1 hold these types, so they are frozen, and an enum grows only at
//! its end: see `docs/formats.md`.

use std::fmt;
use std::ops::AddAssign;

use enumd_config::{Block, Digits, Entity, Number};
use serde::{Deserialize, Serialize};

/// What is stored for a number or a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Record {
    pub entity: Option<Entity>,
    pub label_set: Option<u16>,
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.entity {
            Some(entity) => entity.fmt(f)?,
            None => f.write_str("no entity")?,
        }
        self.label_set.iter().try_for_each(|set| write!(f, ", lsblset {set}"))
    }
}

/// What a row is about. A block of one number is still a block, so a single number overrides it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    derive_more::Display,
)]
pub enum Target {
    Number(Number),
    Block(Block),
    /// Every number that begins so, of any length. Format 2 begins here.
    #[display("{_0}*")]
    Prefix(Digits),
}

impl Target {
    /// A number, a block's first number, or a prefix.
    #[inline]
    pub fn start(self) -> Digits {
        match self {
            Self::Number(number) => number.into(),
            Self::Block(block) => block.start().into(),
            Self::Prefix(prefix) => prefix,
        }
    }

    /// What it is, in a word.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Number(_) => "number",
            Self::Block(_) => "block",
            Self::Prefix(_) => "prefix",
        }
    }
}

/// Sets a row or, with no record, deletes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    pub target: Target,
    pub record: Option<Record>,
}

/// A row of the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hit {
    pub target: Target,
    pub record: Record,
}

/// What became of rows. A block is one row, and deleting what is absent leaves it unchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub added: u64,
    pub changed: u64,
    pub deleted: u64,
    pub unchanged: u64,
}

impl AddAssign for Summary {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.changed += other.changed;
        self.deleted += other.deleted;
        self.unchanged += other.unchanged;
    }
}
