//! Everything that is stored or sent. `docs/formats.md` says how a format evolves.
//!
//! bincode has no field names, so every struct here is frozen, and every enum grows only at its
//! end. New data goes in a new operation, message or snapshot section, or in a tagged field of a
//! table row, which needs no change here.

pub mod codec;
#[cfg(test)]
mod declaration_tests;
mod feeds;
mod files;
mod lineage;
mod log;
mod messages;
mod numbers;
mod operation;
mod peers;
mod reports;
pub(crate) mod rows;
mod snapshot;
mod stored_row;
mod trace;
mod v1;
mod v2;

pub use enumd_config::{Format, NewerFormat};
pub use feeds::{FeedOutcome, FeedReport, FeedWatch};
pub(crate) use files::{Identity, LogRecord, Mark, MemberStage, Place, Stamp};
pub use lineage::TakeoverOrder;
pub(crate) use lineage::{Ancestor, Descent, Lineage, Standing, Succession, SystemId, TermStart};
pub(crate) use log::{Applied, Entry, Membership, Payload, Position, Vote};
pub use log::{Member, MemberId, Proposal};
pub use messages::{LockHolder, LockStep, PeerQuery, Release, Whereabouts};
pub(crate) use messages::{Reply, Request};
pub(crate) use numbers::Frozen;
pub use operation::{
    Cancellation, FeedStep, Finish, MAX_PORTS, Operation, ProposalResult, Receipt, Refusal,
};
pub(crate) use peers::{Admission, Admitted, Greeting, HandshakeError};
pub use peers::{Audit, Heartbeat, Role};
pub use reports::{ConnectionState, NamedCounts, NamedValues, PositionalReport, SelectionKey};
pub use snapshot::{Feed, JournalEntry, Load, LoadActivity};
pub(crate) use snapshot::{Head, Journal, Receipts, Reordering};
pub(crate) use stored_row::StoredRow;
pub use trace::{DnsTraceBatch, DnsTracePacket, TraceRequest};
pub use v1::reports::{CardCountsV1, CardReportV1};
