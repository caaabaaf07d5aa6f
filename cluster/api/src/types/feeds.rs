//! Feeds that are followed, and files that a card reads.

use derive_more::Display;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::{FeedFile, RowChange, Written};
use super::problem::Warning;
use crate::schemas::{FeedName, LayerName, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "lowercase")]
#[display(rename_all = "lowercase")]
pub enum FeedState {
    Ok,
    /// A file or the folder cannot be used, or a file has long been waiting for another import.
    Failed,
    /// Its follower has stopped reporting.
    Stopped,
    /// No file has come for longer than `quiet_after_seconds`.
    Quiet,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FeedStatus {
    #[schema(value_type = FeedName)]
    pub name: String,
    pub state: FeedState,
    /// Its follower's reports are overdue, but this card has been without a majority, which they need.
    /// The state is then `stopped`, with no alarm.
    #[serde(default)]
    pub unknown: bool,
    #[schema(value_type = Option<FeedName>, required)]
    pub last_file: Option<String>,
    /// Since its last file was applied or, before the first, since it was first followed.
    pub age_seconds: u64,
    /// Null, if it is never taken for quiet.
    #[schema(required)]
    pub quiet_after_seconds: Option<u32>,
    /// When its follower last reported. Null, if none ever has.
    #[schema(value_type = Option<Timestamp>, required)]
    pub heard_at: Option<String>,
    /// It stays after the feed has gone on.
    #[schema(required)]
    pub last_error: Option<FeedError>,
    /// The layer of its last file. Only a system with several layers gives it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<LayerName>, nullable = false)]
    pub layer: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct FeedError {
    #[schema(value_type = Timestamp)]
    pub at: String,
    pub text: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Feeds {
    /// In order of name.
    pub items: Vec<FeedStatus>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct FeedPosition {
    /// The files that were applied, in order, after `after`.
    pub files: Vec<FeedFile>,
    /// Pass this as `after` for the next page. Null on the last.
    #[schema(value_type = Option<FeedName>, required)]
    pub next: Option<String>,
    /// Files up to this name were applied too, and are no longer remembered one by one.
    #[schema(value_type = Option<FeedName>, required)]
    pub forgotten: Option<String>,
    /// The layer that takes the feed's files. Absent before the first, and in a system with no layers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub layer: Option<String>,
}

/// What the program that follows a feed says every 5 seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FollowerNews {
    /// Null, if the feed is never to be taken for quiet.
    pub quiet_after_seconds: Option<u32>,
    /// It has applied every file that there is. This ends a failure.
    #[serde(default)]
    pub caught_up: bool,
    /// Why it cannot go on. The first 500 characters are kept.
    pub error: Option<String>,
}

/// What a file did, or in a dry run would do.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Imported {
    pub written: Written,
    /// How the file was read, for people.
    pub preview: String,
    /// The first rows that it changes, deletes and adds.
    pub sample: Vec<RowChange>,
    /// Its notes, the rows that were left out, and its warnings, for people. Empty if all is plain.
    pub remarks: String,
    /// Those of the file, and those of the write.
    #[serde(default)]
    pub warnings: Vec<Warning>,
}
