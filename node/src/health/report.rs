//! What a card tells the others of itself.

use enumd_api::CardState;
use enumd_config::ConnectionName;
use enumd_replication::{CardReportV1, ConnectionState, Format, NamedValues};

/// What a card says of itself in each heartbeat.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct CardReport {
    pub started_ms: u64,
    pub inhibited: bool,
    /// Why it cannot answer, if it cannot.
    pub not_ready_reason: Option<String>,
    pub connections: Vec<(ConnectionName, ConnectionState)>,
    pub alarms: Vec<(u16, String)>,
    pub rate: u64,
    pub peak_rate: u64,
}

impl CardReport {
    pub(crate) fn starting() -> Self {
        Self { not_ready_reason: Some("loading".into()), ..Self::default() }
    }

    pub(super) fn encode(&self, active: Format) -> Vec<u8> {
        NamedValues::default()
            .with("started_ms", &self.started_ms)
            .with("inhibited", &self.inhibited)
            .with("not_ready_reason", &self.not_ready_reason)
            .with("connections", &self.connections)
            .with("alarms", &self.alarms)
            .with("rate", &self.rate)
            .with("peak_rate", &self.peak_rate)
            .encode::<CardReportV1>(active)
    }

    /// A card whose report cannot be decoded counts as loading.
    pub(super) fn decode(bytes: &[u8]) -> Self {
        let Ok(values) = NamedValues::decode::<CardReportV1>(bytes) else {
            return Self::starting();
        };
        Self {
            started_ms: values.get("started_ms"),
            inhibited: values.get("inhibited"),
            not_ready_reason: values.get("not_ready_reason"),
            connections: values.get("connections"),
            alarms: values.get("alarms"),
            rate: values.get("rate"),
            peak_rate: values.get("peak_rate"),
        }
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
    use super::*;

    #[test]
    fn a_report_keeps_the_bytes_that_release_1_0_reads() {
        let report = CardReport {
            started_ms: 1,
            inhibited: true,
            connections: vec![("c".parse().unwrap(), ConnectionState::Failed("x".into()))],
            alarms: vec![(84, "y".into())],
            rate: 2,
            peak_rate: 3,
            ..CardReport::starting()
        };
        assert_eq!(
            report.encode(Format::V2),
            b"\x01\x01\x01\x07loading\x01\x01c\x03\x01x\x01\x54\x01y\x02\x03"
        );
        assert_ne!(report.encode(Format::V3), report.encode(Format::V2));
        for format in [Format::V1, Format::V3] {
            assert_eq!(CardReport::decode(&report.encode(format)), report);
        }
    }
}
