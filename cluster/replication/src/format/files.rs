//! What the small files, the log's segments and sled hold.

use enumd_config::{Address, Location};
use serde::{Deserialize, Serialize};

use super::Format;
use super::lineage::SystemId;
use super::log::{Entry, MemberId, Position, Vote};

/// Where a data folder's card is in its life as a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum MemberStage {
    /// It is making a new system.
    Founding,
    /// It is asking to be let in, for the first time or after it lost its log.
    Joining,
    /// It is a member, and is loaded once it has applied this index.
    Joined(u64),
    /// Its card was deleted, or another process took its place.
    Removed,
    /// From format 3. Its log is not that of the system with this id, which it is about to join.
    Superseded(SystemId),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub id: MemberId,
    pub stage: MemberStage,
    /// These two are unknown until a new card has been let in.
    pub cluster: Option<u128>,
    pub location: Option<Location>,
    /// The other members as last known, for a card whose other files cannot be read.
    pub peers: Vec<Address>,
    /// The active format as last known. The file's header holds it.
    #[serde(skip)]
    pub format: Format,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum LogRecord {
    /// Opens each segment, so that those before it can be removed.
    Start {
        previous_size: u64,
        vote: Option<Vote>,
        purged: Option<Position>,
    },
    Entry(Entry),
    Vote(Vote),
    TruncateFrom(u64),
    Purge(Position),
}

/// A segment's number, and an offset in it.
pub(crate) type Place = (u64, u64);

/// How far the log is synced and committed. It is written afterwards and never synced itself, so each
/// field is a lower bound.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Mark {
    pub synced: Place,
    pub committed: Option<Position>,
    /// What was committed at the last sync, for when a power cut takes later entries.
    pub committed_and_synced: Option<Position>,
}

/// Says which system, log index and format the rows in sled belong to.
#[derive(Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub format: Format,
    pub cluster: u128,
    pub index: u64,
    pub digest: u64,
}
