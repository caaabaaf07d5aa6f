//! A takeover by the cards that are left when a majority is lost.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Warning;
use crate::schemas::*;

/// What a takeover would do, or has done.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Takeover {
    /// The most advanced of the kept cards. The new system starts from its data.
    #[schema(value_type = Loc)]
    pub source: String,
    /// The changes up to this level are kept. Later ones may be lost.
    pub level: u64,
    #[schema(value_type = Vec<Loc>)]
    pub kept: Vec<String>,
    pub given_up: Vec<GivenUpCard>,
    /// After a takeover, the kept cards that are still loading the new system's data.
    #[schema(value_type = Vec<Loc>)]
    pub joining: Vec<String>,
    pub warnings: Vec<Warning>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct GivenUpCard {
    #[schema(value_type = Loc)]
    pub loc: String,
    /// Its level when the card that answers last heard it. Null if that card has not heard it since it started.
    #[schema(required)]
    pub last_level: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TakeoverRequest {
    /// The cards that the plan said would be kept. The takeover is refused if it would keep others now.
    #[schema(value_type = Vec<Loc>)]
    pub kept: Vec<String>,
}
