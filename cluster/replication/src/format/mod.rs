//! Everything that is stored or sent, and its version. `docs/formats.md` says how a format evolves.
//!
//! `v1` has the types of format 1, which never change. The enums of `rows`, `operation` and
//! `messages` grow by variants at their ends, each of which belongs to a later format.

pub mod codec;
mod messages;
mod operation;
pub(crate) mod rows;
mod users;
mod v1;
mod watch;
mod wide;

use derive_more::{Display, Into};
use serde::{Deserialize, Serialize};

pub use messages::{LockHolder, LockStep, PeerQuery, Release, Whereabouts};
pub(crate) use messages::{Reply, Request};
pub use operation::{Cancellation, MAX_PORTS, Operation, ProposalResult, Refusal};
pub(crate) use v1::files::{Identity, LogRecord, Mark, Origin, Place, Stamp};
pub(crate) use v1::log::{Applied, Entry, Membership, Payload, Position, Vote};
pub use v1::log::{FeedStep, Finish, Member, MemberId, Proposal, Receipt};
pub(crate) use v1::peers::{Admission, Admitted, Greeting, HandshakeError};
pub use v1::peers::{Audit, Heartbeat, Role};
pub use v1::state::{Feed, JournalEntry, Load};
pub(crate) use v1::state::{Journal, Receipts};
pub use watch::{FeedWatch, FollowerOutcome, FollowerReport};

/// A format version that this binary reads. The one in use is the system's *active* format, which
/// is part of the replicated state.
#[derive(
    Clone, Copy, Debug, Display, Into, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(try_from = "u32")]
pub struct Format(u32);

impl Format {
    pub const V1: Self = Self(1);
    pub const V2: Self = Self(2);
    /// A new system starts at this one, and `enumd upgrade --finish` raises an older system to it.
    pub const NEWEST: Self = Self::V2;

    /// The first that can hold rows of the number database.
    pub(crate) fn of_numbers(with_prefixes: bool) -> Self {
        if with_prefixes { Self::V2 } else { Self::V1 }
    }
}

/// What every release can read, and so what is used until the active format is known.
impl Default for Format {
    fn default() -> Self {
        Self::V1
    }
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("it has format version {0}, and this enumd reads up to {newest}; upgrade enumd", newest = Format::NEWEST)]
pub struct NewerFormat(pub u32);

impl TryFrom<u32> for Format {
    type Error = NewerFormat;

    fn try_from(version: u32) -> Result<Self, NewerFormat> {
        if version <= Self::NEWEST.0 { Ok(Self(version)) } else { Err(NewerFormat(version)) }
    }
}
