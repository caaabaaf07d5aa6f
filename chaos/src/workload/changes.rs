//! Ports, scheduled ports, deletions and linearizable reads, through the admin API or PDBI.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{io, thread};

use serde_json::json;

use super::pdbi::{Sent, Session};
use super::{Asker, Shared, numbers};
use crate::history::{Card, Number, Query, Read, Route, SECOND, Timed, Write, WriteOutcome, since};
use crate::{Api, Cluster, Reply};

/// Well over the time that a card waits for a majority, so that its refusal is heard.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

/// A client that can turn to another card does so much sooner.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(1);

/// A scheduled change that is earlier than this is seen to be.
const WATCH_PAUSE: Duration = Duration::from_millis(20);

/// A client of one card.
pub(super) struct Client {
    card: Card,
    api: Api,
    asker: Asker,
    /// If there is one, its ports and deletions go that way.
    pdbi: Option<Session>,
}

impl Client {
    pub(super) fn new(cluster: &Cluster, card: Card) -> io::Result<Self> {
        let asker = Asker::new(Some(card), cluster.dns(card))?;
        Ok(Self {
            card,
            api: cluster.api(card).within(WRITE_TIMEOUT),
            asker,
            pdbi: cluster.pdbi(card).map(Session::new),
        })
    }

    pub(super) fn extend_ledger(&mut self, shared: &Shared) {
        let entry = shared.ledger_entries.fetch_add(1, SeqCst);
        self.write(shared, numbers::LEDGER + entry, Some(100 + entry % 900));
    }

    pub(super) fn change_register(&mut self, shared: &Shared) {
        let route = rand::random_ratio(9, 10).then(|| shared.fresh_route());
        if self.write(shared, shared.register(), route) {
            shared.register_writes.fetch_add(1, SeqCst);
        }
    }

    /// Schedules a port for under a second ahead, and watches for it. Once it shows, ports the number on.
    pub(super) fn port_at_a_time(&mut self, shared: &Shared, number: Number) {
        let (recorder, card, rn) = (&shared.recorder, self.card, shared.fresh_route());
        // The run's clock is read first, so that it never has the time later than the cards do.
        let (start, ahead) = (recorder.now(), rand::random_range(SECOND / 5..SECOND * 4 / 5));
        let (due, at) = (start + ahead, jiff::Timestamp::now() + Duration::from_micros(ahead));
        let body = json!({"rn": rn.to_string(), "at": at.to_string()}).to_string();
        let api = self.api.clone().within(FAILOVER_TIMEOUT);
        let outcome = match outcome(api.request("PUT", &path(number), &body)) {
            None => return,
            Some(rejected @ WriteOutcome::Rejected(_)) => rejected,
            Some(other) => WriteOutcome::Scheduled {
                due,
                is_acknowledged: matches!(other, WriteOutcome::Done(_)),
            },
        };
        recorder.add(
            |history| &mut history.writes,
            start,
            Write { card, numbers: vec![number], route: Some(rn), outcome },
        );
        while recorder.now() < due + SECOND && !shared.is_stopped() {
            self.asker.ask(recorder, &[number]);
            let is_shown = |query: &Timed<Query>| {
                query.what.number == number && query.what.answer() == Some(Some(rn))
            };
            if since(&recorder.history().queries, start).any(is_shown) {
                self.write(shared, number, Some(shared.fresh_route()));
                return;
            }
            thread::sleep(WATCH_PAUSE);
        }
    }

    /// Writes once, then asks the same card by DNS. Tells whether the write was acknowledged.
    fn write(&mut self, shared: &Shared, number: Number, route: Route) -> bool {
        let (recorder, card) = (&shared.recorder, self.card);
        let start = recorder.now();
        let sent = match &mut self.pdbi {
            Some(session) => session.write(number, route),
            None => self.write_by_http(number, route),
        };
        let outcome = match sent {
            Sent::Not => return false,
            Sent::NotFound => {
                recorder.add(|history| &mut history.reads, start, Read { card, number, route });
                return false;
            }
            Sent::Write(outcome) => outcome,
        };
        let write = Write { card, numbers: vec![number], route, outcome };
        let done = write.is_done();
        recorder.add(|history| &mut history.writes, start, write);
        self.asker.ask(recorder, &[number]);
        done
    }

    fn write_by_http(&self, number: Number, route: Route) -> Sent {
        let reply = match route {
            Some(rn) => {
                self.api.request("PUT", &path(number), &json!({"rn": rn.to_string()}).to_string())
            }
            None => self.api.request("DELETE", &path(number), ""),
        };
        if route.is_none() && reply.as_ref().is_ok_and(|reply| reply.status == 404) {
            return Sent::NotFound;
        }
        outcome(reply).map_or(Sent::Not, Sent::Write)
    }

    pub(super) fn read_registers(self, shared: &Shared) {
        let api = self.api.within(FAILOVER_TIMEOUT);
        while !shared.is_stopped() {
            let (number, start) = (shared.register(), shared.recorder.now());
            let route = match api.get(&path(number)) {
                Ok(reply) if reply.status == 404 => Some(None),
                // No write uses route 0, so an error or a reply that cannot be read fails the check.
                Ok(reply) if reply.status != 503 => {
                    Some(reply.json()["rn"].as_str().and_then(|rn| rn.parse().ok()).or(Some(0)))
                }
                _ => None,
            };
            if let Some(route) = route {
                let read = Read { card: self.card, number, route };
                shared.recorder.add(|history| &mut history.reads, start, read);
            }
            thread::sleep(shared.pace);
        }
    }
}

/// Ports the group in one transaction, going from card to card with one idempotency key until it
/// is acknowledged. If two attempts both took effect, answers would be seen to go back.
pub(super) fn port_group(shared: &Shared, apis: &[Api]) {
    let (numbers, rn) = (numbers::group(), shared.fresh_route());
    let change = |number: &Number| json!({"number": number.to_string(), "rn": rn.to_string()});
    let body = json!({"changes": numbers.iter().map(change).collect::<Vec<_>>()}).to_string();
    let mut write =
        Write { card: 0, numbers, route: Some(rn), outcome: WriteOutcome::Unknown(None) };
    let start = shared.recorder.now();
    while !shared.is_stopped() {
        write.card = rand::random_range(1..=apis.len());
        let api = apis[write.card - 1].clone().within(FAILOVER_TIMEOUT);
        let api = api.with_header("idempotency-key", &format!("group-{rn}"));
        match outcome(api.request("POST", "/api/v1/ports", &body)) {
            None | Some(WriteOutcome::Unknown(_)) => thread::sleep(shared.pace),
            Some(outcome) => {
                write.outcome = outcome;
                break;
            }
        }
    }
    shared.recorder.add(|history| &mut history.writes, start, write);
}

fn path(number: Number) -> String {
    format!("/api/v1/numbers/{number}")
}

/// Nothing, if the request surely never reached a card.
fn outcome(reply: io::Result<Reply>) -> Option<WriteOutcome> {
    let reply = match reply {
        Ok(reply) => reply,
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => return None,
        Err(_) => return Some(WriteOutcome::Unknown(None)),
    };
    let body = reply.json();
    Some(match (reply.status, body["level"].as_u64()) {
        (200, Some(level)) => WriteOutcome::Done(Some(level)),
        (503, _) => WriteOutcome::Unknown(body["code"].as_str().map(str::to_owned)),
        (status, _) => WriteOutcome::Rejected(format!("HTTP {status} {}", reply.body)),
    })
}
