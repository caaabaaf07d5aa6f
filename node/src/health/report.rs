//! What a card tells the others of itself.

use enumd_api::CardState;
use enumd_config::ConnectionName;
use serde::{Deserialize, Serialize};

use crate::listeners::ConnectionState;

/// What a card says of itself in each heartbeat. A change to it needs a new format version.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Report {
    pub started_ms: u64,
    pub inhibited: bool,
    /// Why it cannot answer, if it cannot.
    pub not_ready_reason: Option<String>,
    pub connections: Vec<(ConnectionName, ConnectionState)>,
    pub alarms: Vec<(u16, String)>,
    pub rate: u64,
    pub peak_rate: u64,
}

impl Report {
    pub(crate) fn starting() -> Self {
        Self { not_ready_reason: Some("loading".into()), ..Self::default() }
    }

    pub(crate) fn state(&self) -> CardState {
        match (self.inhibited, &self.not_ready_reason) {
            (true, _) => CardState::Inhibited,
            (false, Some(_)) => CardState::Abnormal,
            (false, None) => CardState::InService,
        }
    }
}
