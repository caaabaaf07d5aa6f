//! Reports on the running system: the `rept-*` commands, measurement files, Prometheus and traces.

mod audit;
mod card_counts;
pub(crate) mod measurements;
mod process;
pub(crate) mod prometheus;
mod status;
pub(crate) mod trace;
mod trace_messages;

use std::fmt::Write;
use std::path::PathBuf;

use enumd_api::Feeds;
use enumd_api::in_layer;
use enumd_config::Location;
use enumd_config::commands::{Listing, MAX_OUTPUT_BYTES, Output, Request};
use enumd_config::tables::Role;
use enumd_feed::follow::file_name;
use enumd_replication::{Feed, PeerQuery, Replica};
use tokio::sync::Mutex;

pub(crate) use card_counts::CardCounts;
use measurements::{REGISTERS, Register, SystemCounts};
use status::{
    alarm_listing, alarm_totals, card_listing, database_listing, format_time, headline,
    selected_cards,
};
pub use status::{status_text, unreachable_status};

use crate::alarms::{AlarmMessage, Alarms};
use crate::counters::Counts;
use crate::health::Health;
use crate::provisioning::shown_name;
use crate::provisioning::{Caller, CompletedScript, ProvisionError};

#[derive(derive_new::new)]
pub(crate) struct Reports {
    replica: &'static Replica,
    health: Health,
    alarms: Alarms,
    /// Where the hourly and daily reports are.
    folder: PathBuf,
}

/// A line for each register, under its name for a card or for the system.
fn register_lines(counts: &Counts, of_card: bool) -> String {
    let name =
        |register: &Register| if of_card { register.card_name } else { register.system_name };
    REGISTERS
        .iter()
        .map(|register| format!("{} = {}\n", name(register), (register.value)(counts)))
        .collect()
}

impl Reports {
    /// A script's output. Each of its report requests is carried out, and the result put in its place.
    pub(crate) async fn print(
        &self,
        caller: &Caller,
        script: CompletedScript,
    ) -> Result<String, ProvisionError> {
        let CompletedScript { level, changes, dry_run, outputs, .. } = script;
        let failed = |cause| {
            ProvisionError::Failed(if changes > 0 && !dry_run {
                format!("the script's changes were made, at level {level}, but {cause}")
            } else {
                cause
            })
        };
        /// These reports read a counter for each row of the tables, or print the whole journal.
        static LARGE_REPORTS: Mutex<()> = Mutex::const_new(());
        let is_large = |output: &Output| {
            use Request::{Journal, Measurements, Service};
            matches!(output, Output::Request(Service { .. } | Measurements { .. } | Journal { .. }))
        };
        let _turn =
            if outputs.iter().any(is_large) { Some(LARGE_REPORTS.lock().await) } else { None };
        let mut printed = String::new();
        for output in outputs {
            printed += &match output {
                Output::Text(text) => text,
                Output::Request(request) if request.acts() && dry_run => {
                    "A dry run does not reload, audit, acknowledge or reset a peak.\n".into()
                }
                Output::Request(request) => {
                    if request.acts() {
                        caller.credential.require_role(Role::Admin)?;
                        tracing::info!("{} asks for {request:?}", caller.author);
                    }
                    self.report(request).await.map_err(failed)?
                }
            };
            if printed.len() > MAX_OUTPUT_BYTES {
                let megabytes = MAX_OUTPUT_BYTES >> 20;
                return Err(failed(format!("a script prints at most {megabytes} MiB; split it")));
            }
        }
        Ok(printed)
    }

    async fn report(&self, request: Request) -> Result<String, String> {
        Ok(match request {
            Request::Service { card, performance, reset_peak } => {
                self.service_report(card, performance, reset_peak).await
            }
            Request::Cards(card) => card_listing(&self.health.status().await, card),
            Request::Alarms => alarm_totals(&self.health.status().await),
            Request::Troubles => {
                let active = alarm_listing(&self.health.status().await);
                format!("{active}\n{}", self.alarm_history().await)
            }
            Request::Databases(card) => {
                database_listing(&self.health.status().await, card).to_string()
            }
            Request::Stream => self.stream_report().await,
            Request::Audit => return audit::audit(self.replica).await,
            Request::Reload(card) if self.replica.reload(card).await => {
                format!("Card {card} is reloading its data.\n")
            }
            Request::Reload(card) => {
                return Err(format!("card {card} cannot be reached, so it is not reloading"));
            }
            Request::AcknowledgeLostChanges(card) => {
                return self.acknowledge_lost_changes(card).await;
            }
            Request::Measurements { period, as_files } => {
                measurements::print(self.replica, &self.folder, period, as_files).await
            }
            Request::Journal { most } => self.journal(most),
        })
    }

