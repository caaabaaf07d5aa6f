//! The task that watches the card, on each change, and once or twice a second.
//!
//! It has two steps. `reconcile` acts: it opens and closes listeners, and reads the sensor. `survey`
//! only looks, and records what it finds on the alarm board and in the card's heartbeats.

use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use enumd_api::CardState;
use enumd_config::tables::Tables;
use enumd_config::{ConnectionName, Location};
use enumd_replication::{Replica, Stall, State, codec, site_warning};
use enumd_sys::next_tick;
use tokio::sync::{Notify, mpsc};

use super::feeds::{FeedJudge, feed_condition};
use super::roll::Roll;
use super::staleness::{Heard, Staleness};
use super::survey::{SeenCard, judge, report_in};
use super::temperature::Thermometer;
use super::timeliness::{Timeliness, clock_condition};
use super::{Health, Report, Survey, SurveyRequest};
use crate::alarms::{AlarmMessage, Alarms, Condition, Findings, Subject, Uam};
use crate::congestion::QueryRate;
use crate::lane::Responder;
use crate::listeners::{ConnectionState, Listeners};

const TICK: Duration = Duration::from_millis(500);
/// While all is well. Looking is much of what an idle card does.
const CALM_TICK: Duration = Duration::from_secs(1);
/// Two surveys this far apart mean that the card was paused or starved, and what it has heard is old.
const PAUSED: Duration = Duration::from_millis(1500);
/// A card has this long to hear its peers before it judges them: from its start, and again from
/// the loading of its data, which tells it who they are.
pub(super) const SETTLING: Duration = Duration::from_secs(2);
/// A leader that stalls is soon replaced. Its alarm stands this long, so that a scrape sees it.
const APPENDS_ALARM: Duration = Duration::from_secs(20);
/// Readers beyond this wait their turn. Those that wait together share one survey.
const QUEUED_REQUESTS: usize = 256;

/// The parts of the card that the monitor watches.
#[derive(derive_new::new)]
pub(crate) struct Monitored {
    replica: &'static Replica,
    responder: Arc<Responder>,
    listeners: Arc<Listeners>,
    alarms: Alarms,
    rate: Arc<QueryRate>,
    capacity: u64,
}

#[derive(derive_new::new)]
pub(crate) struct Monitor {
    card: Monitored,
    thermometer: Option<Thermometer>,
    /// The state that the listeners follow, and what came of that for each connection.
    #[new(default)]
    reconciled: Option<Arc<State>>,
    #[new(default)]
    connections: Vec<(ConnectionName, ConnectionState)>,
    #[new(value = "Instant::now()")]
    settling_since: Instant,
    #[new(default)]
    appends_failed_at: Option<Instant>,
    #[new(value = "Report::starting()")]
    report: Report,
    #[new(default)]
    roll: Roll,
    #[new(default)]
    staleness: Staleness,
    #[new(default)]
    too_stale: bool,
    #[new(default)]
    timeliness: Timeliness,
    #[new(default)]
    feeds: FeedJudge,
}

impl Monitor {
    /// Runs on the current runtime. `changed` has it look now rather than at its next tick.
    pub(crate) fn spawn(card: Monitored, sensor: Option<PathBuf>, changed: Arc<Notify>) -> Health {
        let (requests, received) = mpsc::channel(QUEUED_REQUESTS);
        let health = Health { replica: card.replica, requests };
        let monitor = Self::new(card, sensor.map(Thermometer::new));
        tokio::spawn(monitor.run(changed, received));
        health
    }

    async fn run(mut self, changed: Arc<Notify>, mut requests: mpsc::Receiver<SurveyRequest>) {
        let mut tick = pin!(next_tick(TICK));
        let (mut latest, mut waiting) = (self.survey().await, Vec::new());
        let mut surveyed_at = Instant::now();
        changed.notify_one();
        loop {
            tokio::select! {
                biased;
                () = &mut tick => {}
                () = changed.notified() => {}
                1.. = requests.recv_many(&mut waiting, QUEUED_REQUESTS) => {}
            }
            // It must not take its own absence for the others'.
            if surveyed_at.elapsed() >= PAUSED {
                self.card.replica.roster.refresh().await;
            }
            if waiting.is_empty() {
                self.reconcile().await;
            }
            if waiting.is_empty() || waiting.iter().any(|request| request.fresh) {
                surveyed_at = Instant::now();
                latest = self.survey().await;
            }
            // Readers do not put the next look off.
            if waiting.is_empty() {
                tick.set(next_tick(if latest.is_calm() { CALM_TICK } else { TICK }));
            }
            for request in waiting.drain(..) {
                request.reply.send(latest.clone()).ok();
            }
        }
    }

