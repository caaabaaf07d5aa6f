//! What the running system says of itself: the `rept-*` commands, measurement files and Prometheus.

mod audit;
pub(crate) mod measurements;
mod process;
pub(crate) mod prometheus;
mod status;
pub(crate) mod trace;

use std::fmt::Write;
use std::path::PathBuf;

use enumd_api::Feeds;
use enumd_config::Location;
use enumd_config::commands::{Listing, Output, Request};
use enumd_config::tables::Role;
use enumd_replication::{Feed, PeerQuery, Replica};

use measurements::{Collection, REGISTERS, Register};
use status::{alarm_listing, alarm_totals, cards, chosen, databases, headline, time};
pub use status::{status_text, unreachable_status};

use crate::alarms::{AlarmMessage, Alarms};
use crate::counters::Counts;
use crate::health::Health;
use crate::provisioning::{Caller, CompletedScript, ProvisionError};

#[derive(derive_new::new)]
pub(crate) struct Reports {
    replica: &'static Replica,
    health: Health,
    alarms: Alarms,
    /// Where the hourly and daily reports are.
    folder: PathBuf,
}

fn registers(counts: &Counts, of_card: bool) -> String {
    let name = |register: &Register| if of_card { register.card } else { register.system };
    REGISTERS.iter().map(|it| format!("{} = {}\n", name(it), (it.value)(counts))).collect()
}

impl Reports {
    /// All that a script prints, with each of its requests carried out in its place.
    pub(crate) async fn print(
        &self,
        caller: &Caller,
        script: CompletedScript,
    ) -> Result<String, ProvisionError> {
        let CompletedScript { level, changes, dry_run, outputs, .. } = script;
        let failed = |cause| match changes > 0 && !dry_run {
            true => format!("the script's changes were made, at level {level}, but {cause}"),
            false => cause,
        };
        let mut printed = String::new();
        for output in outputs {
            printed += &match output {
                Output::Text(text) => text,
                Output::Request(request) if request.acts() && dry_run => {
                    "A dry run does not reload, audit or reset a peak.\n".into()
                }
                Output::Request(request) => {
                    if request.acts() {
                        caller.credential.needs(Role::Admin)?;
                        tracing::info!("{} asks for {request:?}", caller.author);
                    }
                    self.report(request).await.map_err(failed).map_err(ProvisionError::Failed)?
                }
            };
        }
        Ok(printed)
    }

    async fn report(&self, request: Request) -> Result<String, String> {
        Ok(match request {
            Request::Service { card, performance, reset_peak } => {
                self.service(card, performance, reset_peak).await
            }
            Request::Cards(card) => cards(&self.health.status().await, card),
            Request::Alarms => alarm_totals(&self.health.status().await),
            Request::Troubles => {
                let active = alarm_listing(&self.health.status().await);
                format!("{active}\n{}", self.alarm_history().await)
            }
            Request::Databases(card) => databases(&self.health.status().await, card).to_string(),
            Request::Stream => self.stream().await,
            Request::Audit => return audit::audit(self.replica).await,
            Request::Reload(card) if self.replica.reload(card).await => {
                format!("Card {card} is reloading its data.\n")
            }
            Request::Reload(card) => {
                return Err(format!("card {card} cannot be reached, so it is not reloading"));
            }
            Request::Measurements { period, as_files } => {
                measurements::print(self.replica, &self.folder, period, as_files).await
            }
            Request::Journal { most } => self.journal(most),
        })
    }

    async fn service(&self, card: Option<Location>, performance: bool, reset_peak: bool) -> String {
        let (status, collection) =
            tokio::join!(self.health.status(), Collection::gather(self.replica));
        let limit = u64::from(self.replica.state().unwrap_or_default().tables().options.card_rate);
        let mut listing = Listing::new(&["LOC", "STATE", "TPS", "PEAK", "CARDTPS", "USED"]);
        for card in chosen(&status, card) {
            let used = Listing::cell(card.rate.map(|rate| format!("{}%", rate * 100 / limit)));
            let [rate, peak] = [card.rate, card.peak_rate].map(Listing::cell);
            listing.row(&[&card.loc, &card.state, &rate, &peak, &limit, &used]);
        }
        let rate: u64 = status.cards.iter().filter_map(|card| card.rate).sum();
        let mut text = format!("{}\n{listing}SYSTEM TPS = {rate}\n\n", headline(&status));
        let of_card = |card| collection.cards.get(&card).map(|it| it.counts).unwrap_or_default();
        let counts = card.map_or_else(|| collection.total(), of_card);
        if performance {
            let replies: u64 = counts.delays.iter().sum();
            let mean = counts.delay_nanos as f64 / replies.max(1) as f64 / 1000.0;
            writeln!(text, "REPLIES = {replies}\nMEAN TIME TO ANSWER = {mean:.1} us").ok();
        } else {
            text += &(registers(&counts, card.is_some()) + &collection.missing_cards(""));
            text += &format!("\n{}", alarm_listing(&status));
        }
        if reset_peak {
            for location in
                collection.cards.keys().filter(|found| card.is_none_or(|card| card == **found))
            {
                self.replica.ask(*location, PeerQuery::ResetPeak).await;
            }
            text += "The peak is reset.\n";
        }
        text
    }

    async fn alarm_history(&self) -> Listing {
        let mut listing = Listing::new(&["TIME", "SEVERITY", "LOC", "EVENT"]);
        for event in self.alarms.ask(AlarmMessage::History).await {
            let card = Listing::cell(event.loc.as_ref());
            listing.row(&[&time(event.at_ms), &event.severity, &card, &event.headline()]);
        }
        listing
    }

    async fn stream(&self) -> String {
        let (status, state) =
            (self.health.status().await, self.replica.state().unwrap_or_default());
        let load = state
            .load()
            .map(|load| format!("{}, {} rows staged", load.description, load.staged_rows()));
        let line =
            |(name, feed): (_, &Feed)| format!("FEED {name} = {}\n", feed.last().unwrap_or("-"));
        let feeds: String = state.feeds().iter().map(line).collect();
        let [leader, load] =
            [status.leader.as_deref(), load.as_deref()].map(|value| value.unwrap_or("none"));
        let prefixes = match state.numbers().prefixes() {
            0 => String::new(),
            count => format!("PREFIXES = {count}\n"),
        };
        let watched = match self.health.latest().await.feeds.clone() {
            items if items.is_empty() => String::new(),
            items => format!("\n{}", Feeds { items }),
        };
        format!(
            "LEADER = {leader}\nLOAD = {load}\n{prefixes}{feeds}\n{}{watched}",
            databases(&status, None)
        )
    }

    fn journal(&self, most: usize) -> String {
        let state = self.replica.state().unwrap_or_default();
        let (entries, mut listing) =
            (state.journal(), Listing::new(&["LEVEL", "TIME", "WHO", "WHAT"]));
        for entry in &entries[entries.len().saturating_sub(most)..] {
            listing.row(&[&entry.level, &time(entry.at_ms), &entry.author, &entry.description]);
        }
        listing.to_string()
    }
}
