//! `/metrics`. What the lanes count is read here at each scrape, so a query never touches a recorder.

use std::fmt::Write;
use std::sync::Arc;

use enumd_api::LayerStatus;
use enumd_api::{CardState, Severity};
use enumd_replication::Role;
use enumd_replication::State;
use enumd_sys::now_ms;
use itertools::Itertools;
use metrics::{Key, Label, Level, Metadata, Recorder, describe_counter, describe_histogram};
use metrics_exporter_prometheus::{
    Matcher, PrometheusBuilder, PrometheusHandle, PrometheusRecorder,
};

use super::measurements::{ACL_REGISTERS, Metric, REGISTERS};
use super::process;
use crate::alarms::{AlarmMessage, Alarms, Uam, query_messages};
use crate::counters::{Counts, DELAY_BOUNDS_MICROS, DispositionCounts, Note};
use crate::health::layer_statuses;
use crate::health::{Health, Survey, feed_alarm, role_name};
use crate::lane::Responder;
use crate::listeners::Listeners;
use crate::provisioning::change_metrics;
use crate::served::ServedData;

/// The first rows of the selection tables, and the first ACL entries, get series of their own.
/// The rest are summed under `other`; `rept-meas` has them all.
const MAX_SELECTION_SERIES: usize = 256;
const MAX_ACL_SERIES: usize = 64;
const SYNC_BOUNDS_SECONDS: [f64; 10] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0];
/// For all other histograms. They span from one change on a LAN to switching in, or writing, a national database.
const WORK_BOUNDS_SECONDS: [f64; 10] =
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0];
const METADATA: Metadata<'static> = Metadata::new(module_path!(), Level::INFO, None);

/// Installs the global recorder, for the metrics that are recorded as they happen and not at a scrape.
pub(crate) fn install() -> Result<PrometheusHandle, metrics_exporter_prometheus::BuildError> {
    let handle = PrometheusBuilder::new()
        .set_buckets(&WORK_BOUNDS_SECONDS)?
        .set_buckets_for_metric(
            Matcher::Full("enumd_log_sync_seconds".into()),
            &SYNC_BOUNDS_SECONDS,
        )?
        .install_recorder()?;
    change_metrics::describe();
    describe_counter!("enumd_log_sync_failures_total", "Syncs of the Raft log that failed");
    describe_histogram!(
        "enumd_snapshot_seconds",
        "Time that writing and syncing each snapshot took"
    );
    describe_histogram!("enumd_log_sync_seconds", "Time that each sync of the Raft log took");
    describe_counter!("enumd_raft_leader_changes_total", "New leaders that this card has seen");
    Ok(handle)
}

#[derive(derive_new::new)]
pub(crate) struct Exporter {
    /// The global recorder, from [`install`].
    pub recorder: PrometheusHandle,
    pub responder: Arc<Responder>,
    pub listeners: Arc<Listeners>,
    pub health: Health,
    pub alarms: Alarms,
    pub capacity: u64,
}

impl Exporter {
    pub(crate) async fn render(&self) -> String {
        let survey = self.health.latest().await;
        let dropped = self.listeners.dropped().await;
        let messages = self.alarms.ask(AlarmMessage::MessageCounts).await;
        let counts = self.responder.counters.read();

        let scrape = Scrape(PrometheusBuilder::new().build_recorder());
        scrape.traffic(&counts);
        let help = "Datagrams that the kernel dropped before a lane could read them";
        scrape.counter("enumd_kernel_drops_total", help, &[], dropped);
        scrape.system(&survey);
        scrape.feeds(&survey);
        scrape.process(self.responder.counters.started_ms);
        if let Some(data) = self.responder.served.get() {
            scrape.selections(&data);
            scrape.acl_entries(&data);
            scrape.database(&data, self.capacity);
        }
        for (uim, recorded) in messages {
            // For the UIMs that queries cause, the lanes' counters are more current than the board's.
            let live = query_messages(&counts).into_iter().find(|(other, _)| *other == uim);
            let count = live.map_or(recorded, |(_, count)| count);
            let number = uim.number().to_string();
            let help = "Information messages by UIM";
            scrape.counter("enumd_messages_total", help, &[("uim", &number)], count);
        }
        scrape.0.handle().render()
            + &self.recorder.render()
            + &delay_histogram(&counts)
            + &cpu_time()
    }
}

/// A fresh recorder for each scrape, so that the series of a deleted row disappear.
struct Scrape(PrometheusRecorder);

type Labels<'a> = &'a [(&'static str, &'a str)];

fn key(name: &'static str, labels: Labels<'_>) -> Key {
    let labels = labels.iter().map(|(label, value)| Label::new(*label, value.to_string()));
    Key::from_parts(name, Vec::from_iter(labels))
}

impl Scrape {
    fn counter(&self, name: &'static str, help: &str, labels: Labels<'_>, value: u64) {
        self.0.describe_counter(name.into(), None, help.to_owned().into());
        self.0.register_counter(&key(name, labels), &METADATA).increment(value);
    }

