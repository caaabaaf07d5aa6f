//! A number's history, and undo.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::{RowChange, Written};
use super::numbers::NumberRecord;
use super::problem::Warning;
use crate::schemas::*;

/// The changes to a number's route, oldest first.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct NumberHistory {
    /// Every change after this time is listed.
    #[schema(value_type = Timestamp)]
    pub complete_since: String,
    pub changes: Vec<PastChange>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<u64>,
    /// What is doubtful about the number.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PastChange {
    pub level: u64,
    #[schema(value_type = Timestamp)]
    pub at: String,
    pub author: String,
    /// The command, or the file's name.
    pub source: String,
    /// The row that came, changed or went: the number's own, a block or a prefix.
    #[schema(value_type = TargetText)]
    pub target: String,
    /// The number's route before and after, by whichever row. Null if none held it.
    #[schema(required)]
    pub old: Option<NumberRecord>,
    #[schema(required)]
    pub new: Option<NumberRecord>,
    /// The level that scheduled it, if one did.
    #[schema(required)]
    pub scheduled_by: Option<u64>,
    /// The level that it undid, if it did.
    #[schema(required)]
    pub undoes: Option<u64>,
    /// The layer of `target`. After a change of ranks, that is the row which decides since. Only a system with several layers gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>, nullable = false)]
    pub layer: Option<String>,
}

/// What an undo did, or in a dry run would do.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Undone {
    #[serde(flatten)]
    pub written: Written,
    /// In a dry run, the first rows that it would change, delete and add.
    pub sample: Vec<RowChange>,
    /// How many rows were left as they are, as they have changed since.
    pub spared_rows: u64,
    /// The first 100,000 of them.
    pub spared: Vec<Spared>,
    /// How many changes that the same level scheduled are still pending. An undo leaves them.
    pub pending_rows: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Spared {
    #[schema(value_type = TargetText)]
    pub target: String,
    /// The last level that changed it.
    pub level: u64,
}
