//! Tracks each card from one survey to the next, to find those that restart, go silent or are deleted.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use enumd_api::CardState;
use enumd_config::Location;

use super::survey::SeenCard;
use crate::alarms::{Condition, Subject, Uam};

/// How long a card is absent before it counts as isolated. One that was just admitted is heard sooner.
const ISOLATED_AFTER: Duration = Duration::from_secs(2);
/// A card that said that it was stopping has this long to restart before it counts as isolated.
const RESTART_GRACE: Duration = Duration::from_secs(30);

/// What the last survey found of a card.
#[derive(Default)]
struct LastSeen {
    /// When its process started, if it was ever heard.
    started_ms: Option<u64>,
    /// `None` until this card has settled, so that peers heard for the first time are not logged.
    state: Option<CardState>,
    absent_since: Option<Instant>,
}

#[derive(Default)]
pub(super) struct PresenceFindings {
    pub conditions: Vec<Condition>,
    pub announcements: Vec<(Uam, Location)>,
    pub state_changes: Vec<(Location, CardState)>,
}

#[derive(Default)]
pub(super) struct PresenceTracker(BTreeMap<Location, LastSeen>);

impl PresenceTracker {
    /// Compares `cards`, the whole card table, with the cards of the last call.
    pub(super) fn update(
        &mut self,
        cards: &[SeenCard],
        own_location: Option<Location>,
        is_settled: bool,
        now: Instant,
    ) -> PresenceFindings {
        let mut findings = PresenceFindings::default();
        let mut previous = std::mem::take(&mut self.0);
        for card in cards {
            let SeenCard { location, state, .. } = *card;
            let last = previous.remove(&location).unwrap_or_default();
            if last.state.is_some_and(|old| old != state) {
                findings.state_changes.push((location, state));
            }
            let started_ms =
                card.report.as_ref().map(|report| report.started_ms).filter(|ms| *ms > 0);
            if last.started_ms.zip(started_ms).is_some_and(|(old, new)| old != new) {
                findings.announcements.push((Uam::CardRestarted, location));
            }
            // A location that is only reserved has no member, and cannot go missing.
            let is_missing = is_settled
                && state == CardState::Absent
                && (card.member.is_some() || card.is_given_up)
                && own_location != Some(location);
            let absent_since = is_missing.then(|| last.absent_since.unwrap_or(now));
            let stopped_for = card.member.as_ref().and_then(|member| member.stopped_for);
            let is_isolated = absent_since.is_some_and(|since| now - since >= ISOLATED_AFTER)
                && stopped_for.is_none_or(|time| time >= RESTART_GRACE);
            let alarm = is_isolated.then_some(Uam::CardIsolated);
            findings.conditions.push(Condition::new(Subject::Presence(location), alarm, ""));
            let seen = LastSeen {
                started_ms: started_ms.or(last.started_ms),
                state: is_settled.then_some(state),
                absent_since,
            };
            self.0.insert(location, seen);
        }
        findings.announcements.extend(previous.into_keys().map(|card| (Uam::CardDeleted, card)));
        findings
    }
}
