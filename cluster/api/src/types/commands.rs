//! The journal, and the results of scripts.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::problem::Warning;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct JournalLine {
    pub level: u64,
    pub at_ms: u64,
    /// The user, and the address that it called from. With a shared token, the user is whom the client named.
    pub author: String,
    pub description: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(required)]
    pub next: Option<u64>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ScriptResult {
    /// What the commands printed.
    pub output: String,
    pub level: u64,
    /// Commands that changed tables, or in a dry run would have.
    pub changes: u64,
    /// Such as that the script stops all calls, or erases history.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same warnings, each with its code.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Warning>,
}
