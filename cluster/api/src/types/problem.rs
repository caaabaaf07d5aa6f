//! Errors and warnings.

use derive_more::Display;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The body of every error.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Problem {
    /// The cause and the remedy, for people.
    pub error: String,
    pub code: ErrorCode,
    /// Why a file is refused, or what is doubtful about a number that was not found.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub findings: Vec<Warning>,
}

/// A doubt about a request or a file, or a reason for refusing a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[display("{text} [{code}]")]
pub struct Warning {
    /// For programs. The manual's page "Feed checks" lists them, and a later release may have more.
    pub code: String,
    /// The cause and the remedy, for people.
    pub text: String,
}

/// A word for programs. A later release may have more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[display(rename_all = "snake_case")]
pub enum ErrorCode {
    BeforeHistory,
    Busy,
    Failed,
    FeedPassed,
    Forbidden,
    Invalid,
    LoadEnded,
    Loading,
    NeedsForce,
    NeedsTls,
    NeedsUpgrade,
    NoMajority,
    NoRoute,
    NotFound,
    NotReady,
    ReadOnly,
    Rejected,
    Storage,
    TakeoverRefused,
    TooLarge,
    TooMany,
    TooSlow,
    Unauthorized,
    UpgradeBlocked,
    /// From a later release, or from something that is no card.
    #[serde(other)]
    Unknown,
}
