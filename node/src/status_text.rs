//! The system's status as text.

use enumd_api::{CardState, Status};
use enumd_config::commands::Listing;

/// What `enumd status` says when it reaches no card.
pub fn unreachable_status() -> Status {
    let alarms = crate::status::system_alarm_of(120).into_iter().collect();
    Status { loc: None, system_alarm: 120, leader: None, term: 0, cards: Vec::new(), alarms }
}

pub(crate) fn headline(status: &Status) -> String {
    let serving = status.cards.iter().filter(|card| card.state == CardState::InService).count();
    let (uam, text) = (status.system_alarm, crate::alarms::describe(status.system_alarm).1);
    let cards = status.cards.len();
    match &status.loc {
        Some(card) => format!(
            "UAM {uam} {text}: {serving} of {cards} cards in service, as card {card} sees it\n"
        ),
        None => format!("UAM {uam} {text}\n"),
    }
}

pub(crate) fn alarm_listing(status: &Status) -> String {
    let mut listing = Listing::new(&["UAM", "SEVERITY", "LOC", "ALARM"]);
    for alarm in &status.alarms {
        listing.row(&[
            &alarm.uam,
            &alarm.severity,
            &Listing::cell(alarm.loc.as_ref()),
            &alarm.text,
        ]);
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
        cards.row(&[
            &card.loc,
            &card.state,
            &role,
            &voter,
            &level,
            &numbers,
            &blocks,
            &rate,
            &note,
        ]);
    }
    let leader = status.leader.as_deref().unwrap_or("none, so changes are refused; answers go on");
    format!("{}Leader: {leader}\n\n{cards}\n{}", headline(status), alarm_listing(status))
}