    fn gauge(&self, name: &'static str, help: &str, labels: Labels<'_>, value: f64) {
        self.0.describe_gauge(name.into(), None, help.to_owned().into());
        self.0.register_gauge(&key(name, labels), &METADATA).set(value);
    }

    fn traffic(&self, counts: &Counts) {
        for register in REGISTERS {
            let Metric { name, help, label } = register.metric;
            let sharing = REGISTERS.iter().filter(|other| other.metric.name == name);
            let (cards, systems): (Vec<_>, Vec<_>) =
                sharing.map(|other| (other.card_name, other.system_name)).unzip();
            let help =
                format!("{help}: {}; summed over cards, {}", cards.join(" "), systems.join(" "));
            self.counter(name, &help, label.as_slice(), (register.value)(counts));
        }
        let help = "Replies that the kernel would not take";
        self.counter("enumd_unsent_replies_total", help, &[], counts[Note::Unsent]);
        let help = "Health probes from balancers, which are in no register";
        self.counter("enumd_probes_total", help, &[], counts.probes);
    }

    fn feeds(&self, survey: &Survey) {
        for feed in &survey.feeds {
            let labels = [("feed", feed.name.as_str())];
            let help = "Time since the feed's last file was applied";
            self.gauge("enumd_feed_age_seconds", help, &labels, feed.age_seconds as f64);
            if feed.unknown {
                continue;
            }
            let help = "The UAM that stands for the feed, or 0";
            let uam = feed_alarm(feed);
            self.gauge("enumd_feed_alarm", help, &labels, uam.map_or(0, Uam::number).into());
        }
    }

    /// These have the names that every exporter gives them.
    fn process(&self, started_ms: u64) {
        for (name, help, value) in [
            (
                "process_resident_memory_bytes",
                "Memory that the process holds",
                process::resident_bytes(),
            ),
            ("process_open_fds", "Files and sockets that are open", process::open_files()),
            ("process_max_fds", "The limit on those", process::max_files()),
            (
                "process_start_time_seconds",
                "The Unix time at which the process started",
                Some(started_ms / 1000),
            ),
        ] {
            if let Some(value) = value {
                self.gauge(name, help, &[], value as f64);
            }
        }
    }

    fn selections(&self, data: &ServedData) {
        let mut rows: Vec<_> = data.routing.selections.counts().collect();
        if rows.len() > MAX_SELECTION_SERIES {
            rows.select_nth_unstable_by_key(MAX_SELECTION_SERIES, |(key, _)| *key);
        }
        let (named, rest) = rows.split_at(rows.len().min(MAX_SELECTION_SERIES));
        let count = |table: &str, row: &str, queries| {
            let help = "Queries by row of ENUMPRID or ENUMDNBK: ENUMENTMSGS";
            let labels = [("table", table), ("row", row)];
            self.counter("enumd_selection_queries_total", help, &labels, queries);
        };
        for (key, queries) in named {
            count(key.table(), &key.to_string(), *queries);
        }
        count("other", "other", rest.iter().map(|(_, queries)| queries).sum());
    }

    fn acl_entries(&self, data: &ServedData) {
        let mut others = DispositionCounts::default();
        for (_, counts) in data.routing.acl.counts().skip(MAX_ACL_SERIES) {
            others += counts;
        }
        let named = data.routing.acl.counts().take(MAX_ACL_SERIES);
        let named = named.map(|(entry, counts)| (entry.to_string(), counts));
        for (entry, counts) in named.chain([("other".into(), others)]) {
            for register in ACL_REGISTERS {
                let Metric { name, help, label } = register.metric;
                let sharing = ACL_REGISTERS.iter().filter(|other| other.metric.name == name);
                let help = format!("{help}: {}", sharing.map(|other| other.name).join(" "));
                let labels: Vec<_> = [("entry", entry.as_str())].into_iter().chain(label).collect();
                self.counter(name, &help, &labels, (register.value)(&counts));
            }
        }
    }

    fn database(&self, data: &ServedData, capacity: u64) {
        let state = &data.state;
        let numbers = state.numbers();
        let limit = data.routing.options.card_rate.into();
        let pending = state.layers().iter().map(|layer| layer.schedule.rows_with_files()).sum();
        for (name, help, value) in [
            ("enumd_database_level", "Transactions that this card has applied", state.level()),
            ("enumd_database_numbers", "Single numbers in the database", numbers.numbers()),
            ("enumd_database_blocks", "Blocks in the database", numbers.blocks()),
            ("enumd_database_prefixes", "Prefixes in the database", numbers.prefixes()),
            ("enumd_database_capacity_rows", "The capacity setting", capacity),
            (
                "enumd_pending_changes",
                "Rows that wait for their time, those of files included",
                pending,
            ),
            (
                "enumd_import_staged_rows",
                "Rows of the imports that are under way",
                state.loads().map(|(_, load)| load.staged_rows()).sum(),
            ),
            ("enumd_query_rate_limit", "Queries a second that one card takes: cardtps", limit),
        ] {
            self.gauge(name, help, &[], value as f64);
        }
        self.layers(state);
        if let Ok(horizon) = state.history_horizon() {
            self.gauge(
                "enumd_history_rows",
                "Changed rows that the history holds",
                &[],
                state.history_rows() as f64,
            );
            let help = "The Unix time since which the history is complete";
            self.gauge(
                "enumd_history_start_time_seconds",
                help,
                &[],
                horizon.at_ms as f64 / 1000.0,
            );
        }
        let changed_at_ms = Some(state.changed_at_ms()).filter(|at| *at > 0);
        let age_ms = changed_at_ms.map_or(0, |at| now_ms().saturating_sub(at));
        let help = "Time since the last transaction that this card has";
        self.gauge("enumd_database_age_seconds", help, &[], age_ms as f64 / 1000.0);
    }