    async fn reconcile(&mut self) {
        let Monitored { replica, responder, listeners, .. } = &self.card;
        responder.view.free_retired();
        responder.tracer.expire(Instant::now());
        let Some((view, location)) = responder.view.get().zip(replica.location()) else { return };
        let tables = view.state.tables();
        self.connections =
            listeners.reconcile(&Vec::from_iter(tables.connections_of(location))).await;
        if let Some(thermometer) = &mut self.thermometer {
            thermometer.read(tables.options.thermal_levels);
        }
        self.too_stale = self.judge_staleness(location);
        let too_hot = self.thermometer.as_ref().is_some_and(Thermometer::is_too_hot);
        self.card.responder.suspend(too_hot || self.too_stale);
        if self.reconciled.replace(view.state.clone()).is_none() {
            self.settling_since = Instant::now();
        }
    }

    async fn survey(&mut self) -> Arc<Survey> {
        let (replica, state) = (self.card.replica, self.reconciled.clone());
        let (location, settled) = (replica.location(), self.settling_since.elapsed() >= SETTLING);
        let mut findings = Findings { location, ..Findings::default() };
        let mut report =
            Report { started_ms: self.card.responder.counters.started_ms, ..self.report.clone() };
        let (mut cards, system) = match state.as_deref().zip(location) {
            Some((state, location)) => {
                let card = state.tables().cards.get(&location);
                findings.deleted = card.is_none() && replica.usable_state().is_ok();
                findings.conditions = self.own_conditions(state, settled);
                report.connections = self.connections.clone();
                report.inhibited = card.is_some_and(|card| card.inhibited);
                report.not_ready_reason = self.not_ready_reason(card.is_some()).map(String::from);
                // The system's state counts this card as it is now, not as it was at the last look.
                replica.roster.set_report(codec::encode(&report), false);
                let cards = SeenCard::all(state, &replica.roster.peers());
                self.roll.call(&cards, settled, &mut findings);
                let system = judge(cards.iter().map(|card| card.state), cards.len());
                (cards, system)
            }
            // With no tables it lists no card but itself, and judges by the cards that have called.
            None => {
                let (heard, configured) = replica.roster.overheard();
                let system =
                    judge(heard.iter().map(|heartbeat| report_in(heartbeat).state()), configured);
                let (state, member, report) = (CardState::Abnormal, None, None);
                let itself = |location| SeenCard { location, state, member, report };
                (location.map(itself).into_iter().collect(), system)
            }
        };
        let judged = settled || system == Uam::SystemAvailable;
        if judged {
            let alarm = Some(system).filter(|uam| *uam != Uam::SystemAvailable);
            findings.conditions.push(Condition::new(Subject::System, alarm, ""));
        }
        let health = replica.roster.health();
        let feeds = replica.state().map_or(Vec::new(), |now| {
            self.feeds.judge(&now, health.in_touch, replica.clocks.now_ms(), Instant::now())
        });
        findings.conditions.extend(feeds.iter().map(feed_condition));
        let active = self.card.alarms.ask(|reply| AlarmMessage::Record(findings, reply)).await;
        report.alarms =
            active.card.into_iter().map(|(uam, detail)| (uam.number(), detail)).collect();
        self.publish(report);
        let listed = |card: &&mut SeenCard| card.report.is_some() || state.is_none();
        if let Some(own) =
            cards.iter_mut().filter(listed).find(|card| Some(card.location) == location)
        {
            own.report = Some(self.report.clone());
        }
        Arc::new(Survey {
            feeds,
            feed_alarms: active.feeds,
            doubt: self.doubt(health.in_touch),
            site_warning: state.as_deref().and_then(site_warning),
            isolated: active.isolated,
            location,
            own: self.report.clone(),
            replica: health,
            cards,
            system_alarm: active.system,
            judged,
            tables: state.map_or_else(Tables::default, |state| state.tables().clone()),
        })
    }

