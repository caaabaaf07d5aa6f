//! Looks the card over, twice a second and on each change: listeners, conditions, and its report to peers.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use enumd_api::CardState;
use enumd_config::Location;
use enumd_replication::codec;
use enumd_sys::now_ms;
use tokio::time::{MissedTickBehavior, interval};

use crate::alarms::{Alarms, Board, Subject};
use crate::card::Card;
use crate::connections::ConnectionState;
use crate::dns::View;
use crate::status::{Report, system_alarm};
use crate::temperature::Thermometer;

const TICK: Duration = Duration::from_millis(500);
/// After its data is loaded, a card has this long to hear its peers before it judges them.
pub(crate) const SETTLING: Duration = Duration::from_secs(2);
/// Freed memory is handed back this many ticks after a big change, when snapshots have let go of it too.
const TRIM_TICKS: [u32; 3] = [1, 6, 40];

type Condition = (Subject, Option<u16>, String);

/// What the monitor remembers between looks.
pub(crate) struct Watch {
    pub report: Report,
    loaded_at: Option<Duration>,
    /// Each card in the table: when its process started if it was ever heard, and its state.
    cards: BTreeMap<Location, (Option<u64>, Option<CardState>)>,
    heat: Thermometer,
}

impl Watch {
    pub(crate) fn new() -> Self {
        Self {
            report: Report::starting(),
            loaded_at: None,
            cards: BTreeMap::new(),
            heat: Thermometer::default(),
        }
    }
}

pub(crate) async fn run(card: Arc<Card>) {
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut since_change = u32::MAX;
    loop {
        tokio::select! { _ = ticks.tick() => since_change = since_change.saturating_add(1), () = card.local.changed.notified() => {} }
        card.look_over().await;
        card.local.responder.view.free_retired();
        if card.local.untrimmed.swap(false, Relaxed) {
            since_change = 0;
        } else if TRIM_TICKS.contains(&since_change) {
            since_change += 1;
            tokio::task::spawn_blocking(enumd_sys::release_freed_memory);
        }
    }
}

impl Card {
    /// When this returns, the listeners and the card's report follow its current tables.
    pub(crate) async fn look_over(&self) {
        let mut watch = self.watch.lock().await;
        let (local, location) = (&self.local, self.replica.location());
        let mut report = Report {
            started_ms: local.started_ms,
            alarms: watch.report.alarms.clone(),
            ..Report::starting()
        };
        let (mut conditions, mut news, mut deleted) = (Vec::new(), Vec::new(), false);
        if let Some((view, location)) = local.view().zip(location) {
            let loaded_at = *watch.loaded_at.get_or_insert(local.clock());
            let settled = local.clock() - loaded_at >= SETTLING;
            conditions = self.inspect(&view, location, settled, &mut watch, &mut report).await;
            // The system's state counts this card as it is now, not as it was at the last look.
            self.replica.set_report(codec::encode(&report), false);
            news = self.survey(&view, settled, &mut watch, &mut conditions);
            deleted = !view.state.tables().cards.contains_key(&location)
                && self.replica.usable_state().is_ok();
        }
        report.alarms = Alarms::visit(&local.alarms, move |board| {
            update(board, location, deleted, conditions, news)
        })
        .await;
        let urgent = report != Report { rate: 0, peak_rate: 0, ..watch.report.clone() };
        watch.report = Report {
            rate: local.rate.load(Relaxed),
            peak_rate: local.peak_rate.load(Relaxed),
            ..report
        };
        self.replica.set_report(codec::encode(&watch.report), urgent);
    }

