//! The task that watches the card, after each change and once or twice a second.
//!
//! It has two steps. `reconcile` acts: it opens and closes listeners, and suspends or resumes the
//! answers. `survey` gathers facts for the judges, and carries their verdicts to the alarm board and
//! to the card's heartbeats.

use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use enumd_api::CardState;
use enumd_config::tables::Tables;
use enumd_config::{ConnectionName, Location};
use enumd_replication::{Replica, ReplicaHealth, State, site_warning};
use enumd_sys::next_tick;
use tokio::sync::{Notify, mpsc};

use super::card::{CardFacts, CardJudge, CardVerdict};
use super::handle::{Health, SurveyRequest};
use super::report::CardReport;
use super::staleness::ReplicationLag;
use super::survey::{SeenCard, Survey, layer_statuses};
use super::system::{KnownCards, SystemFacts, SystemJudge};
use super::temperature::{Temperature, Thermometer};
use crate::alarms::{AlarmMessage, Alarms, Findings};
use crate::congestion::QueryRate;
use crate::lane::Responder;
use crate::listeners::{ConnectionState, Listeners};

/// The time between surveys while anything is wrong.
const ALERT_INTERVAL: Duration = Duration::from_millis(500);
/// The time between surveys while all is well. It is longer, as they are much of an idle card's work.
const CALM_INTERVAL: Duration = Duration::from_secs(1);
/// Surveys this far apart mean that the card was paused or starved, so its peers' heartbeats are old.
const PAUSE_THRESHOLD: Duration = Duration::from_millis(1500);
/// A card has this long to hear its peers before it judges them: from its start, and again from
/// the loading of its data, which tells it who they are.
const SETTLING_TIME: Duration = Duration::from_secs(2);
/// Further readers wait for room in the queue. Requests that are queued together share one survey.
const MAX_QUEUED_REQUESTS: usize = 256;

/// The parts of the card that the monitor watches.
#[derive(derive_new::new)]
pub(crate) struct MonitoredCard {
    replica: &'static Replica,
    responder: Arc<Responder>,
    listeners: Arc<Listeners>,
    alarms: Alarms,
    rate: Arc<QueryRate>,
    /// How many rows the number database is sized for.
    capacity: u64,
}

#[derive(derive_new::new)]
pub(crate) struct Monitor {
    card: MonitoredCard,
    thermometer: Option<Thermometer>,
    /// The state for which listeners were last opened and closed.
    #[new(default)]
    reconciled: Option<Arc<State>>,
    /// This card's connections in `reconciled`, and whether each is open.
    #[new(default)]
    connections: Vec<(ConnectionName, ConnectionState)>,
    #[new(value = "Instant::now()")]
    settling_since: Instant,
    /// The last report that was published.
    #[new(value = "CardReport::starting()")]
    report: CardReport,
    #[new(default)]
    card_judge: CardJudge,
    #[new(default)]
    system_judge: SystemJudge,
}

impl Monitor {
    /// Starts the monitor on the current runtime. Notifying `changed` wakes it before its next tick.
    pub(crate) fn spawn(
        card: MonitoredCard,
        sensor: Option<PathBuf>,
        changed: Arc<Notify>,
    ) -> Health {
        let (sender, requests) = mpsc::channel(MAX_QUEUED_REQUESTS);
        let health = Health::new(card.replica, sender);
        let monitor = Self::new(card, sensor.map(Thermometer::new));
        tokio::spawn(monitor.run(changed, requests));
        health
    }

    async fn run(mut self, changed: Arc<Notify>, mut requests: mpsc::Receiver<SurveyRequest>) {
        let mut tick = pin!(next_tick(ALERT_INTERVAL));
        let mut latest = self.survey().await;
        let mut surveyed_at = Instant::now();
        let mut waiting = Vec::new();
        changed.notify_one();
        loop {
            tokio::select! {
                biased;
                () = &mut tick => {}
                () = changed.notified() => {}
                1.. = requests.recv_many(&mut waiting, MAX_QUEUED_REQUESTS) => {}
            }
            // A card that was itself paused must not conclude that the others have gone silent.
            if surveyed_at.elapsed() >= PAUSE_THRESHOLD {
                self.card.replica.roster.refresh().await;
            }
            // A reader never opens or closes a listener, and never delays the next tick.
            let woken_by_reader = !waiting.is_empty();
            if !woken_by_reader {
                self.reconcile().await;
            }
            if !woken_by_reader || waiting.iter().any(|request| request.fresh) {
                surveyed_at = Instant::now();
                latest = self.survey().await;
            }
            if !woken_by_reader {
                tick.set(next_tick(if latest.is_calm() { CALM_INTERVAL } else { ALERT_INTERVAL }));
            }
            for request in waiting.drain(..) {
                request.reply.send(latest.clone()).ok();
            }
        }
    }

    async fn reconcile(&mut self) {
        let MonitoredCard { replica, responder, listeners, .. } = &self.card;
        responder.served.free_retired();
        responder.tracer.expire(Instant::now());
        let Some((data, location)) = responder.served.get().zip(replica.location()) else { return };
        let tables = data.state.tables();
        self.connections =
            listeners.reconcile(&Vec::from_iter(tables.connections_of(location))).await;
        if let Some(thermometer) = &mut self.thermometer {
            thermometer.read([tables.options.thermal_level_1, tables.options.thermal_level_2]);
        }
        let usable = replica.usable_state().ok();
        let levels =
            usable.map(|state| ReplicationLag::new(&state, location, &replica.roster.peers()));
        let temperature = self.temperature();
        responder.suspend(self.card_judge.must_suspend(
            levels.as_ref(),
            temperature,
            Instant::now(),
        ));
        if self.reconciled.replace(data.state.clone()).is_none() {
            self.settling_since = Instant::now();
        }
    }