    /// The rates, then the registers or, with `performance`, the time to answer: of one card, or of all.
    async fn service_report(
        &self,
        card: Option<Location>,
        performance: bool,
        reset_peak: bool,
    ) -> String {
        let (status, system_counts) =
            tokio::join!(self.health.status(), SystemCounts::gather(self.replica));
        let limit = u64::from(self.replica.state().unwrap_or_default().tables().options.card_rate);
        let mut listing = Listing::new(&["LOC", "STATE", "TPS", "PEAK", "CARDTPS", "USED"]);
        for card in selected_cards(&status, card) {
            let used = Listing::cell(card.rate.map(|rate| format!("{}%", rate * 100 / limit)));
            let rate = Listing::cell(card.rate);
            let peak = Listing::cell(card.peak_rate);
            listing.row(&[&card.loc, &card.state, &rate, &peak, &limit, &used]);
        }
        let rate: u64 = status.cards.iter().filter_map(|card| card.rate).sum();
        let mut text = format!("{}\n{listing}SYSTEM TPS = {rate}\n\n", headline(&status));
        let of_card = |location| {
            system_counts.cards.get(&location).map(|card| card.counts).unwrap_or_default()
        };
        let counts = card.map_or_else(|| system_counts.total(), of_card);
        if performance {
            let replies: u64 = counts.delays.iter().sum();
            let mean_micros = counts.delay_nanos as f64 / replies.max(1) as f64 / 1000.0;
            writeln!(text, "REPLIES = {replies}\nMEAN TIME TO ANSWER = {mean_micros:.1} us").ok();
        } else {
            text +=
                &(register_lines(&counts, card.is_some()) + &system_counts.missing_cards_line(""));
            text += &format!("\n{}", alarm_listing(&status));
        }
        if reset_peak {
            for &location in system_counts.cards.keys() {
                if card.is_none_or(|card| card == location) {
                    self.replica.ask(location, PeerQuery::ResetPeak).await;
                }
            }
            text += "The peak is reset.\n";
        }
        text
    }

    async fn alarm_history(&self) -> Listing {
        let mut listing = Listing::new(&["TIME", "SEVERITY", "LOC", "EVENT"]);
        for event in self.alarms.ask(AlarmMessage::History).await {
            let card = Listing::cell(event.loc.as_ref());
            listing.row(&[&format_time(event.at_ms), &event.severity, &card, &event.headline()]);
        }
        listing
    }

    async fn acknowledge_lost_changes(&self, card: Option<Location>) -> Result<String, String> {
        let heard = self.replica.roster.peers().into_iter().filter(|peer| peer.heartbeat.is_some());
        let mut cards =
            card.map_or_else(|| heard.map(|peer| peer.location).collect(), |card| vec![card]);
        cards.sort();
        let mut text = String::new();
        for card in cards {
            let had_alarm = self.replica.acknowledge_lost_changes(card).await;
            if had_alarm.map_err(|cause| {
                format!("{text}card {card} keeps its alarm, if it has one: {cause}")
            })? {
                text += &format!("Card {card}: acknowledged. Its files stay in its data folder.\n");
            }
        }
        Ok(if text.is_empty() {
            "No saved changes wait to be acknowledged.\n".into()
        } else {
            text
        })
    }

    /// The leader, the load in progress, the feeds, and each card's copy of the database.
    async fn stream_report(&self) -> String {
        let status = self.health.status().await;
        let state = self.replica.state().unwrap_or_default();
        let loads = state.loads().map(|(layer, load)| {
            let layer = in_layer(shown_name(&state, &layer.name).as_deref());
            format!("{}{layer}, {} rows staged", load.description, load.staged_rows())
        });
        let load = Some(Vec::from_iter(loads).join("; ")).filter(|loads| !loads.is_empty());
        let layers = status::layer_lines(&status);
        let line = |(name, feed): (_, &Feed)| {
            format!("FEED {name} = {}\n", feed.last().map_or("-", file_name))
        };
        let feeds: String = state.feeds().iter().map(line).collect();
        let leader = status.leader.as_deref().unwrap_or("none");
        let load = load.as_deref().unwrap_or("none");
        let prefixes = match state.numbers().prefixes() {
            0 => String::new(),
            count => format!("PREFIXES = {count}\n"),
        };
        let items = self.health.latest().await.feeds.clone();
        let feed_health =
            if items.is_empty() { String::new() } else { format!("\n{}", Feeds { items }) };
        format!(
            "LEADER = {leader}\nLOAD = {load}\n{prefixes}{feeds}\n{layers}{}{feed_health}",
            database_listing(&status, None)
        )
    }

    fn journal(&self, max_entries: usize) -> String {
        let state = self.replica.state().unwrap_or_default();
        let entries = state.journal();
        let mut listing = Listing::new(&["LEVEL", "TIME", "WHO", "WHAT"]);
        for entry in &entries[entries.len().saturating_sub(max_entries)..] {
            listing.row(&[
                &entry.level,
                &format_time(entry.at_ms),
                &entry.author,
                &entry.description,
            ]);
        }
        listing.to_string()
    }
}