    /// This card's own conditions.
    async fn inspect(
        &self,
        view: &View,
        location: Location,
        settled: bool,
        watch: &mut Watch,
        report: &mut Report,
    ) -> Vec<Condition> {
        let tables = view.state.tables();
        report.connections =
            self.connections.reconcile(&tables.connections_of(location).collect::<Vec<_>>()).await;
        let mut conditions: Vec<Condition> = Vec::new();
        for (name, state) in &report.connections {
            let detail = match state {
                ConnectionState::Failed(cause) => format!("{name}: {cause}"),
                _ => format!("{name}, {}", tables.connections[name].address),
            };
            conditions.push((
                Subject::Connection(name.clone()),
                (*state != ConnectionState::Open).then_some(84),
                detail,
            ));
        }
        if let Some(celsius) = self
            .sensor
            .as_ref()
            .and_then(|path| watch.heat.read(path, tables.options.thermal_levels))
        {
            self.local.responder.suspend(watch.heat.level == 2);
            conditions.push((
                Subject::Temperature,
                [None, Some(78), Some(77)][watch.heat.level],
                format!("{celsius:.0} C"),
            ));
        }
        let rows = view.state.numbers().rows();
        let fill = [(90, 442), (80, 446)]
            .into_iter()
            .find(|(percent, _)| u128::from(rows) * 100 >= u128::from(self.capacity) * percent);
        conditions.push((
            Subject::Fill,
            fill.map(|(_, uam)| uam),
            format!("capacity {}", self.capacity),
        ));
        let health = self.replica.health();
        if settled || health.in_touch {
            conditions.push((
                Subject::Stream,
                (!health.in_touch).then_some(261),
                health.storage_failure.unwrap_or_default(),
            ));
        }

        let card = tables.cards.get(&location);
        report.inhibited = card.is_some_and(|card| card.inhibited);
        let reasons = [
            (self.replica.usable_state().is_err(), "loading"),
            (card.is_none(), "deleted"),
            (watch.heat.level == 2, "too hot"),
            (
                !report.connections.iter().any(|(_, state)| *state == ConnectionState::Open),
                "no connection open",
            ),
        ];
        report.not_ready_reason = reasons
            .into_iter()
            .find(|(holds, _)| *holds)
            .map(|(_, not_ready_reason)| not_ready_reason.into());
        conditions
    }

    /// The system's condition, and what has happened to cards: deletions and restarts.
    fn survey(
        &self,
        view: &View,
        settled: bool,
        watch: &mut Watch,
        conditions: &mut Vec<Condition>,
    ) -> Vec<(u16, Location)> {
        let cards = self.seen(&view.state);
        let uam = system_alarm(&cards);
        if settled || uam == 121 {
            conditions.push((Subject::System, (uam != 121).then_some(uam), String::new()));
        }
        let mut before = std::mem::take(&mut watch.cards);
        let mut news = Vec::new();
        for card in cards {
            let (was, old_state) = before.remove(&card.location).unwrap_or_default();
            // EAGLE has no alarm for one card's state, but a log must tell of it.
            match card.state {
                state if old_state.is_none_or(|old| old == state) => {}
                CardState::InService => tracing::info!("card {} is {}", card.location, card.state),
                state => tracing::warn!("card {} is {state}", card.location),
            }
            let now =
                card.report.map(|report| report.started_ms).filter(|started_ms| *started_ms > 0);
            news.extend(
                (was.is_some() && now.is_some() && was != now).then_some((423, card.location)),
            );
            watch.cards.insert(card.location, (now.or(was), settled.then_some(card.state)));
        }
        news.extend(before.into_keys().map(|deleted| (400, deleted)));
        news
    }
}

/// Gives the card's active alarms, for its report.
fn update(
    board: &mut Board,
    location: Option<Location>,
    deleted: bool,
    conditions: Vec<Condition>,
    news: Vec<(u16, Location)>,
) -> Vec<(u16, String)> {
    board.location = location;
    board.forget(|subject| match subject {
        Subject::System => false,
        Subject::Connection(_) => conditions.iter().all(|(told, ..)| told != subject),
        _ => deleted,
    });
    news.into_iter().for_each(|(uam, card)| board.announce(uam, Some(card), "", now_ms()));
    for (subject, alarm, detail) in
        conditions.into_iter().filter(|(subject, ..)| !deleted || *subject == Subject::System)
    {
        board.set(subject, alarm, &detail, now_ms());
    }
    board
        .active()
        .filter(|(subject, ..)| **subject != Subject::System)
        .map(|(_, uam, detail)| (uam, detail.into()))
        .collect()
}
