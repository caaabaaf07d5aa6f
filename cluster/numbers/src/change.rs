//! What the database says of a number, and how that is changed.
//!
//! Logs and snapshots of format 1 hold these types, so they are frozen: see `docs/formats.md`.

use std::ops::AddAssign;

use enumd_config::{Block, Entity, Number};
use serde::{Deserialize, Serialize};

/// What is stored for a number or a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Record {
    pub entity: Option<Entity>,
    pub label_set: Option<u16>,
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
