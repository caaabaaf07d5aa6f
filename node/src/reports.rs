//! The `rept-*` commands, and the others that ask the running system rather than its tables.

use std::fmt::Write;

use enumd_api::{CardStatus, Severity, Status};
use enumd_config::Location;
use enumd_config::commands::{Listing, Request};
use enumd_sys::now_ms;

use crate::alarms::Alarms;
use crate::card::Card;
use crate::counters::Counts;
use crate::local::Question;
use crate::measurements::{Collection, REGISTERS};
use crate::status_text::{alarm_listing, headline};

fn chosen(status: &Status, card: Option<Location>) -> impl Iterator<Item = &CardStatus> {
    status.cards.iter().filter(move |found| card.is_none_or(|card| card.to_string() == found.loc))
}

fn registers(counts: &Counts, of_card: bool) -> String {
    let line = |register: &crate::measurements::Register| {
        format!(
            "{} = {}\n",
            if of_card { register.card } else { register.system },
            (register.value)(counts)
        )
    };
    REGISTERS.iter().map(line).collect()
}

/// `prefix` makes the line a comment where the report is CSV.
fn missing(collection: &Collection, prefix: &str) -> String {
    let cards: Vec<_> = collection.missing.iter().map(Location::to_string).collect();
    if cards.is_empty() {
        String::new()
    } else {
        format!("{prefix}Not counted, as they cannot be reached: {}\n", cards.join(" "))
    }
}

/// Unix milliseconds, as UTC to the second.
fn time(ms: u64) -> String {
    jiff::Timestamp::from_second((ms / 1000) as i64)
        .map_or_else(|_| "-".into(), |at| at.to_string())
}

fn age(since_ms: u64) -> String {
    match now_ms().saturating_sub(since_ms) / 1000 {
        seconds @ ..120 => format!("{seconds}s"),
        seconds @ ..7200 => format!("{}m", seconds / 60),
        seconds @ ..172_800 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    }
}

fn databases(status: &Status, card: Option<Location>) -> Listing {
    let conditions = [
        (443, "corrupt"),
        (444, "differs"),
        (448, "loading"),
        (451, "needs-reload"),
        (449, "catching-up"),
        (261, "cut-off"),
    ];
    let mut listing =
        Listing::new(&["LOC", "STATE", "COPY", "LEVEL", "AGE", "NUMBERS", "BLOCKS", "DIGEST"]);
    for card in chosen(status, card) {
        let raised = |uam| {
            status
                .alarms
                .iter()
                .any(|alarm| alarm.uam == uam && alarm.loc.as_ref() == Some(&card.loc))
        };
        let copy = card.level.map(|_| {
            conditions.iter().find(|(uam, _)| raised(*uam)).map_or("current", |(_, word)| word)
        });
        let [level, numbers, blocks] = [card.level, card.numbers, card.blocks].map(Listing::cell);
        let (age, digest) =
            (Listing::cell(card.changed_at_ms.map(age)), Listing::cell(card.digest.as_ref()));
        listing.row(&[
            &card.loc,
            &card.state,
            &Listing::cell(copy),
            &level,
            &age,
            &numbers,
            &blocks,
            &digest,
        ]);
    }
    listing
}

fn cards(status: &Status, card: Option<Location>) -> String {
    let mut cards = Listing::new(&["LOC", "STATE", "ROLE", "PEER", "ALARMS", "NOTE"]);
    let mut connections = Listing::new(&["CNAME", "LOC", "ADDRESS", "STATE"]);
    for card in chosen(status, card) {
        let own = status.alarms.iter().filter(|alarm| alarm.loc.as_ref() == Some(&card.loc));
        let alarms =
            own.map(|alarm| alarm.uam.to_string()).reduce(|all, uam| format!("{all},{uam}"));
        let [role, peer, alarms] =
            [&card.role, &card.peer, &alarms].map(|cell| Listing::cell(cell.as_ref()));
        cards.row(&[
            &card.loc,
            &card.state,
            &role,
            &peer,
            &alarms,
            &card.reason.as_deref().unwrap_or(""),
        ]);
        card.connections.iter().for_each(|found| {
            connections.row(&[&found.name, &card.loc, &found.address, &found.state])
        });
    }
    format!("{cards}\n{connections}")
}

fn alarm_totals(status: &Status) -> String {
    let count = |severity| status.alarms.iter().filter(|alarm| alarm.severity == severity).count();
    let [critical, major, minor] =
        [Severity::Critical, Severity::Major, Severity::Minor].map(count);
    format!(
        "{}CRITICAL = {critical}  MAJOR = {major}  MINOR = {minor}\n{}",
        headline(status),
        alarm_listing(status)
    )
}