    async fn survey(&mut self) -> Arc<Survey> {
        let replica = self.card.replica;
        let state = self.reconciled.clone();
        let location = replica.location();
        let health = replica.roster.health();
        let is_settled = self.settling_since.elapsed() >= SETTLING_TIME;
        let mut findings = Findings { location, ..Findings::default() };
        let mut report = CardReport {
            started_ms: self.card.responder.counters.started_ms,
            ..self.report.clone()
        };

        let cards = if let Some((state, location)) = state.as_deref().zip(location) {
            let verdict = self.judge_card(state.tables(), location, &health, is_settled);
            findings.deleted = verdict.deleted;
            findings.conditions = verdict.conditions;
            report.connections = self.connections.clone();
            report.inhibited = verdict.inhibited;
            report.not_ready_reason = verdict.not_ready_reason.map(String::from);
            // This card is among the peers, and must count as it is now, not as at the last survey.
            replica.roster.set_report(report.encode(state.format()), false);
            KnownCards::Listed(SeenCard::all(state, &replica.roster.peers()))
        } else {
            let (heartbeats, expected) = replica.roster.heartbeats_before_load();
            let states =
                heartbeats.iter().map(|heartbeat| CardReport::decode(&heartbeat.report).state());
            KnownCards::BeforeLoad { states: states.collect(), expected }
        };
        let system = self.system_judge.judge(
            &SystemFacts {
                own_location: location,
                is_serving: report.state() == CardState::InService,
                cards: &cards,
                is_settled,
                in_touch: health.in_touch,
                state: replica.state().as_deref(),
                now_ms: replica.clocks.now_ms(),
            },
            Instant::now(),
        );
        for (card, state) in system.state_changes {
            match state {
                CardState::InService => tracing::info!("card {card} is {state}"),
                _ => tracing::warn!("card {card} is {state}"),
            }
        }
        findings.conditions.extend(system.conditions);
        findings.announcements = system.announcements;

        let active = self.card.alarms.ask(|reply| AlarmMessage::Record(findings, reply)).await;
        report.alarms =
            active.own.into_iter().map(|(uam, detail)| (uam.number(), detail)).collect();
        self.publish(report);
        Arc::new(Survey {
            feeds: system.feeds,
            change_alarms: active.of_changes,
            stale_data_warning: replica.location().and_then(|card| {
                self.card_judge.stale_data_warning(card, health.in_touch, Instant::now())
            }),
            site_warning: state.as_deref().and_then(site_warning),
            layers: replica
                .state()
                .filter(|it| it.has_layers())
                .map_or_else(Vec::new, |it| layer_statuses(&it)),
            isolated: active.isolated,
            location,
            own: self.report.clone(),
            replica: health,
            cards: self.with_own_report(cards, location),
            system_alarm: active.system,
            is_conclusive: system.is_conclusive,
            tables: state.map_or_else(Tables::default, |state| state.tables().clone()),
        })
    }

    fn judge_card(
        &mut self,
        tables: &Tables,
        location: Location,
        health: &ReplicaHealth,
        is_settled: bool,
    ) -> CardVerdict {
        let replica = self.card.replica;
        let usable = replica.usable_state().ok();
        let facts = CardFacts {
            location,
            tables,
            connections: &self.connections,
            is_loaded: usable.is_some(),
            is_settled,
            replica: health,
            temperature: self.temperature(),
            rows: replica.state().map_or(0, |state| state.numbers().rows()),
            capacity: self.card.capacity,
            next_change: usable.and_then(|state| state.next_pending()),
            clock_skew: replica.clocks.skew(),
            now_ms: replica.clocks.now_ms(),
        };
        self.card_judge.judge(&facts, Instant::now())
    }

    fn temperature(&self) -> Option<Temperature> {
        self.thermometer.as_ref()?.last_reading()
    }

    /// Puts the report in this card's heartbeats. Any change but to the rates is sent at once.
    fn publish(&mut self, report: CardReport) {
        let is_urgent = report != self.report;
        let rate = &self.card.rate;
        self.report = CardReport {
            rate: rate.now.load(Relaxed),
            peak_rate: rate.peak.load(Relaxed),
            ..report
        };
        let format = self.card.replica.state().map(|state| state.format()).unwrap_or_default();
        self.card.replica.roster.set_report(self.report.encode(format), is_urgent);
    }

    /// The cards to show, with the report just published as this card's. A card that has no tables
    /// lists only itself.
    fn with_own_report(&self, cards: KnownCards, own: Option<Location>) -> Vec<SeenCard> {
        let report = Some(self.report.clone());
        let KnownCards::Listed(mut cards) = cards else {
            let state = CardState::Abnormal;
            return Vec::from_iter(own.map(|location| SeenCard {
                location,
                state,
                member: None,
                is_given_up: false,
                report,
            }));
        };
        let is_own = |card: &&mut SeenCard| Some(card.location) == own && card.report.is_some();
        if let Some(card) = cards.iter_mut().find(is_own) {
            card.report = report;
        }
        cards
    }
}
