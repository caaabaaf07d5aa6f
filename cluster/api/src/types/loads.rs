//! The beginning and the end of a load.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::FeedFile;
use crate::schemas::*;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LoadBeginning {
    /// Such as the file's name.
    pub description: String,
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
}