impl Card {
    /// The error is for a request that could not be carried out, or an audit that found a fault.
    pub(crate) async fn report(&self, request: Request) -> Result<String, String> {
        Ok(match request {
            Request::Service { card, performance, reset_peak } => {
                self.service(card, performance, reset_peak).await
            }
            Request::Cards(card) => cards(&self.fresh_status().await, card),
            Request::Alarms => alarm_totals(&self.fresh_status().await),
            Request::Troubles => format!(
                "{}\n{}",
                alarm_listing(&self.fresh_status().await),
                self.alarm_history().await
            ),
            Request::Databases(card) => databases(&self.fresh_status().await, card).to_string(),
            Request::Stream => self.stream().await,
            Request::Audit => return self.audit().await,
            Request::Reload(card) if self.replica.reload(card).await => {
                format!("Card {card} is reloading its data.\n")
            }
            Request::Reload(card) => {
                return Err(format!("card {card} cannot be reached, so it is not reloading"));
            }
            Request::Measurements => {
                let collection = self.collect().await;
                let levels: String = collection.reports()[1..]
                    .iter()
                    .map(|(_, report)| format!("\n{report}"))
                    .collect();
                format!(
                    "{}{levels}{}",
                    registers(&collection.total(), false),
                    missing(&collection, "")
                )
            }
            Request::MeasurementFiles => {
                let collection = self.collect().await;
                let files = collection
                    .reports()
                    .map(|(level, report)| format!("# enum-{level}.csv\n{}", report.csv()));
                files.join("\n") + &missing(&collection, "# ")
            }
            Request::Journal { most } => self.journal(most),
        })
    }

    async fn service(&self, card: Option<Location>, performance: bool, reset_peak: bool) -> String {
        let (status, collection) = tokio::join!(self.fresh_status(), self.collect());
        let limit = u64::from(self.replica.state().unwrap_or_default().tables().options.card_rate);
        let mut listing = Listing::new(&["LOC", "STATE", "TPS", "PEAK", "CARDTPS", "USED"]);
        for card in chosen(&status, card) {
            let used = Listing::cell(card.rate.map(|rate| format!("{}%", rate * 100 / limit)));
            listing.row(&[
                &card.loc,
                &card.state,
                &Listing::cell(card.rate),
                &Listing::cell(card.peak_rate),
                &limit,
                &used,
            ]);
        }
        let rate: u64 = status.cards.iter().filter_map(|card| card.rate).sum();
        let mut text = format!("{}\n{listing}SYSTEM TPS = {rate}\n\n", headline(&status));
        let counts = card.map_or_else(
            || collection.total(),
            |card| collection.cards.get(&card).map(|card| card.counts).unwrap_or_default(),
        );
        if performance {
            let replies: u64 = counts.delays.iter().sum();
            let mean = counts.delay_nanos as f64 / replies.max(1) as f64 / 1000.0;
            writeln!(text, "REPLIES = {replies}\nMEAN TIME TO ANSWER = {mean:.1} us").ok();
        } else {
            write!(
                text,
                "{}{}\n{}",
                registers(&counts, card.is_some()),
                missing(&collection, ""),
                alarm_listing(&status)
            )
            .ok();
        }
        if reset_peak {
            for location in
                collection.cards.keys().filter(|found| card.is_none_or(|card| card == **found))
            {
                self.ask(*location, &Question::ResetPeak).await;
            }
            text += "The peak is reset.\n";
        }
        text
    }

    async fn alarm_history(&self) -> Listing {
        let mut listing = Listing::new(&["TIME", "SEVERITY", "LOC", "EVENT"]);
        for event in
            Alarms::visit(&self.local.alarms, |board| board.history().cloned().collect::<Vec<_>>())
                .await
        {
            listing.row(&[
                &time(event.at_ms),
                &event.severity,
                &Listing::cell(event.loc.as_ref()),
                &event.headline(),
            ]);
        }
        listing
    }

    async fn stream(&self) -> String {
        let (status, state) = (self.fresh_status().await, self.replica.state().unwrap_or_default());
        let load = state
            .load()
            .map(|load| format!("{}, {} rows staged", load.description, load.staged_rows()));
        let feeds: String = state
            .feeds()
            .iter()
            .map(|(name, feed)| format!("FEED {name} = {}\n", feed.last().unwrap_or("-")))
            .collect();
        let [leader, load] =
            [status.leader.as_deref(), load.as_deref()].map(|value| value.unwrap_or("none"));
        format!("LEADER = {leader}\nLOAD = {load}\n{feeds}\n{}", databases(&status, None))
    }

    async fn audit(&self) -> Result<String, String> {
        let (level, mut audits) = self.replica.audit().await;
        audits.sort_by_key(|(card, _)| *card);
        let digests: Vec<u64> =
            audits.iter().filter_map(|(_, audit)| audit.as_ref()?.digest).collect();
        let usual =
            |digest| digests.iter().filter(|other| **other == digest).count() * 2 > digests.len();
        let (mut listing, mut faults) = (Listing::new(&["LOC", "DIGEST", "RESULT"]), 0);
        for (card, audit) in &audits {
            let digest = audit.and_then(|audit| audit.digest);
            let (result, fault) = match (audit, digest) {
                (None, _) => ("not reached", false),
                (Some(audit), _) if !audit.sound => ("damaged; it is healing", true),
                (_, None) => ("not at this level", false),
                (_, Some(digest)) if usual(digest) => ("ok", false),
                _ => ("differs", true),
            };
            faults += usize::from(fault);
            listing.row(&[
                card,
                &Listing::cell(digest.map(|digest| format!("{digest:016x}"))),
                &result,
            ]);
        }
        match faults {
            0 => Ok(format!(
                "{listing}At level {level}, {} of {} cards were compared, and they agree.\n",
                digests.len(),
                audits.len()
            )),
            _ => Err(format!(
                "the audit at level {level} found a fault on {faults} of {} cards\n{}",
                audits.len(),
                listing.to_string().trim_end()
            )),
        }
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
