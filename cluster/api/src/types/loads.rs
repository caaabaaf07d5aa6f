//! The beginning, the review and the end of a load.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::{FeedFile, Port};
use super::problem::Warning;
use crate::schemas::*;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LoadBeginning {
    /// Such as the file's name.
    pub description: String,
    /// The layer to change; `main` if not given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>)]
    pub layer: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LoadBegun {
    #[schema(value_type = LoadId)]
    pub load: String,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LoadEnding {
    /// How many were sent.
    pub chunks: u64,
    pub replace: bool,
    pub force: bool,
    pub dry_run: bool,
    pub feed: Option<FeedFile>,
    /// When it takes effect; at once if not given.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
    /// How many rows with a time of their own were sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timed: Option<u64>,
    /// The latest past date of its rows. A later file is compared with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TimeInput>)]
    pub latest_date: Option<String>,
    /// The loads of other layers that end in the same way, all or none. None may have `feed` or `timed`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(max_items = 31)]
    pub together: Vec<SentLoad>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SentLoad {
    #[schema(value_type = LoadId)]
    pub load: String,
    /// How many were sent.
    pub chunks: u64,
}

/// What a card must know of a load, beside its rows, to compare it with the past and with what is pending.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LoadFacts {
    pub replace: bool,
    /// When it takes effect; at once if not given.
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
    /// The earliest date of its rows that are in force.
    #[schema(value_type = Option<TimeInput>)]
    pub earliest_date: Option<String>,
    /// Its rows whose end has passed.
    #[schema(max_items = 100000)]
    #[serde(deserialize_with = "super::bounded_list")]
    pub ended: Vec<Port>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LoadReview {
    pub warnings: Vec<Warning>,
    /// The first 100,000 rows that it would change, and whose data is more recent than its `earliest_date`.
    pub replaced: Vec<DatedRow>,
    /// Its rows that yield to a change which was made since it began.
    pub superseded: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DatedRow {
    #[schema(value_type = TargetText)]
    pub target: String,
    /// The level that last changed it.
    pub level: u64,
    /// The latest date in the file that did so, or else the time of the change.
    #[schema(value_type = Timestamp)]
    pub date: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct OpenLoads {
    /// At most one for each layer.
    pub items: Vec<OpenLoad>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct OpenLoad {
    #[schema(value_type = LoadId)]
    pub load: String,
    /// Such as the file's name.
    pub description: String,
    /// The rows that have come so far.
    pub rows: u64,
    /// Who began it. This and the time are null before format 3.
    #[schema(required)]
    pub author: Option<String>,
    #[schema(value_type = Option<Timestamp>, required)]
    pub began_at: Option<String>,
    /// Only a system with several layers gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>, nullable = false)]
    pub layer: Option<String>,
}
