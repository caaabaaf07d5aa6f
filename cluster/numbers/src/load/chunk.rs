//! One piece of a load, small enough for a log entry.

use std::fmt;

use enumd_config::Format;
use serde::{Deserialize, Serialize};

use super::MAX_RECORDS;

/// Records and sorted pages, 512 KiB at most. Each chunk of a load must be staged exactly once, in
/// the order in which the [`crate::Sorter`] produced them.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chunk {
    /// How many records and rows came before it, so that a lost or repeated chunk is noticed.
    pub(super) position: u64,
    /// One part, in the encoding of [`crate::format`].
    #[serde(with = "serde_bytes")]
    pub(super) part: Vec<u8>,
}

impl Chunk {
    pub fn is_empty(&self) -> bool {
        self.part.is_empty()
    }

    pub fn first_format(&self) -> Format {
        crate::format::first_format(&self.part)
    }

    /// Its size in bytes.
    pub fn len(&self) -> usize {
        self.part.len()
    }
}

impl fmt::Debug for Chunk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Chunk({} bytes at {})", self.len(), self.position)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChunkError {
    #[error("a chunk was lost or repeated: the load is at {expected}, and this one is for {found}")]
    Position { expected: u64, found: u64 },
    #[error("a chunk is damaged: {0}")]
    Damaged(String),
    #[error(
        "a load may have {MAX_RECORDS} different entities and label sets, and this one has more: \
         check that rn and sp are read from the right column"
    )]
    TooManyRecords,
}
