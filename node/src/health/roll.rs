//! What has become of each card in the table since the last look.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use enumd_api::CardState;
use enumd_config::Location;

use super::survey::SeenCard;
use crate::alarms::{Condition, Findings, Subject, Uam};

/// A card that has just been admitted is heard within this time.
const ISOLATED_AFTER: Duration = Duration::from_secs(2);
/// A card that said that it was stopping has this long for a restart.
const RESTART_ALLOWED: Duration = Duration::from_secs(30);

#[derive(Default)]
struct Known {
    /// When its process started, if it was ever heard.
    started_ms: Option<u64>,
    state: Option<CardState>,
    absent_since: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Roll(BTreeMap<Location, Known>);

impl Roll {
    /// Logs each change of a card's state, and finds deletions, restarts and cards that are isolated.
    pub(super) fn call(&mut self, cards: &[SeenCard], settled: bool, findings: &mut Findings) {
        let mut before = std::mem::take(&mut self.0);
        for SeenCard { location, state, report, member } in cards {
            let was = before.remove(location).unwrap_or_default();
            match state {
                _ if was.state.is_none_or(|old| old == *state) => {}
                CardState::InService => tracing::info!("card {location} is {state}"),
                _ => tracing::warn!("card {location} is {state}"),
            }
            let started = report.as_ref().map(|report| report.started_ms).filter(|ms| *ms > 0);
            if was.started_ms.is_some() && started.is_some() && was.started_ms != started {
                findings.news.push((Uam::CardRestarted, *location));
            }
            // A location that is only reserved has no member.
            let missed = settled && *state == CardState::Absent && member.is_some();
            let absent_since = (missed && findings.location != Some(*location))
                .then(|| was.absent_since.unwrap_or_else(Instant::now));
            let stopped_for = member.as_ref().and_then(|member| member.stopped_for);
            let isolated = absent_since.is_some_and(|since| since.elapsed() >= ISOLATED_AFTER)
                && stopped_for.is_none_or(|time| time >= RESTART_ALLOWED);
            let alarm = isolated.then_some(Uam::CardIsolated);
            findings.conditions.push(Condition::new(Subject::Presence(*location), alarm, ""));
            let (started_ms, state) = (started.or(was.started_ms), settled.then_some(*state));
            self.0.insert(*location, Known { started_ms, state, absent_since });
        }
        findings.news.extend(before.into_keys().map(|deleted| (Uam::CardDeleted, deleted)));
    }
}
