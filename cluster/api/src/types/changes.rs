//! Changes to the number database, their previews and their results.

use derive_more::Display;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::numbers::NumberRecord;
use super::pending::PendingChange;
use super::problem::Warning;
use crate::schemas::*;

/// What a row is set to.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    /// With neither this nor `sp`, the row has no entity.
    #[schema(value_type = Option<EntityInput>)]
    pub rn: Option<String>,
    #[schema(value_type = Option<EntityInput>)]
    pub sp: Option<String>,
    #[schema(maximum = 65535)]
    pub lsblset: Option<u16>,
    /// When it takes effect; at once if not given.
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
    /// Numbers without a `+` are national numbers of the country with this code.
    pub country: Option<String>,
    /// The layer to change; `main` if not given.
    #[serde(default)]
    #[schema(value_type = Option<LayerName>)]
    pub layer: Option<String>,
}

/// What a load or a batch would do to the stored routes.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Preview {
    /// Its rows that stand for a stored row with an entity.
    pub routed: u64,
    /// Those of them that give another entity, or none.
    pub rerouted: u64,
    /// Its rows with no entity for numbers that have one now.
    pub erased: u64,
    /// Those of them that are blocks or prefixes.
    #[serde(default)]
    pub erased_ranges: u64,
    /// Its deletions of stored rows that have an entity.
    #[serde(default)]
    pub deleted: u64,
    /// The rows that the database has.
    #[serde(default)]
    pub stored: u64,
    /// A row whose id is a stored one less its leading zeros. `old` has the stored id.
    #[schema(required)]
    pub lost_zeros: Option<RowChange>,
    /// A block of one number, which has no effect because the number has its own row. `old` is that row.
    #[schema(required)]
    pub overridden: Option<RowChange>,
    /// The first rows that it would change, delete and add.
    pub sample: Vec<RowChange>,
    /// Whether the option `rncontext` is on, so that routing numbers may be national.
    pub rncontext: bool,
    /// Pending changes to exactly what its rows are for. They will still take effect.
    #[serde(default)]
    pub pending: u64,
    /// Its rows whose numbers are all covered by a layer that wins over its own.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub hidden: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct RowChange {
    #[schema(value_type = TargetText)]
    pub target: String,
    /// Null for a row that is added.
    #[schema(required)]
    pub old: Option<NumberRecord>,
    /// Null for a row that is deleted.
    #[schema(required)]
    pub new: Option<NumberRecord>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    #[default]
    Set,
    /// The same as `set`.
    Add,
    Delete,
}

/// One change: to `number`, to the block from `start` to `end`, or to `prefix`.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Port {
    #[schema(value_type = Option<TargetInput>)]
    pub number: Option<String>,
    #[schema(value_type = Option<NumberInput>)]
    pub start: Option<String>,
    #[schema(value_type = Option<NumberInput>)]
    pub end: Option<String>,
    // Release 1.0 refuses the field, even if it is null.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<PrefixInput>)]
    pub prefix: Option<String>,
    #[schema(value_type = Option<EntityInput>)]
    pub rn: Option<String>,
    #[schema(value_type = Option<EntityInput>)]
    pub sp: Option<String>,
    #[schema(maximum = 65535)]
    pub lsblset: Option<u16>,
    #[serde(default)]
    pub action: Action,
}

/// Changes that are made as one transaction, in order.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Ports {
    #[schema(max_items = 100000)]
    #[serde(deserialize_with = "super::bounded_list")]
    pub changes: Vec<Port>,
    pub feed: Option<FeedFile>,
    /// When they take effect; at once if not given.
    // Release 1.0 refuses the field, and so never makes them early.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TimeInput>)]
    pub at: Option<String>,
    /// Numbers without a `+` are national numbers of the country with this code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub country: Option<String>,
    /// The layer to change; `main` if not given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>)]
    pub layer: Option<String>,
}

/// The increment file that a transaction applies. It is refused unless the name sorts after the feed's last.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FeedFile {
    #[schema(value_type = FeedName)]
    pub feed: String,
    #[schema(value_type = FeedName)]
    pub file: String,
    #[schema(value_type = Checksum)]
    pub checksum: String,
}

/// A committed change to the numbers. For a batch at a set time the counts are 0, and for a load they are
/// what it would do now.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema, Display)]
#[display("{added} added, {changed} changed, {deleted} deleted, {unchanged} unchanged")]
pub struct Written {
    pub level: u64,
    pub added: u64,
    pub changed: u64,
    pub deleted: u64,
    pub unchanged: u64,
    /// When it takes effect, if that was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Timestamp>, nullable = false)]
    pub at: Option<String>,
    /// The first other changes that are pending for its numbers. They will still take effect.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pending: Vec<PendingChange>,
    /// It changes more rows than `histrows`, so it cannot be undone, and the history begins after it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub beyond_history: bool,
    #[serde(default)]
    pub warnings: Vec<Warning>,
}

/// What a move did. In a dry run, or for a later time, it is what the move would do now.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Moved {
    #[serde(flatten)]
    pub written: Written,
    /// In a dry run, the first rows that it would change.
    pub sample: Vec<RowChange>,
}
