//! The state of every card and of the system, from what this card hears for itself.

use std::cmp::Reverse;

use enumd_api::{Alarm, CardState, CardStatus, ConnectionStatus, Severity, Status};
use enumd_config::commands::Liveness;
use enumd_config::tables::Tables;
use enumd_config::{ConnectionName, Location};
use enumd_replication::{Heartbeat, Peer, Role, State, codec};
use serde::{Deserialize, Serialize};

use crate::alarms::{describe, with_detail};
use crate::card::Card;
use crate::connections::ConnectionState;
use crate::monitor::SETTLING;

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

/// A row of the card table, with what is heard of it.
pub(crate) struct Seen {
    pub location: Location,
    pub state: CardState,
    member: Option<Peer>,
    pub report: Option<Report>,
}

impl Seen {
    fn heartbeat(&self) -> Option<&Heartbeat> {
        self.member.as_ref()?.heartbeat.as_ref()
    }
}

pub(crate) fn system_alarm(cards: &[Seen]) -> u16 {
    judge(cards.iter().filter(|card| card.state == CardState::InService).count(), cards.len())
}

fn judge(serving: usize, configured: usize) -> u16 {
    match (serving, configured) {
        (_, 0) => 123,
        (0, _) => 120,
        _ if serving * 2 < configured => 122,
        _ => 121,
    }
}

fn alarm(uam: u16, card: Option<Location>, detail: &str) -> Alarm {
    let (severity, text) = describe(uam);
    Alarm { uam, loc: card.map(|card| card.to_string()), severity, text: with_detail(text, detail) }
}

/// The system's alarm as an active one. 121 and 123 are not.
pub(crate) fn system_alarm_of(uam: u16) -> Option<Alarm> {
    Some(alarm(uam, None, "")).filter(|alarm| alarm.severity != Severity::Normal)
}

impl Card {
    pub(crate) fn seen(&self, state: &State) -> Vec<Seen> {
        let peers = self.replica.peers();
        let see = |(&location, card): (&Location, &enumd_config::tables::Card)| {
            let member = peers
                .iter()
                .filter(|peer| peer.location == location)
                .max_by_key(|peer| peer.heartbeat.is_some())
                .cloned();
            let heartbeat = member.as_ref().and_then(|member| member.heartbeat.as_ref());
            let report = heartbeat.map(|heartbeat| {
                codec::decode(&heartbeat.report).unwrap_or_else(|_| Report::starting())
            });
            // Whichever of the two cards has the later tables knows whether it is inhibited.
            let state = match &report {
                _ if card.inhibited
                    && heartbeat.is_none_or(|heartbeat| heartbeat.level <= state.level()) =>
                {
                    CardState::Inhibited
                }
                Some(report) => report.state(),
                None => CardState::Absent,
            };
            Seen { location, state, member, report }
        };
        state.tables().cards.iter().map(see).collect()
    }

    pub(crate) fn liveness(&self, state: &State) -> Liveness {
        let cards = self.seen(state);
        let those = |chosen: fn(&&Seen) -> bool| {
            cards.iter().filter(chosen).map(|card| card.location).collect()
        };
        Liveness {
            running: those(|card| card.report.is_some()),
            serving: those(|card| card.state == CardState::InService),
        }
    }

    /// Asks every card first, so that levels and alarms are of this moment. A card that has only
    /// just started waits to hear the others before it reports that they are gone.
    pub(crate) async fn fresh_status(&self) -> Status {
        loop {
            self.replica.refresh_peers().await;
            self.look_over().await;
            let status = self.status().await;
            if status.system_alarm == 121 || self.local.clock() >= SETTLING {
                return status;
            }
            tokio::time::sleep(SETTLING / 40).await;
        }
    }

    /// The system's alarm, for a card that is still without the card table.
    fn overheard_alarm(&self) -> u16 {
        let (heartbeats, cards) = self.replica.overheard();
        let reports =
            heartbeats.iter().flat_map(|heartbeat| codec::decode::<Report>(&heartbeat.report));
        judge(reports.filter(|report| report.state() == CardState::InService).count(), cards)
    }

