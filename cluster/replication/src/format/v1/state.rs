//! The parts of a snapshot's head. What changes them is in `state`.

use std::sync::Arc;

use enumd_numbers::{Change, Staged, Timed};
use imbl::{OrdMap, Vector};
use serde::{Deserialize, Serialize};

use crate::format::ProposalResult;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    /// The checksum of each file that was applied, by name.
    #[serde(with = "crate::format::codec::as_list")]
    pub files: OrdMap<String, u64>,
    /// The last name that was dropped from `files`.
    pub forgotten: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Receipts {
    #[serde(with = "crate::format::codec::as_list")]
    pub(crate) outcomes: OrdMap<u128, Arc<ProposalResult>>,
    #[serde(with = "crate::format::codec::as_list")]
    pub(crate) order: Vector<u128>,
}

/// Who changed what, and when.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JournalEntry {
    pub level: u64,
    pub at_ms: u64,
    pub author: String,
    pub description: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Journal {
    #[serde(with = "crate::format::codec::as_list")]
    pub(crate) tables_and_loads: Vector<Arc<JournalEntry>>,
    #[serde(with = "crate::format::codec::as_list")]
    pub(crate) ports: Vector<Arc<JournalEntry>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Load {
    pub id: u128,
    pub description: String,
    pub(crate) chunks: u64,
    /// Rises with each sign of the client, so that the leader can tell an idle load.
    pub(crate) signs: u64,
    /// The ports committed since the load began.
    #[serde(with = "crate::format::codec::as_list")]
    pub(crate) overlay: Vector<Change>,
    /// A snapshot streams this after the rest.
    #[serde(skip)]
    pub(crate) staged: Staged,
    /// Its rows that have a time of their own. Format 2 streams them in a section.
    #[serde(skip)]
    pub(crate) timed: Vector<Timed>,
}
