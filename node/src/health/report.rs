//! What a card tells the others of itself.

use enumd_api::CardState;
use enumd_config::ConnectionName;
use serde::{Deserialize, Serialize};

use crate::listeners::ConnectionState;

/// What a card says of itself in each heartbeat. It is frozen with format 1: a card that cannot
/// decode it takes the sender for loading.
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

#[cfg(test)]
mod tests {
    use enumd_replication::codec;

    use super::*;

    #[test]
    fn a_report_keeps_the_bytes_that_release_1_0_reads() {
        let report = Report {
            started_ms: 1,
            inhibited: true,
            connections: vec![("c".parse().unwrap(), ConnectionState::Failed("x".into()))],
            alarms: vec![(84, "y".into())],
            rate: 2,
            peak_rate: 3,
            ..Report::starting()
        };
        assert_eq!(
            codec::encode(&report),
            b"\x01\x01\x01\x07loading\x01\x01c\x03\x01x\x01\x54\x01y\x02\x03"
        );
    }
}
