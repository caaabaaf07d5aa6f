//! The state of the system and its cards, and their alarms.

use derive_more::Display;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::layers::LayerStatus;
use crate::schemas::*;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema, Display,
)]
#[serde(rename_all = "lowercase")]
#[display(rename_all = "lowercase")]
pub enum Severity {
    Normal,
    Minor,
    Major,
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
pub enum CardState {
    /// In service.
    #[serde(rename = "IS-NR")]
    #[display("IS-NR")]
    InService,
    /// Its process is up and cannot answer; `reason` says why.
    #[serde(rename = "IS-ANR")]
    #[display("IS-ANR")]
    Abnormal,
    /// Not heard from.
    #[serde(rename = "OOS-MT")]
    #[display("OOS-MT")]
    Absent,
    /// Inhibited.
    #[serde(rename = "OOS-MT-DSBLD")]
    #[display("OOS-MT-DSBLD")]
    Inhibited,
}

/// The system, as one card sees it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Status {
    /// The card that gives this view.
    #[schema(value_type = Option<Loc>, required)]
    pub loc: Option<String>,
    #[schema(value_type = SystemAlarm)]
    pub system_alarm: u16,
    /// Null while this card knows of no leader with a majority.
    #[schema(value_type = Option<Loc>, required)]
    pub leader: Option<String>,
    /// Rises with each election.
    pub term: u64,
    pub cards: Vec<CardStatus>,
    /// Those that are active, gravest first.
    pub alarms: Vec<Alarm>,
    /// Set while the loss of one site would stop all changes. It names the site and the remedy.
    #[schema(required)]
    pub site_warning: Option<String>,
    /// What in the tables stops all calls, such as an empty ACL.
    #[serde(default)]
    #[schema(required)]
    pub outages: Vec<String>,
    /// As this card has them. Left out while `main` is the only one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub layers: Vec<LayerStatus>,
}

/// All but `loc`, `state`, `site`, `voter` and `peer` are null or empty for a card that is not heard.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CardStatus {
    #[schema(value_type = Loc)]
    pub loc: String,
    pub state: CardState,
    #[schema(required)]
    pub site: Option<String>,
    pub voter: bool,
    #[schema(value_type = Option<CardRole>, required)]
    pub role: Option<String>,
    #[schema(required)]
    pub level: Option<u64>,
    /// Levels behind the card that is furthest on.
    #[schema(required)]
    pub lag: Option<u64>,
    /// When the transaction of that level was made, in Unix milliseconds.
    #[schema(required)]
    pub changed_at_ms: Option<u64>,
    #[schema(required)]
    pub numbers: Option<u64>,
    #[schema(required)]
    pub blocks: Option<u64>,
    /// Equal on cards that hold the same tables and numbers.
    #[schema(value_type = Option<Checksum>, required)]
    pub digest: Option<String>,
    /// Queries a second from clients in the ACL.
    #[schema(required)]
    pub rate: Option<u64>,
    #[schema(required)]
    pub peak_rate: Option<u64>,
    /// Why it is IS-ANR.
    #[schema(required)]
    pub reason: Option<String>,
    #[schema(required)]
    pub peer: Option<String>,
    pub connections: Vec<ConnectionStatus>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ConnectionStatus {
    pub name: String,
    pub address: String,
    #[schema(value_type = ConnectionState)]
    pub state: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Alarm {
    pub uam: u16,
    /// Null for an alarm of the whole system.
    #[schema(value_type = Option<Loc>, required)]
    pub loc: Option<String>,
    pub severity: Severity,
    pub text: String,
}

/// An alarm (UAM) or an information message (UIM) in a card's history.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlarmEvent {
    /// From 1 at each start of the card.
    pub sequence: u64,
    pub at_ms: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub uam: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    pub uim: Option<u16>,
    pub severity: Severity,
    #[schema(value_type = Option<Loc>, required)]
    pub loc: Option<String>,
    pub text: String,
}
