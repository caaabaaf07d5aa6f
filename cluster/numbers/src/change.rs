//! The rows of the database, and changes to them.

use std::ops::AddAssign;

use enumd_config::{Block, Digits, Format, Number};

use crate::Record;

/// The numbers that a row covers. A block of one number is still a block, so a single number overrides it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, derive_more::Display)]
pub enum Target {
    Number(Number),
    Block(Block),
    /// Every number that begins so, of any length.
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

    pub fn first_format(self) -> Format {
        if matches!(self, Self::Prefix(_)) { Format::V2 } else { Format::V1 }
    }

    /// The word for this kind of target.
    pub fn noun(self) -> &'static str {
        match self {
            Self::Number(_) => "number",
            Self::Block(_) => "block",
            Self::Prefix(_) => "prefix",
        }
    }
}

/// Sets a row or, with no record, deletes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Change {
    pub target: Target,
    pub record: Option<Record>,
}

impl Change {
    pub fn first_format(&self) -> Format {
        self.target.first_format().max(self.record.unwrap_or_default().first_format())
    }
}

/// A row of the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hit {
    pub target: Target,
    pub record: Record,
}

/// How many rows a transaction affected. A block is one row, and deleting what is absent leaves it unchanged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
