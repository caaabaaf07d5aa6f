//! A trace of live queries.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::explanation::ExplainedRecord;
use crate::schemas::{Loc, Rcode, Timestamp, TraceId};

/// What the cards have seen since the last call for this trace.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct TracePage {
    /// Pass this as `id`, with the same filters, to any card within 10 seconds.
    #[schema(value_type = TraceId)]
    pub id: String,
    /// In order of time.
    pub queries: Vec<TracedQuery>,
    /// Queries that fit the filters, and are left out as too many came between two calls.
    pub skipped: u64,
    /// The cards whose queries may be missing.
    pub gaps: Vec<TraceGap>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct TraceGap {
    #[schema(value_type = Loc)]
    pub loc: String,
    pub cause: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct TracedQuery {
    #[schema(value_type = Timestamp)]
    pub at: String,
    #[schema(value_type = Loc)]
    pub loc: String,
    /// The client's address and port.
    pub source: String,
    pub tcp: bool,
    /// The name and the type that were asked for. Null, if there is no question that can be read.
    #[schema(required)]
    pub name: Option<String>,
    #[serde(rename = "type")]
    #[schema(required)]
    pub kind: Option<String>,
    /// Null, if the name is no number under a served suffix.
    #[schema(required, pattern = "^[0-9]+$")]
    pub number: Option<String>,
    /// Null, if the query was dropped.
    #[schema(value_type = Option<Rcode>, required)]
    pub rcode: Option<String>,
    pub records: Vec<ExplainedRecord>,
    /// Why it got this reply, or none, for people.
    pub reason: String,
}