    /// Any change but to the rates is sent to the other cards at once.
    fn publish(&mut self, report: Report) {
        let (urgent, rate) = (report != self.report, &self.card.rate);
        self.report =
            Report { rate: rate.now.load(Relaxed), peak_rate: rate.peak.load(Relaxed), ..report };
        self.card.replica.roster.set_report(codec::encode(&self.report), urgent);
    }

    fn own_conditions(&mut self, state: &State, settled: bool) -> Vec<Condition> {
        let mut conditions = Vec::new();
        for (name, connection) in &self.connections {
            let detail = match connection {
                ConnectionState::Failed(cause) => format!("{name}: {cause}"),
                _ => format!("{name}, {}", state.tables().connections[name].address),
            };
            let alarm =
                (*connection != ConnectionState::Open).then_some(Uam::ConnectionUnavailable);
            conditions.push(Condition::new(Subject::Connection(name.clone()), alarm, detail));
        }
        conditions.extend(self.thermometer.as_ref().and_then(Thermometer::condition));
        conditions.push(Condition::new(
            Subject::Staleness,
            self.too_stale.then_some(Uam::TooStale),
            "",
        ));
        let (rows, capacity) =
            (self.card.replica.state().map_or(0, |now| now.numbers().rows()), self.card.capacity);
        let fill = match u128::from(rows) * 100 / u128::from(capacity) {
            90.. => Some(Uam::DatabaseAt90),
            80.. => Some(Uam::DatabaseAt80),
            _ => None,
        };
        conditions.push(Condition::new(Subject::Fill, fill, format!("capacity {capacity}")));
        let Replica { clocks, roster, .. } = self.card.replica;
        let first = self.card.replica.usable_state().ok().and_then(|now| now.schedule().first());
        conditions.push(self.timeliness.judge(first, clocks.now_ms(), Instant::now()));
        conditions.push(clock_condition(clocks.skew()));
        let health = roster.health();
        if health.stall == Some(Stall::Appends) {
            self.appends_failed_at = Some(Instant::now());
        }
        let stall = match self.appends_failed_at {
            _ if health.stall == Some(Stall::Disk) => Some(Uam::DiskHangs),
            Some(at) if at.elapsed() < APPENDS_ALARM => Some(Uam::AppendsFail),
            _ => None,
        };
        conditions.push(Condition::new(Subject::Stall, stall, ""));
        if settled || health.in_touch {
            let alarm = (!health.in_touch).then_some(Uam::StreamLost);
            let detail = health.storage_failure.unwrap_or_default();
            conditions.push(Condition::new(Subject::Stream, alarm, detail));
        }
        conditions
    }

    fn not_ready_reason(&self, in_table: bool) -> Option<&'static str> {
        if self.card.replica.usable_state().is_err() {
            Some("loading")
        } else if !in_table {
            Some("deleted")
        } else if self.thermometer.as_ref().is_some_and(Thermometer::is_too_hot) {
            Some("too hot")
        } else if self.too_stale {
            Some("behind for longer than maxstale")
        } else if !self.connections.iter().any(|(_, state)| *state == ConnectionState::Open) {
            Some("no connection open")
        } else {
            None
        }
    }

    /// Whether this card must stop answering, for the others are ahead and can take its calls.
    fn judge_staleness(&mut self, location: Location) -> bool {
        let (replica, now) = (self.card.replica, Instant::now());
        let Ok(state) = replica.usable_state() else { return false };
        let cards = SeenCard::all(&state, &replica.roster.peers());
        let others = cards.iter().filter(|card| card.location != location).filter_map(|card| {
            let in_service = card.state == CardState::InService;
            Some(Heard { level: card.heartbeat()?.level, in_service })
        });
        let others = Vec::from_iter(others);
        self.staleness.note(now, state.level(), &others);
        let limit = state.tables().max_stale();
        limit.is_some_and(|limit| self.staleness.must_stop(now, limit, &others, cards.len()))
    }

    /// What to tell whoever takes a copy of this card's data.
    fn doubt(&self, in_touch: bool) -> Option<String> {
        /// Less is only the time that replication takes.
        const NOTICEABLE: Duration = Duration::from_secs(2);
        let card = self.card.replica.location()?;
        match self.staleness.overdue(Instant::now(), NOTICEABLE) {
            Some(level) => {
                Some(format!("card {card} is behind: others have reached level {level}"))
            }
            None if in_touch => None,
            None => Some(format!("card {card} is out of touch with a majority, and may be behind")),
        }
    }
}
