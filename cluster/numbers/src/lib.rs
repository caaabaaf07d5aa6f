//! The number-portability database: its index, its file format and the feed readers.
//!
//! A [`Database`] is a value: a clone costs nothing and never sees later changes. A port is one
//! [`Change`]. A load goes through a [`Sorter`] in the client, travels as [`Chunk`]s, and is
//! [`Staged`] on each card until it replaces the database or is merged into it.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod change;
mod database;
pub mod feed;
mod format;
mod index;
mod load;
mod palette;

pub use change::{Change, Hit, Record, Summary, Target};
pub use database::Database;
pub use load::{Chunk, ChunkError, Difference, Impact, Sorter, Staged};
