//! Why a number gets its answer.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::numbers::NumberRow;
use super::pending::PendingChange;
use super::problem::Warning;
use crate::schemas::*;

/// Why a number gets the answer that it does.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    #[schema(pattern = "^[0-9]+$")]
    pub number: String,
    /// The name that a switch asks for.
    pub name: String,
    #[schema(pattern = "^[0-9]+$")]
    pub key: String,
    /// The card's.
    pub level: u64,
    /// The level that last changed the key's route, if the history has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub changed_at_level: Option<u64>,
    /// The row of the number database that holds the key.
    #[schema(required)]
    pub database: Option<NumberRow>,
    #[schema(required)]
    pub selection: Option<Selected>,
    pub profiles: Vec<String>,
    #[schema(value_type = Rcode)]
    pub rcode: String,
    pub records: Vec<ExplainedRecord>,
    pub notes: Vec<String>,
    /// The time that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Timestamp>, nullable = false)]
    pub at: Option<String>,
    /// The first changes that are pending for the key. Not for a past time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<PendingChange>,
    /// What is doubtful about the number.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
    /// The rows that hold the key in later layers, and that `database` hides.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hidden: Vec<NumberRow>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Selected {
    #[schema(value_type = SelectionTable)]
    pub table: String,
    /// An entity id, or `START..END`.
    pub row: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ExplainedRecord {
    #[schema(value_type = Section)]
    pub section: String,
    #[serde(rename = "type")]
    #[schema(value_type = RecordKind)]
    pub kind: String,
    pub data: String,
    /// Where a NAPTR record sends the call.
    #[schema(required)]
    pub uri: Option<String>,
}
