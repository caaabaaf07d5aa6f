//! Rows of the number database.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::problem::Warning;
use crate::schemas::*;

/// What a row of the database holds. With neither `rn` nor `sp` it has no entity.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Holding)]
pub struct NumberRecord {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>)]
    pub rn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>)]
    pub sp: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 65535)]
    pub lsblset: Option<u16>,
}

/// A row of the database: a single number, the block from `start` to `end`, or a prefix.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = Row)]
pub struct NumberRow {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<E164>, nullable = false)]
    pub number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<E164>, nullable = false)]
    pub start: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<E164>, nullable = false)]
    pub end: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<PrefixDigits>, nullable = false)]
    pub prefix: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>, nullable = false)]
    pub rn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<EntityId>, nullable = false)]
    pub sp: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 65535, nullable = false)]
    pub lsblset: Option<u16>,
    /// The row's layer. Only a system with several layers gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>, nullable = false)]
    pub layer: Option<String>,
}

/// The row that holds a number. `start` and `end` are there if it is a block's, and `prefix` if it is a prefix's.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Found {
    #[serde(flatten)]
    pub row: NumberRow,
    pub level: u64,
    /// What is doubtful about the number.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct RowPage {
    /// A page may be short or empty, and yet not be the last.
    pub items: Vec<NumberRow>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(value_type = Option<RowCursor>, required)]
    pub next: Option<String>,
    /// Each page is read at the level of its own moment.
    pub level: u64,
}

/// What a change to a number, a block or a prefix would bear on.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Coverage {
    /// How many numbers it covers. A prefix is counted at each length that is usual in its country, if it has one.
    pub sizes: Vec<CoveredNumbers>,
    /// The first rows that give its numbers their route now, but for the exceptions.
    pub routes: Vec<NumberRow>,
    /// How many more such rows there are. They are counted up to 100,000.
    pub more_routes: u64,
    /// The narrower rows within it, which keep their own routes. They are counted up to 100,000.
    pub exceptions: u64,
    /// What is doubtful about the number.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CoveredNumbers {
    #[schema(minimum = 1, maximum = 15)]
    pub digits: u8,
    pub numbers: u64,
}

/// Gives all rows of one routing number another.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RoutingMove {
    #[schema(value_type = EntityInput)]
    pub from_rn: String,
    #[schema(value_type = EntityInput)]
    pub to_rn: String,
}
