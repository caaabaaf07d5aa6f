//! Changes that are scheduled for a set time.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::numbers::{NumberRecord, RoutingMove};
use super::problem::Warning;
use crate::schemas::*;

/// The system's time, which is that of most voting cards.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Now {
    #[schema(value_type = Timestamp)]
    pub now: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum TimedAction {
    Set,
    Delete,
    /// A feed's row ends: what still has its record is deleted.
    Expire,
}

/// A row of a load that has a time of its own.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TimedPort {
    #[schema(value_type = TimeInput)]
    pub at: String,
    #[schema(value_type = TargetInput)]
    pub target: String,
    pub action: TimedAction,
    /// What is set, or what expires.
    pub record: Option<NumberRecord>,
}

/// A change that waits for its time: a row, a file or a move. A file that is listed for a target has its row for that too.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PendingChange {
    #[schema(value_type = Timestamp)]
    pub at: String,
    /// The level that scheduled it.
    pub level: u64,
    pub author: String,
    /// The command, or the file's name.
    pub source: String,
    #[schema(value_type = Option<TargetText>, required)]
    pub target: Option<String>,
    #[schema(required)]
    pub action: Option<TimedAction>,
    /// What is set, or what expires.
    #[schema(required)]
    pub record: Option<NumberRecord>,
    /// For a file that takes effect as a whole, how many rows it has.
    #[schema(required)]
    pub file_rows: Option<u64>,
    /// Whether it is a file that is to be the whole layer.
    pub replaces: bool,
    /// Set for a move, whose rows are found at its time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub moves: Option<RoutingMove>,
    /// Only a system with several layers gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>, nullable = false)]
    pub layer: Option<String>,
}

/// In the order in which they will take effect.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PendingPage {
    pub items: Vec<PendingChange>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Cancelled {
    pub level: u64,
    /// The pending rows that were cancelled, with those of a file.
    pub cancelled: u64,
    #[serde(default)]
    pub warnings: Vec<Warning>,
}
