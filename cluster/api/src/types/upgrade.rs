//! The releases of the cards, and the active format.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schemas::*;

/// How far an upgrade has come.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct UpgradeStatus {
    /// The format in which the system stores and sends its data.
    pub active_format: u32,
    /// The newest that the card which answers can read.
    pub newest_format: u32,
    pub cards: Vec<CardRelease>,
    /// What is left to do, for people. Empty once the newest format is active.
    pub steps: Vec<String>,
}

/// `version` and `format` are null for a card that cannot be reached.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CardRelease {
    #[schema(value_type = Loc)]
    pub loc: String,
    #[schema(required)]
    pub version: Option<String>,
    /// The newest that it reads.
    #[schema(required)]
    pub format: Option<u32>,
}
