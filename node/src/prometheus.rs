//! `/metrics`. What the lanes count is read here at each scrape, so a query never touches a recorder.

use std::collections::BTreeSet;
use std::fmt::Write;

use enumd_api::{CardState, Severity, Status};
use enumd_replication::Role;
use enumd_sys::now_ms;
use metrics::{Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle, PrometheusRecorder};

use crate::alarms::{Alarms, UAMS, UIMS, query_messages};
use crate::card::Card;
use crate::counters::{Counts, DELAY_BOUNDS_MICROS, DispositionCounts, Note};
use crate::dns::View;
use crate::measurements::{ACL_REGISTERS, Metric, REGISTERS};
use crate::status::role_name;

/// The first rows of the selection tables, and the first ACL entries, get series of their own.
/// The rest are summed under `other`; `rept-meas` has them all.
const ROWS_WITH_SERIES: usize = 256;
const CLIENTS_WITH_SERIES: usize = 64;
const SYNC_BOUNDS_SECONDS: [f64; 10] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0];
const HERE: Metadata<'static> = Metadata::new(module_path!(), Level::INFO, None);

/// Installs the recorder for what replication measures as it happens.
pub(crate) fn install() -> Result<PrometheusHandle, metrics_exporter_prometheus::BuildError> {
    let handle = PrometheusBuilder::new().set_buckets(&SYNC_BOUNDS_SECONDS)?.install_recorder()?;
    metrics::describe_histogram!(
        "enumd_log_sync_seconds",
        "Time that each sync of the Raft log took"
    );
    metrics::describe_counter!(
        "enumd_raft_leader_changes_total",
        "New leaders that this card has seen"
    );
    Ok(handle)
}

/// A fresh recorder for each scrape, so that the series of a deleted row go with it.
struct Scrape(PrometheusRecorder);

fn key(name: &'static str, labels: &[(&'static str, &str)]) -> Key {
    Key::from_parts(
        name,
        labels
            .iter()
            .map(|(label, value)| Label::new(*label, value.to_string()))
            .collect::<Vec<_>>(),
    )
}

impl Scrape {
    fn counter(&self, name: &'static str, help: &str, labels: &[(&'static str, &str)], value: u64) {
        self.0.describe_counter(name.into(), None, help.to_owned().into());
        self.0.register_counter(&key(name, labels), &HERE).increment(value);
    }

    fn gauge(
        &self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: f64,
    ) {
        self.0.describe_gauge(name.into(), None, help.into());
        self.0.register_gauge(&key(name, labels), &HERE).set(value);
    }

    fn flag(
        &self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: bool,
    ) {
        self.gauge(name, help, labels, u8::from(value).into());
    }

    fn traffic(&self, counts: &Counts) {
        for register in REGISTERS {
            let Metric(name, help, label) = register.metric;
            let sharing = REGISTERS.iter().filter(|other| other.metric.0 == name);
            let (cards, systems): (Vec<_>, Vec<_>) =
                sharing.map(|other| (other.card, other.system)).unzip();
            let help =
                format!("{help}: {}; summed over cards, {}", cards.join(" "), systems.join(" "));
            self.counter(name, &help, label.as_slice(), (register.value)(counts));
        }
        self.counter(
            "enumd_unsent_replies_total",
            "Replies that the kernel would not take",
            &[],
            counts[Note::Unsent],
        );
    }

    fn rows(&self, view: &View) {
        let mut rows: Vec<_> = view.plan.selections.counts().collect();
        if rows.len() > ROWS_WITH_SERIES {
            rows.select_nth_unstable_by_key(ROWS_WITH_SERIES, |(key, _)| *key);
        }
        let (named, rest) = rows.split_at(rows.len().min(ROWS_WITH_SERIES));
        let count = |table: &str, row: &str, queries| {
            let help = "Queries by row of ENUMPRID or ENUMDNBK: ENUMENTMSGS";
            self.counter(
                "enumd_selection_queries_total",
                help,
                &[("table", table), ("row", row)],
                queries,
            );
        };
        for (key, queries) in named {
            count(key.table(), &key.to_string(), *queries);
        }
        count("other", "other", rest.iter().map(|(_, queries)| queries).sum());

        let mut others = DispositionCounts::default();
        view.plan.acl.counts().skip(CLIENTS_WITH_SERIES).for_each(|(_, counts)| others += counts);
        let named = view
            .plan
            .acl
            .counts()
            .take(CLIENTS_WITH_SERIES)
            .map(|(entry, counts)| (entry.to_string(), counts));
        for (entry, counts) in named.chain([("other".into(), others)]) {
            for register in ACL_REGISTERS {
                let Metric(name, help, label) = register.metric;
                let sharing: Vec<_> = ACL_REGISTERS
                    .iter()
                    .filter(|other| other.metric.0 == name)
                    .map(|other| other.name)
                    .collect();
                let labels: Vec<_> = [("entry", entry.as_str())].into_iter().chain(label).collect();
                self.counter(
                    name,
                    &format!("{help}: {}", sharing.join(" ")),
                    &labels,
                    (register.value)(&counts),
                );
            }
        }
    }

    fn database(&self, view: &View, capacity: u64) {
        let (state, numbers) = (&view.state, view.state.numbers());
        let age = if state.changed_at_ms() == 0 {
            0
        } else {
            now_ms().saturating_sub(state.changed_at_ms())
        };
        self.gauge(
            "enumd_database_level",
            "Transactions that this card has applied",
            &[],
            state.level() as f64,
        );
        self.gauge(
            "enumd_database_numbers",
            "Single numbers in the database",
            &[],
            numbers.numbers() as f64,
        );
        self.gauge("enumd_database_blocks", "Blocks in the database", &[], numbers.blocks() as f64);
        self.gauge("enumd_database_capacity_rows", "The capacity setting", &[], capacity as f64);
        self.gauge(
            "enumd_database_age_seconds",
            "Time since the last transaction that this card has",
            &[],
            age as f64 / 1000.0,
        );
        self.gauge(
            "enumd_query_rate_limit",
            "Queries a second that one card takes: cardtps",
            &[],
            view.plan.options.card_rate.into(),
        );
    }

    fn system(&self, status: &Status, role: Role) {
        let own = status.cards.iter().find(|card| Some(&card.loc) == status.loc.as_ref());
        let identity =
            [("loc", status.loc.as_deref().unwrap_or("")), ("version", env!("CARGO_PKG_VERSION"))];
        self.flag("enumd_card_info", "This card's location and release", &identity, true);
        for state in CardState::ALL {
            let (label, cards) =
                (state.to_string(), status.cards.iter().filter(|card| card.state == state).count());
            self.flag(
                "enumd_card_state",
                "1 for the state that this card is in",
                &[("state", &label)],
                own.is_some_and(|own| own.state == state),
            );
            self.gauge(
                "enumd_cards",
                "Cards in each state, as this card sees them",
                &[("state", &label)],
                cards as f64,
            );
        }
        for other in [Role::Leader, Role::Follower, Role::Candidate, Role::Learner, Role::Stopped] {
            self.flag(
                "enumd_raft_role",
                "1 for the role that this card has",
                &[("role", &role_name(other))],
                role == other,
            );
        }
        self.flag(
            "enumd_raft_has_leader",
            "1 while this card is in touch with a leader and its majority",
            &[],
            status.leader.is_some(),
        );
        self.gauge(
            "enumd_system_alarm",
            "The system's UAM as this card sees it, 120 to 123",
            &[],
            status.system_alarm.into(),
        );
        self.gauge(
            "enumd_query_rate",
            "Queries a second from clients in the ACL",
            &[],
            own.and_then(|own| own.rate).unwrap_or(0) as f64,
        );
        let active: BTreeSet<u16> = status
            .alarms
            .iter()
            .filter(|alarm| alarm.loc.is_none() || alarm.loc == status.loc)
            .map(|alarm| alarm.uam)
            .collect();
        for (uam, severity, _) in
            UAMS.iter().filter(|(_, severity, _)| *severity != Severity::Normal)
        {
            let labels = [("uam", &*uam.to_string()), ("severity", &severity.to_string())];
            self.flag(
                "enumd_alarm_active",
                "1 while an alarm of this card or of the system stands",
                &labels,
                active.contains(uam),
            );
        }
    }
}

