//! The number-portability database: its index, loads, history and schedule.
//!
//! A [`Database`] is a value: a clone costs nothing and never sees later changes. A port is one
//! [`Change`]. A load goes through a [`Sorter`] in the client, travels as [`Chunk`]s, and is
//! [`Staged`] on each card until it replaces the database or is merged into it. A [`Schedule`]
//! holds future changes, and a [`History`] holds what past changes replaced. Each layer has its own
//! of all these, and [`Layers`] searches their databases in order.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod change;
mod condition;
mod covering;
mod database;
mod decode;
mod divergence;
mod format;
mod history;
mod index;
mod layers;
mod load;
mod moves;
mod order;
mod origin;
mod palette;
mod prepared;
mod record;
mod schedule;
mod scope;
pub mod sweep;
mod varint;

pub use change::{Change, Hit, Summary, Target};
pub use condition::{Conditional, Expected};
pub use database::Database;
pub use divergence::{Branch, DatedChange, MissingChange};
pub use format::Provenance;
pub use history::{
    Cause, History, HistoryLimits, HistoryTransaction, MissedEnds, Moment, Restoration, Reversal,
    RouteChange, Shortcut,
};
pub use layers::{Layers, Rerouted};
pub use load::{Chunk, ChunkError, Chunks, Collisions, Difference, Impact, Sorter, Staged};
pub use moves::Move;
pub use order::{LaterChanges, LoadedFile, OrderedFile};
pub use origin::Origin;
pub use prepared::PreparedLoad;
pub use record::Record;
pub use schedule::{
    DueTransaction, MAX_PENDING, MissedEnd, Pending, Rescheduled, Schedule, Step, Ticket, Timed,
    Work,
};
pub use scope::ChangeScope;

/// The compact form of a row, for a feed reader that must buffer millions of rows.
pub mod packed {
    pub use crate::index::kind::TargetKind;
    pub use crate::index::page::Entry;
    pub use crate::index::tally::mix;
    pub use crate::palette::{Code, DELETION, Palette};
}
