//! What cards say to each other. Release 1.0 closes a connection that carries a request which it
//! does not know, so a new one is sent only once the active format has it.

use std::net::SocketAddr;
use std::sync::Arc;

use enumd_config::{Address, Location};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{
    Admission, Admitted, Audit, Descent, Entry, Heartbeat, MemberId, Position, Proposal,
    ProposalResult, TakeoverOrder, Vote,
};

/// What `Request::Ask` carries. A card gives an empty answer to one that it does not know,
/// so these can be asked in any format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum PeerQuery {
    Counts,
    ResetPeak,
    /// Answered with a [`Release`].
    Version,
    /// Answered with the callee's own.
    Whereabouts(Box<Whereabouts>),
    /// Answered with the callee's time, in Unix milliseconds.
    Clock,
    /// To the leader. Answered with the [`LockHolder`] that then has the write lock, if any does.
    WriteLock(LockStep),
    /// For the callee's host, which defines the question and the answer.
    Trace(ByteBuf),
    /// This level is about to be undone. Answered with whether the callee has worked that out.
    PrepareUndo(u64),
    /// Answered with the callee's standing, if it has one.
    Standing,
    /// Answered, once the callee has taken over or failed to, with the cause of a failure.
    TakeOver(TakeoverOrder),
    /// Answered with whether the callee had saved changes to acknowledge, or with why it cannot.
    AcknowledgeLostChanges,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum LockStep {
    /// Takes a place in the queue, or keeps one for a while longer.
    Join(LockHolder),
    Leave(LockHolder),
    Look,
}

/// A PDBI client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LockHolder {
    pub card: Location,
    /// Unique among that card's clients.
    pub id: u32,
    pub address: SocketAddr,
}

/// Where a process is, and which member it takes itself for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Whereabouts {
    pub(crate) member: MemberId,
    /// Drawn at each start. It tells a member from its clone.
    pub(crate) process: u64,
    pub(crate) address: Address,
    /// Set if the process has moved, and asks to be called at `address` until the membership has that.
    pub(crate) claims_address: bool,
    /// `None` while the process is joining.
    pub(crate) heartbeat: Option<Heartbeat>,
    /// In an answer: the address that the callee has for the caller's member, unless the caller's may be newer.
    pub(crate) caller_address: Option<Address>,
    /// The addresses at which this process has lately found others.
    pub(crate) others: Vec<Address>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Release {
    pub version: String,
    /// The newest format that the release reads.
    pub format: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Append {
        vote: Vote,
        previous: Option<Position>,
        entries: Vec<Entry>,
        committed: Option<Position>,
    },
    Vote {
        pre_vote: bool,
        vote: Vote,
        last: Option<Position>,
        handed_over: bool,
    },
    HandOver {
        vote: Vote,
        to: MemberId,
        last: Option<Position>,
    },
    /// The leader's log does not reach back far enough: pull a state of at least this index from it.
    Offer {
        vote: Vote,
        index: u64,
        from: Address,
    },
    /// The next piece of the callee's state. The first on a connection starts the stream.
    Pull,
    Heartbeat(Heartbeat),
    Write(Arc<Proposal>),
    ReadIndex,
    /// Any card passes this on to the leader as `Admit`.
    Join(Admission),
    Admit(Admission),
    Audit {
        level: u64,
    },
    Reload,
    /// From the leader: the callee has lost entries that it acknowledged, and must take a new id.
    Rejoin,
    /// For the callee's host.
    Ask(ByteBuf),
    /// From format 3, on a connection of its own that names no system.
    Introduce(Descent),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Appended,
    AppendedUpTo(Option<Position>),
    Conflict,
    Outvoted(Vote),
    Voted {
        vote: Vote,
        granted: bool,
        last: Option<Position>,
    },
    Installed(Vote),
    /// Empty at the end.
    Piece(ByteBuf),
    Heartbeat(Heartbeat),
    /// The caller is no longer a member.
    Removed,
    Written {
        index: u64,
        outcome: ProposalResult,
    },
    Index(u64),
    Admitted(Admitted),
    Audited(Audit),
    Answer(ByteBuf),
    Done,
    /// It will never succeed.
    Refused(String),
    /// It may succeed later, or at another card.
    Later(String),
    Introduced(Descent),
}

impl Reply {
    pub(crate) fn later(cause: impl ToString) -> Self {
        Self::Later(cause.to_string())
    }

    /// Why this is not the reply that was wanted.
    pub(crate) fn into_cause(self) -> String {
        match self {
            Self::Refused(cause) | Self::Later(cause) => cause,
            _ => "the peer's reply does not fit the request".into(),
        }
    }
}