    pub(crate) async fn status(&self) -> Status {
        let (health, own) = (self.replica.health(), self.replica.location());
        let state = self.replica.state();
        let (cards, tables) = match &state {
            Some(state) => (self.seen(state), state.tables().clone()),
            // With no tables it knows of no card but itself.
            None => {
                let report = Some(self.watch.lock().await.report.clone());
                let itself = own.map(|location| Seen {
                    location,
                    state: CardState::Abnormal,
                    member: None,
                    report,
                });
                (itself.into_iter().collect(), Tables::default())
            }
        };
        let system_alarm =
            if state.is_some() { system_alarm(&cards) } else { self.overheard_alarm() };
        let raised = cards.iter().flat_map(|card| {
            card.report
                .iter()
                .flat_map(|report| &report.alarms)
                .map(|(uam, detail)| alarm(*uam, Some(card.location), detail))
        });
        let mut alarms: Vec<_> = system_alarm_of(system_alarm).into_iter().chain(raised).collect();
        alarms.sort_by_key(|alarm| Reverse(alarm.severity));
        let top_level = cards
            .iter()
            .filter_map(Seen::heartbeat)
            .map(|heartbeat| heartbeat.level)
            .max()
            .unwrap_or(0);
        Status {
            loc: own.map(|card| card.to_string()),
            system_alarm,
            leader: health.leader.map(|card| card.to_string()),
            term: health.term,
            cards: cards.iter().map(|card| card_status(card, &tables, top_level)).collect(),
            alarms,
        }
    }
}

pub(crate) fn role_name(role: Role) -> String {
    format!("{role:?}").to_lowercase()
}

fn card_status(card: &Seen, tables: &Tables, top_level: u64) -> CardStatus {
    let (heartbeat, report) = (card.heartbeat(), card.report.as_ref());
    let connection = |(name, state): &(ConnectionName, ConnectionState)| {
        let state = match state {
            ConnectionState::Open => "OPEN",
            ConnectionState::Closing => "CLOSING",
            ConnectionState::Closed | ConnectionState::Failed(_) => "CLOSED",
        };
        Some(ConnectionStatus {
            name: name.to_string(),
            address: tables.connections.get(name)?.address.to_string(),
            state: state.into(),
        })
    };
    CardStatus {
        loc: card.location.to_string(),
        state: card.state,
        voter: card.member.as_ref().is_some_and(|member| member.voter),
        role: heartbeat.map(|heartbeat| match heartbeat.role {
            Role::Leader if !heartbeat.in_touch => "stranded".into(),
            role => role_name(role),
        }),
        level: heartbeat.map(|heartbeat| heartbeat.level),
        lag: heartbeat.map(|heartbeat| top_level - heartbeat.level),
        changed_at_ms: heartbeat.map(|heartbeat| heartbeat.changed_at_ms).filter(|at| *at > 0),
        numbers: heartbeat.map(|heartbeat| heartbeat.numbers),
        blocks: heartbeat.map(|heartbeat| heartbeat.blocks),
        digest: heartbeat.map(|heartbeat| format!("{:016x}", heartbeat.digest)),
        rate: report.map(|report| report.rate),
        peak_rate: report.map(|report| report.peak_rate),
        reason: report
            .and_then(|report| report.not_ready_reason.clone())
            .filter(|_| card.state == CardState::Abnormal),
        peer: card.member.as_ref().map(|member| member.address.to_string()),
        connections: report
            .iter()
            .flat_map(|report| &report.connections)
            .filter_map(connection)
            .collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::judge;

    #[test]
    fn the_system_alarm_turns_at_half_the_cards() {
        let cases = [(0, 0), (0, 16), (1, 16), (7, 16), (1, 3), (8, 16), (1, 2), (2, 3), (1, 1)];
        assert_eq!(
            cases.map(|(serving, of)| judge(serving, of)),
            [123, 120, 122, 122, 122, 121, 121, 121, 121]
        );
    }
}
