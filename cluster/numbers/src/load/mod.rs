//! A load, from unsorted rows in the client to a new database on a card.

mod blocks;
mod builder;
mod chunk;
mod combine;
mod external_sort;
mod impact;
mod sorter;
mod staged;

pub(crate) use builder::StagedBuilder;
pub use chunk::{Chunk, ChunkError};
pub use impact::{Difference, Impact};
pub use sorter::{Chunks, Collisions, Sorter};
pub use staged::Staged;

/// The most distinct records in one load. Each takes about 50 bytes, so this stops a file whose
/// routing numbers were read from the wrong column before it fills a card's memory.
const MAX_RECORDS: usize = 2_000_000;
