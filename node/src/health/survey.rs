//! The state of every card and of the system at one moment, from what this card hears for itself.

use std::cmp::Reverse;

use enumd_api::{
    Alarm, CardState, CardStatus, ConnectionStatus, FeedStatus, LayerStatus, Severity, Status,
};
use enumd_config::commands::Liveness;
use enumd_config::tables::{Card, Tables};
use enumd_config::{ConnectionName, Location};
use enumd_replication::{Heartbeat, Layer, Peer, ReplicaHealth, Role, State};

use super::report::CardReport;
use crate::alarms::{Uam, with_detail};
use crate::listeners::ConnectionState;

pub(crate) struct Survey {
    pub location: Option<Location>,
    /// This card's report.
    pub own: CardReport,
    pub replica: ReplicaHealth,
    pub cards: Vec<SeenCard>,
    /// The system alarm as the board holds it. `None` until the system has first been judged.
    pub system_alarm: Option<Uam>,
    /// The cards that are isolated from the system (UAM 13).
    pub isolated: Vec<Location>,
    pub feeds: Vec<FeedStatus>,
    /// Empty while `main` is the only one.
    pub layers: Vec<LayerStatus>,
    pub change_alarms: Vec<(Uam, String)>,
    /// Set if this card's data is or may be old. It says why.
    pub stale_data_warning: Option<String>,
    pub(super) site_warning: Option<String>,
    /// False while the card has only just started, and waits to hear the others.
    pub(super) is_conclusive: bool,
    pub(super) tables: Tables,
}

/// A row of the card table, with that card's Raft member and its latest report.
pub(crate) struct SeenCard {
    pub location: Location,
    pub state: CardState,
    pub(super) member: Option<Peer>,
    /// It has no member because of a takeover, and is expected back.
    pub(super) is_given_up: bool,
    pub(super) report: Option<CardReport>,
}

impl SeenCard {
    /// One for each row of the card table. Of several members at a location, one that is heard
    /// counts.
    pub(super) fn all(state: &State, peers: &[Peer]) -> Vec<Self> {
        let seen_card = |(&location, card): (&Location, &Card)| {
            let members = peers.iter().filter(|peer| peer.location == location);
            let member = members.max_by_key(|peer| peer.heartbeat.is_some()).cloned();
            let heartbeat = member.as_ref().and_then(|member| member.heartbeat.as_ref());
            let report = heartbeat.map(|heartbeat| CardReport::decode(&heartbeat.report));
            // Whichever of the two cards has the later tables knows whether it is inhibited.
            let our_tables_are_current =
                heartbeat.is_none_or(|heartbeat| heartbeat.level <= state.level());
            let is_given_up = state.is_given_up(location);
            let state = match &report {
                _ if card.inhibited && our_tables_are_current => CardState::Inhibited,
                Some(report) => report.state(),
                None => CardState::Absent,
            };
            Self { location, state, member, is_given_up, report }
        };
        state.tables().cards.iter().map(seen_card).collect()
    }

    pub(super) fn heartbeat(&self) -> Option<&Heartbeat> {
        self.member.as_ref()?.heartbeat.as_ref()
    }
}

/// An alarm as the API shows it. `card` is `None` for an alarm of the whole system.
pub(crate) fn alarm(uam: u16, card: Option<Location>, detail: &str) -> Alarm {
    let (severity, text) = Uam::describe_number(uam);
    Alarm { uam, loc: card.map(|card| card.to_string()), severity, text: with_detail(text, detail) }
}

impl Survey {
    /// Whether every card is in service, and this one has no alarm.
    pub(super) fn is_calm(&self) -> bool {
        let is_in_service = |card: &SeenCard| card.state == CardState::InService;
        self.is_conclusive
            && self.replica.in_touch
            && self.own.alarms.is_empty()
            && self.cards.iter().all(is_in_service)
    }

