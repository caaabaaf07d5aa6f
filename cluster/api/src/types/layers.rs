//! The layers of the number database.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::schemas::LayerName;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LayerStatus {
    #[schema(value_type = LayerName)]
    pub name: String,
    /// The lowest wins.
    #[schema(maximum = 9999)]
    pub rank: u16,
    pub numbers: u64,
    pub blocks: u64,
    pub prefixes: u64,
    /// Rows that wait for their time, those of files included.
    pub pending: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LayerList {
    /// In the order in which they decide. `main` is always there.
    pub items: Vec<LayerStatus>,
}
