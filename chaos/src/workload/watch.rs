//! Samples a card's status and alarm history, as a monitoring system would.

use std::time::Duration;
use std::{io, thread};

use serde_json::Value;

use super::WorkloadState;
use crate::Api;
use crate::history::{Action, Alarm, Card, StatusSample};

/// A status needs no majority, so only a frozen card takes this long.
const STATUS_TIMEOUT: Duration = Duration::from_secs(3);

/// A status makes the card call all its peers, so it is requested less often than a write.
const PACES_PER_SAMPLE: u32 = 4;

pub(super) fn watch(shared: &WorkloadState, card: Card, api: Api) {
    let mut sampler =
        StatusSampler { card, api: api.within(STATUS_TIMEOUT), sequence: 0, latest: (0, 0) };
    let mut starts = 0;
    while !shared.is_stopped() {
        let start = shared.recorder.now();
        let is_start = |(_, action): &&(_, Action)| *action == Action::Start(card);
        let starts_now = shared.recorder.history().actions.iter().filter(is_start).count();
        if starts_now != starts {
            // A new process may count its alarms from the beginning.
            sampler.sequence = 0;
            starts = starts_now;
        }
        if let Ok(sample) = sampler.sample() {
            shared.recorder.add(|history| &mut history.samples, start, sample);
        }
        thread::sleep(shared.pace * PACES_PER_SAMPLE);
    }
}

struct StatusSampler {
    card: Card,
    api: Api,
    /// The sequence number up to which the alarm history has been read.
    sequence: u64,
    /// The time and sequence number of the newest alarm seen, in any of the card's processes.
    latest: (u64, u64),
}

impl StatusSampler {
    fn sample(&mut self) -> io::Result<StatusSample> {
        let status = self.api.status()?;
        let rows = list(&status["cards"]);
        let own = rows.iter().find(|row| card_at(&row["loc"]) == Some(self.card));
        let own = own.unwrap_or(&Value::Null);
        let in_state = |state: &str| {
            let rows = rows.iter().filter(|row| row["state"] == state);
            rows.filter_map(|row| card_at(&row["loc"])).collect()
        };
        Ok(StatusSample {
            card: self.card,
            leader: card_at(&status["leader"]),
            term: status["term"].as_u64().unwrap_or(0),
            level: own["level"].as_u64().unwrap_or(0),
            digest: own["digest"].as_str().unwrap_or_default().to_owned(),
            voters: rows.iter().filter(|row| row["voter"] == true).count(),
            system_alarm: status["system_alarm"].as_u64().unwrap_or(0),
            in_service: in_state("IS-NR"),
            unreachable: in_state("OOS-MT"),
            active: list(&status["alarms"]).iter().filter_map(alarm).collect(),
            logged: self.newly_logged()?,
        })
    }

    fn newly_logged(&mut self) -> io::Result<Vec<Alarm>> {
        let path = format!("/api/v1/alarms?after={}&limit=500", self.sequence);
        let page = self.api.get(&path)?.ok()?.json();
        let mut logged = Vec::new();
        for item in list(&page["items"]) {
            self.sequence = item["sequence"].as_u64().unwrap_or(self.sequence);
            let stamp = (item["at_ms"].as_u64().unwrap_or(0), self.sequence);
            if stamp > self.latest {
                self.latest = stamp;
                logged.extend(alarm(item));
            }
        }
        Ok(logged)
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn card_at(location: &Value) -> Option<Card> {
    location.as_str()?.parse::<Card>().ok()?.checked_sub(1100)
}

fn alarm(item: &Value) -> Option<Alarm> {
    Some(Alarm { uam: item["uam"].as_u64()?, card: card_at(&item["loc"]) })
}