/// The exporter builds histograms only from single samples, and the lanes count in buckets.
fn delays(counts: &Counts) -> String {
    const NAME: &str = "enumd_answer_seconds";
    let mut text = format!(
        "# HELP {NAME} Time from reading a query to having sent its reply\n# TYPE {NAME} histogram\n"
    );
    let bounds = DELAY_BOUNDS_MICROS
        .iter()
        .map(|micros| (*micros as f64 / 1e6).to_string())
        .chain(["+Inf".into()]);
    let mut replies = 0;
    for (bound, count) in bounds.zip(counts.delays) {
        replies += count;
        writeln!(text, "{NAME}_bucket{{le=\"{bound}\"}} {replies}").ok();
    }
    format!("{text}{NAME}_sum {}\n{NAME}_count {replies}\n", counts.delay_nanos as f64 / 1e9)
}

pub(crate) async fn render(card: &Card, standing: &PrometheusHandle) -> String {
    let (status, dropped, counts) =
        (card.status().await, card.connections.dropped().await, card.local.counts());
    let recorded = |board: &mut crate::alarms::Board| {
        UIMS.iter().map(|(uim, _)| (*uim, board.message_count(*uim))).collect::<Vec<_>>()
    };
    let messages = Alarms::visit(&card.local.alarms, recorded).await;

    let scrape = Scrape(PrometheusBuilder::new().build_recorder());
    scrape.traffic(&counts);
    scrape.counter(
        "enumd_kernel_drops_total",
        "Datagrams that the kernel dropped before a lane could read them",
        &[],
        dropped,
    );
    scrape.system(&status, card.replica.health().role);
    if let Some(view) = card.local.view() {
        scrape.rows(&view);
        scrape.database(&view, card.capacity);
    }
    for (uim, recorded) in messages {
        let live =
            query_messages(&counts).into_iter().find(|(of, _)| *of == uim).map(|(_, count)| count);
        scrape.counter(
            "enumd_messages_total",
            "Information messages by UIM",
            &[("uim", &uim.to_string())],
            live.unwrap_or(recorded),
        );
    }
    scrape.0.handle().render() + &standing.render() + &delays(&counts)
}