    fn layers(&self, state: &State) {
        for LayerStatus { name, rank, numbers, blocks, prefixes, pending } in layer_statuses(state)
        {
            let layer = ("layer", name.as_str());
            let help = "Each layer's rank; the lowest wins";
            self.gauge("enumd_layer_rank", help, &[layer], rank.into());
            for (kind, rows) in [("number", numbers), ("block", blocks), ("prefix", prefixes)] {
                let help = "Rows of each kind in each layer";
                self.gauge("enumd_layer_rows", help, &[layer, ("kind", kind)], rows as f64);
            }
            let help = "Rows that wait for their time in each layer";
            self.gauge("enumd_layer_pending_changes", help, &[layer], pending as f64);
        }
    }

    fn system(&self, survey: &Survey) {
        let location = survey.location.map(|card| card.to_string()).unwrap_or_default();
        let identity = [("loc", location.as_str()), ("version", env!("CARGO_PKG_VERSION"))];
        self.gauge("enumd_card_info", "This card's location and release", &identity, 1.0);
        for state in CardState::ALL {
            let labels = [("state", &*state.to_string())];
            let cards = || survey.cards.iter().filter(|card| card.state == state);
            let is_own = cards().any(|card| Some(card.location) == survey.location);
            let help = "1 for the state that this card is in";
            self.gauge("enumd_card_state", help, &labels, is_own.into());
            let help = "Cards in each state, as this card sees them";
            self.gauge("enumd_cards", help, &labels, cards().count() as f64);
        }
        for role in [Role::Leader, Role::Follower, Role::Candidate, Role::Learner, Role::Stopped] {
            let help = "1 for the role that this card has";
            let is_own = survey.replica.role == role;
            self.gauge("enumd_raft_role", help, &[("role", &role_name(role))], is_own.into());
        }
        let help = "1 while this card is in touch with a leader and its majority";
        self.gauge("enumd_raft_has_leader", help, &[], survey.replica.leader.is_some().into());
        if let Some(uam) = survey.system_alarm {
            let help = "The system's UAM as this card sees it, 120 to 123";
            self.gauge("enumd_system_alarm", help, &[], uam.number().into());
        }
        let help = "Queries a second from clients in the ACL";
        self.gauge("enumd_query_rate", help, &[], survey.own.rate as f64);
        for &uam in Uam::ALL {
            let (severity, _) = uam.describe();
            if severity == Severity::Normal {
                continue;
            }
            let labels = [("uam", &*uam.number().to_string()), ("severity", &severity.to_string())];
            let active = survey.system_alarm == Some(uam)
                || uam == Uam::CardIsolated && !survey.isolated.is_empty()
                || survey.change_alarms.iter().any(|(raised, _)| *raised == uam)
                || survey.own.alarms.iter().any(|(number, _)| *number == uam.number());
            let help = "1 while an alarm of this card or of the system stands";
            self.gauge("enumd_alarm_active", help, &labels, active.into());
        }
    }
}

/// Written by hand, because the exporter builds histograms only from single samples, and the lanes count in buckets.
fn delay_histogram(counts: &Counts) -> String {
    const NAME: &str = "enumd_answer_seconds";
    let mut text = format!(
        "# HELP {NAME} Time from reading a query to having sent its reply\n# TYPE {NAME} histogram\n"
    );
    let seconds = DELAY_BOUNDS_MICROS.map(|micros| (micros as f64 / 1e6).to_string());
    let bounds = seconds.into_iter().chain(["+Inf".into()]);
    let mut replies = 0;
    for (bound, count) in bounds.zip(counts.delays) {
        replies += count;
        writeln!(text, "{NAME}_bucket{{le=\"{bound}\"}} {replies}").ok();
    }
    format!("{text}{NAME}_sum {}\n{NAME}_count {replies}\n", counts.delay_nanos as f64 / 1e9)
}

/// Written by hand, because the exporter's counters are whole numbers.
fn cpu_time() -> String {
    const NAME: &str = "process_cpu_seconds_total";
    let head = format!("# HELP {NAME} CPU time that the process has used\n# TYPE {NAME} counter\n");
    process::cpu_seconds().map_or(String::new(), |seconds| format!("{head}{NAME} {seconds}\n"))
}
