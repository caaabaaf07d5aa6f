//! A snapshot's head and its parts. The code that changes them is in `state`.

use std::sync::Arc;

use enumd_config::LayerName;
use enumd_numbers::{Change, LaterChanges, Staged, Timed};
use imbl::{OrdMap, Vector};
use serde::{Deserialize, Serialize};

use super::codec::as_list;
use super::log::Applied;
use super::numbers;
use super::operation::ProposalResult;
use super::stored_row::StoredRow;

/// The first value in a snapshot. What a later format adds goes in rows of the tables, or in a
/// section after the numbers.
#[derive(Serialize, Deserialize)]
pub(crate) struct Head {
    pub applied: Applied,
    pub level: u64,
    pub changed_at_ms: u64,
    pub tables: Vec<StoredRow>,
    pub tables_version: u64,
    pub tables_digest: u64,
    pub load: Option<Load>,
    pub load_ended_at: u64,
    #[serde(with = "as_list")]
    pub feeds: OrdMap<String, Feed>,
    pub journal: Journal,
    pub receipts: Receipts,
    pub digest: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Feed {
    /// The checksum of each file that was applied, by name.
    #[serde(with = "as_list")]
    pub files: OrdMap<String, u64>,
    /// The last name that was dropped from `files`.
    pub forgotten: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Receipts {
    #[serde(with = "as_list")]
    pub(crate) outcomes: OrdMap<u128, Arc<ProposalResult>>,
    #[serde(with = "as_list")]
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
    #[serde(with = "as_list")]
    pub(crate) tables_and_loads: Vector<Arc<JournalEntry>>,
    #[serde(with = "as_list")]
    pub(crate) ports: Vector<Arc<JournalEntry>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Load {
    pub id: u128,
    pub description: String,
    pub(crate) chunks: u64,
    /// Rises with each message from the client, so that the leader can tell an idle load.
    pub(crate) keep_alives: u64,
    /// The rows changed since the load began, if that was before format 3.
    #[serde(with = "numbers")]
    pub(crate) overlay: Vector<Change>,
    /// A snapshot streams this after the rest.
    #[serde(skip)]
    pub(crate) staged: Staged,
    /// Its rows that have a time of their own. Format 2 streams them in a section.
    #[serde(skip)]
    pub(crate) timed: Vector<Timed>,
    /// `None` if it began before format 3, which streams this in a section.
    #[serde(skip)]
    pub(crate) since_opening: Option<(LoadActivity, LaterChanges)>,
}

/// A transaction that changed the order of the layers, or entered or deleted one. From format 3.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Reordering {
    pub level: u64,
    pub at_ms: u64,
    pub author: String,
    pub old_order: Vec<LayerName>,
}

/// Who opened a load and when, and when its client was last heard and last got further. From format 3.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LoadActivity {
    pub author: String,
    pub opened_at_ms: u64,
    pub heard_at_ms: u64,
    pub advanced_at_ms: u64,
}
