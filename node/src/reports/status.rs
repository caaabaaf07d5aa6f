//! The system's status as text.

use enumd_api::{CardState, CardStatus, Severity, Status, layer_listing, short_duration};
use enumd_config::Location;
use enumd_config::commands::Listing;
use enumd_sys::now_ms;
use itertools::Itertools;

use crate::alarms::Uam;
use crate::health::alarm;

/// What `enumd status` says when it reaches no card.
pub fn unreachable_status() -> Status {
    let system_alarm = Uam::SystemUnavailable.number();
    let alarms = vec![alarm(system_alarm, None, "")];
    Status {
        loc: None,
        system_alarm,
        leader: None,
        term: 0,
        cards: Vec::new(),
        alarms,
        site_warning: None,
        outages: Vec::new(),
        layers: Vec::new(),
    }
}

pub(super) fn headline(status: &Status) -> String {
    let serving = status.cards.iter().filter(|card| card.state == CardState::InService).count();
    let uam = status.system_alarm;
    let (_, text) = Uam::describe_number(uam);
    let cards = status.cards.len();
    match &status.loc {
        Some(card) => format!(
            "UAM {uam} {text}: {serving} of {cards} cards in service, as card {card} sees it\n"
        ),
        None => format!("UAM {uam} {text}\n"),
    }
}

pub(super) fn alarm_listing(status: &Status) -> String {
    let mut listing = Listing::new(&["UAM", "SEVERITY", "LOC", "ALARM"]);
    for alarm in &status.alarms {
        let card = Listing::cell(alarm.loc.as_ref());
        listing.row(&[&alarm.uam, &alarm.severity, &card, &alarm.text]);
    }
    if status.alarms.is_empty() { "No alarm is active.\n".into() } else { listing.to_string() }
}

/// What `enumd status` prints.
pub fn status_text(status: &Status) -> String {
    if status.loc.is_none() {
        return headline(status);
    }
    let mut cards = Listing::new(&[
        "LOC", "STATE", "ROLE", "VOTER", "LEVEL", "NUMBERS", "BLOCKS", "RATE", "NOTE",
    ]);
    for card in &status.cards {
        let [level, numbers, blocks, rate] =
            [card.level, card.numbers, card.blocks, card.rate].map(Listing::cell);
        let role = Listing::cell(card.role.as_ref());
        let voter = if card.voter { "yes" } else { "no" };
        let note = card.reason.as_deref().unwrap_or("");
        let CardStatus { loc, state, .. } = card;
        cards.row(&[loc, state, &role, &voter, &level, &numbers, &blocks, &rate, &note]);
    }
    let leader = status.leader.as_deref().unwrap_or("none, so changes are refused; answers go on");
    let headline = headline(status);
    let sites = site_lines(status);
    let layers = layer_lines(status);
    format!("{headline}Leader: {leader}\n\n{cards}\n{layers}{sites}{}", alarm_listing(status))
}

/// Empty while `main` is the only layer.
pub(super) fn layer_lines(status: &Status) -> String {
    match &status.layers[..] {
        [] => String::new(),
        layers => format!("{}\n", layer_listing(layers)),
    }
}

/// The cards of each site, and any warning about the sites. Empty if there is neither.
fn site_lines(status: &Status) -> String {
    let sited = status.cards.iter().filter_map(|card| Some((card.site.as_ref()?, &card.loc)));
    let sites = sited.into_group_map().into_iter().sorted();
    let lines = sites.map(|(site, cards)| format!("Site {site}: {}\n", cards.iter().join(" ")));
    let mut text: String = lines.collect();
    if let Some(warning) = &status.site_warning {
        text += &format!("Warning: {warning}.\n");
    }
    if text.is_empty() { text } else { text + "\n" }
}

/// The card at this location, or every card.
pub(super) fn selected_cards(
    status: &Status,
    location: Option<Location>,
) -> impl Iterator<Item = &CardStatus> {
    status
        .cards
        .iter()
        .filter(move |card| location.is_none_or(|location| location.to_string() == card.loc))
}

/// Unix milliseconds, as UTC to the second.
pub(super) fn format_time(ms: u64) -> String {
    jiff::Timestamp::from_second((ms / 1000) as i64)
        .map_or_else(|_| "-".into(), |at| at.to_string())
}

fn age(since_ms: u64) -> String {
    short_duration(now_ms().saturating_sub(since_ms) / 1000)
}

pub(super) fn database_listing(status: &Status, location: Option<Location>) -> Listing {
    // The first of these alarms that a card has gives its COPY column.
    let copy_states = [
        (Uam::DatabaseCorrupt, "corrupt"),
        (Uam::DatabaseDiffers, "differs"),
        (Uam::DatabaseReloading, "loading"),
        (Uam::DatabaseNeedsReload, "needs-reload"),
        (Uam::DatabaseCatchingUp, "catching-up"),
        (Uam::StreamLost, "cut-off"),
    ];
    let mut listing =
        Listing::new(&["LOC", "STATE", "COPY", "LEVEL", "AGE", "NUMBERS", "BLOCKS", "DIGEST"]);
    for card in selected_cards(status, location) {
        let has_alarm = |uam: Uam| {
            let mut own =
                status.alarms.iter().filter(|alarm| alarm.loc.as_ref() == Some(&card.loc));
            own.any(|alarm| alarm.uam == uam.number())
        };
        let copy = card.level.map(|_| {
            copy_states.iter().find(|(uam, _)| has_alarm(*uam)).map_or("current", |(_, word)| word)
        });
        let [level, numbers, blocks] = [card.level, card.numbers, card.blocks].map(Listing::cell);
        let age = Listing::cell(card.changed_at_ms.map(age));
        let digest = Listing::cell(card.digest.as_ref());
        let copy = Listing::cell(copy);
        listing.row(&[&card.loc, &card.state, &copy, &level, &age, &numbers, &blocks, &digest]);
    }
    listing
}

pub(super) fn card_listing(status: &Status, location: Option<Location>) -> String {
    let mut cards = Listing::new(&["LOC", "STATE", "ROLE", "PEER", "ALARMS", "NOTE"]);
    let mut connections = Listing::new(&["CNAME", "LOC", "ADDRESS", "STATE"]);
    for card in selected_cards(status, location) {
        let own = status.alarms.iter().filter(|alarm| alarm.loc.as_ref() == Some(&card.loc));
        let alarms =
            own.map(|alarm| alarm.uam.to_string()).reduce(|all, uam| format!("{all},{uam}"));
        let [role, peer, alarms] =
            [&card.role, &card.peer, &alarms].map(|cell| Listing::cell(cell.as_ref()));
        let note = card.reason.as_deref().unwrap_or("");
        cards.row(&[&card.loc, &card.state, &role, &peer, &alarms, &note]);
        for connection in &card.connections {
            connections.row(&[&connection.name, &card.loc, &connection.address, &connection.state]);
        }
    }
    format!("{cards}\n{connections}")
}

pub(super) fn alarm_totals(status: &Status) -> String {
    let count = |severity| status.alarms.iter().filter(|alarm| alarm.severity == severity).count();
    let [critical, major, minor] =
        [Severity::Critical, Severity::Major, Severity::Minor].map(count);
    let totals = format!("CRITICAL = {critical}  MAJOR = {major}  MINOR = {minor}\n");
    headline(status) + &totals + &alarm_listing(status)
}