    /// Which cards run and which are in service, for the checks of the command language.
    pub(crate) fn liveness(&self) -> Liveness {
        let locations_of = |is_wanted: fn(&&SeenCard) -> bool| {
            self.cards.iter().filter(is_wanted).map(|card| card.location).collect()
        };
        Liveness {
            running: locations_of(|card| card.report.is_some()),
            serving: locations_of(|card| card.state == CardState::InService),
        }
    }

    /// `None` while the survey is not conclusive.
    pub(super) fn status(&self) -> Option<Status> {
        let system_alarm = self.system_alarm.filter(|_| self.is_conclusive)?.number();
        let mut alarms = Vec::new();
        let of_system = alarm(system_alarm, None, "");
        if of_system.severity != Severity::Normal {
            alarms.push(of_system);
        }
        let isolation = Uam::CardIsolated.number();
        alarms.extend(self.isolated.iter().map(|card| alarm(isolation, Some(*card), "")));
        alarms.extend(
            self.change_alarms.iter().map(|(uam, detail)| alarm(uam.number(), None, detail)),
        );
        for card in &self.cards {
            let Some(report) = &card.report else { continue };
            alarms.extend(
                report.alarms.iter().map(|(uam, detail)| alarm(*uam, Some(card.location), detail)),
            );
        }
        alarms.sort_by_key(|alarm| Reverse(alarm.severity));
        let levels =
            self.cards.iter().filter_map(SeenCard::heartbeat).map(|heartbeat| heartbeat.level);
        let highest_level = levels.max().unwrap_or(0);
        let cards = self.cards.iter().map(|card| card_status(card, &self.tables, highest_level));
        // A card that has not loaded its tables yet knows nothing of them.
        let outages = if self.tables.cards.is_empty() { Vec::new() } else { self.tables.outages() };
        Some(Status {
            loc: self.location.map(|card| card.to_string()),
            system_alarm,
            leader: self.replica.leader.map(|card| card.to_string()),
            term: self.replica.term,
            cards: cards.collect(),
            alarms,
            layers: self.layers.clone(),
            site_warning: self.site_warning.clone(),
            outages: outages.into_iter().map(String::from).collect(),
        })
    }
}

pub(crate) fn layer_statuses(state: &State) -> Vec<LayerStatus> {
    let status = |(layer, (_, rank)): (&Layer, (_, u16))| LayerStatus {
        name: layer.name.to_string(),
        rank,
        numbers: layer.numbers.numbers(),
        blocks: layer.numbers.blocks(),
        prefixes: layer.numbers.prefixes(),
        pending: layer.schedule.rows_with_files(),
    };
    state.layers().iter().zip(state.tables().ranks()).map(status).collect()
}

pub(crate) fn role_name(role: Role) -> String {
    format!("{role:?}").to_lowercase()
}

fn card_status(card: &SeenCard, tables: &Tables, highest_level: u64) -> CardStatus {
    let heartbeat = card.heartbeat();
    let report = card.report.as_ref();
    let connection = |(name, state): &(ConnectionName, ConnectionState)| {
        let state = match state {
            ConnectionState::Open => "OPEN",
            ConnectionState::Closing => "CLOSING",
            ConnectionState::Closed | ConnectionState::Failed(_) => "CLOSED",
        };
        let address = tables.connections.get(name)?.address.to_string();
        Some(ConnectionStatus { name: name.to_string(), address, state: state.into() })
    };
    CardStatus {
        loc: card.location.to_string(),
        state: card.state,
        site: tables.sites.get(&card.location).map(ToString::to_string),
        voter: card.member.as_ref().is_some_and(|member| member.voter),
        role: heartbeat.map(|heartbeat| match heartbeat.role {
            Role::Leader if !heartbeat.in_touch => "stranded".into(),
            role => role_name(role),
        }),
        level: heartbeat.map(|heartbeat| heartbeat.level),
        lag: heartbeat.map(|heartbeat| highest_level - heartbeat.level),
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
        connections: report.map_or(Vec::new(), |report| {
            report.connections.iter().filter_map(connection).collect()
        }),
    }
}
