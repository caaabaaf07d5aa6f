//! Ports, scheduled ports, deletions and linearizable reads, through the admin API or PDBI.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{io, thread};

use serde_json::json;

use super::pdbi::{Session, WriteAttempt};
use super::{DnsClient, WorkloadState, numbers};
use crate::history::{Card, Number, Query, Read, Route, SECOND, Timed, Write, WriteOutcome, since};
use crate::{Api, Cluster, Reply};

/// Well over the time that a card waits for a majority, so that its refusal arrives first.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);

/// The much shorter timeout of a client that can turn to another card.
const FAILOVER_TIMEOUT: Duration = Duration::from_secs(1);

/// How often a scheduled number is queried. A change that is early by more than this is caught.
const SCHEDULE_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A client of one card.
pub(super) struct Client {
    card: Card,
    api: Api,
    dns: DnsClient,
    /// If set, ports and deletions go through PDBI.
    pdbi: Option<Session>,
}

impl Client {
    pub(super) fn new(cluster: &Cluster, card: Card) -> io::Result<Self> {
        let dns = DnsClient::new(Some(card), cluster.dns(card))?;
        Ok(Self {
            card,
            api: cluster.api(card).within(WRITE_TIMEOUT),
            dns,
            pdbi: cluster.pdbi(card).map(Session::new),
        })
    }

    /// Ports a number that has never been written.
    pub(super) fn port_new_number(&mut self, shared: &WorkloadState) {
        let entry = shared.write_once_count.fetch_add(1, SeqCst);
        self.write(shared, numbers::WRITE_ONCE + entry, Some(100 + entry % 900));
    }

    /// Ports or deletes one of the numbers that all clients contend for.
    pub(super) fn change_register(&mut self, shared: &WorkloadState) {
        let route = rand::random_ratio(9, 10).then(|| shared.unique_route());
        if self.write(shared, shared.register(), route) {
            shared.register_writes.fetch_add(1, SeqCst);
        }
    }

    /// Schedules a port for under a second ahead, and queries the number until it shows. Then it
    /// ports the number again.
    pub(super) fn schedule_port(&mut self, shared: &WorkloadState, number: Number) {
        let recorder = &shared.recorder;
        let rn = shared.unique_route();
        let ahead = rand::random_range(SECOND / 5..SECOND * 4 / 5);
        // The run's clock is read before the wall clock, so `due` is never later than the time that
        // the cards are given.
        let start = recorder.now();
        let due = start + ahead;
        let at = jiff::Timestamp::now() + Duration::from_micros(ahead);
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
        let write = Write { card: self.card, numbers: vec![number], route: Some(rn), outcome };
        recorder.add(|history| &mut history.writes, start, write);
        while recorder.now() < due + SECOND && !shared.is_stopped() {
            self.dns.ask(recorder, &[number]);
            let is_shown =
                |query: &Timed<Query>| query.number == number && query.answer() == Some(Some(rn));
            if since(&recorder.history().queries, start).any(is_shown) {
                self.write(shared, number, Some(shared.unique_route()));
                return;
            }
            thread::sleep(SCHEDULE_POLL_INTERVAL);
        }
    }

    /// Writes once, then queries the same card by DNS. Returns whether the write was acknowledged.
    fn write(&mut self, shared: &WorkloadState, number: Number, route: Route) -> bool {
        let recorder = &shared.recorder;
        let card = self.card;
        let start = recorder.now();
        let sent = match &mut self.pdbi {
            Some(session) => session.write(number, route),
            None => self.write_by_http(number, route),
        };
        let outcome = match sent {
            WriteAttempt::NoEffect => return false,
            WriteAttempt::NotFound => {
                recorder.add(|history| &mut history.reads, start, Read { card, number, route });
                return false;
            }
            WriteAttempt::Write(outcome) => outcome,
        };
        let write = Write { card, numbers: vec![number], route, outcome };
        let done = write.is_done();
        recorder.add(|history| &mut history.writes, start, write);
        self.dns.ask(recorder, &[number]);
        done
    }

    fn write_by_http(&self, number: Number, route: Route) -> WriteAttempt {
        let reply = match route {
            Some(rn) => {
                self.api.request("PUT", &path(number), &json!({"rn": rn.to_string()}).to_string())
            }
            None => self.api.request("DELETE", &path(number), ""),
        };
        if route.is_none() && reply.as_ref().is_ok_and(|reply| reply.status == 404) {
            return WriteAttempt::NotFound;
        }
        outcome(reply).map_or(WriteAttempt::NoEffect, WriteAttempt::Write)
    }

    pub(super) fn read_registers(self, shared: &WorkloadState) {
        let api = self.api.within(FAILOVER_TIMEOUT);
        while !shared.is_stopped() {
            let number = shared.register();
            let start = shared.recorder.now();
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

/// Ports the group in one transaction. If two attempts both took effect, answers would be seen to go back.
pub(super) fn port_group(shared: &WorkloadState, apis: &[Api]) {
    let numbers = numbers::group();
    let rn = shared.unique_route();
    let start = shared.recorder.now();
    let (card, outcome) = post_once(shared, apis, "ports", rn, &batch(&numbers, rn));
    let write = Write { card, numbers, route: Some(rn), outcome };
    shared.recorder.add(|history| &mut history.writes, start, write);
}

/// The body that gives all of `numbers` one routing number.
pub(super) fn batch(numbers: &[Number], rn: u64) -> String {
    let change = |number: &Number| json!({"number": number.to_string(), "rn": rn.to_string()});
    json!({"changes": numbers.iter().map(change).collect::<Vec<_>>()}).to_string()
}

/// Goes from card to card with one idempotency key, until the change is acknowledged or rejected, or
/// the run stops. Returns the last card.
pub(super) fn post_once(
    shared: &WorkloadState,
    apis: &[Api],
    route: &str,
    key: u64,
    body: &str,
) -> (Card, WriteOutcome) {
    let mut card = 1;
    while !shared.is_stopped() {
        card = rand::random_range(1..=apis.len());
        let api = apis[card - 1].clone().within(FAILOVER_TIMEOUT);
        let api = api.with_header("idempotency-key", &format!("{route}-{key}"));
        match outcome(api.request("POST", &format!("/api/v1/{route}"), body)) {
            None | Some(WriteOutcome::Unknown(_)) => thread::sleep(shared.pace),
            Some(outcome) => return (card, outcome),
        }
    }
    (card, WriteOutcome::Unknown(None))
}

fn path(number: Number) -> String {
    format!("/api/v1/numbers/{number}")
}

/// The outcome of a write, or `None` if the request surely never reached a card.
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
