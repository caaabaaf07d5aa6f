//! Cards and a client on a virtual clock, which moves a millisecond at a time.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Effects, Failover, Transport};
use crate::counters::{Counters, Health};
use crate::error::ResolveError;
use crate::wire::Query;

pub(super) const NAME: &[u8] = b"\x011\x012\x04e164\x07example\0";

#[derive(Clone, Copy, Debug)]
pub(super) enum Mode {
    /// Gives this response code after this many milliseconds.
    Replies(u8, u64),
    /// Refuses names other than [`NAME`].
    ServesOneName,
    /// Drops this share of its queries.
    Loses(f64),
    Frozen,
    Closed,
}

pub(super) const HEALTHY: Mode = Mode::Replies(0, 1);

/// A reply with response code `code` and no records.
pub(super) fn reply(query: &Query, code: u8) -> Vec<u8> {
    let mut reply = query.servfail();
    // The code is the low half of the header's fourth byte.
    reply[3] = code;
    reply
}

#[derive(Default)]
pub(super) struct Recorder {
    pub(super) sent: Vec<(usize, Transport, Query)>,
    finished: Vec<(usize, Result<u8, ResolveError>)>,
}

impl Effects for Recorder {
    type Asker = usize;

    fn accepts_truncated(_: &usize) -> bool {
        false
    }

    fn send(&mut self, card: usize, transport: Transport, query: &Query) {
        self.sent.push((card, transport, query.clone()));
    }

    fn finish(&mut self, asker: usize, query: &Query, result: Result<&[u8], ResolveError>) {
        assert_eq!(query.id(), asker as u16);
        if let Ok(reply) = result {
            assert_eq!(reply[..2], query.bytes()[..2], "the id was not restored");
        }
        self.finished.push((asker, result.map(|reply| reply[3])));
    }
}

pub(super) struct Simulation {
    pub(super) failover: Failover<Recorder>,
    pub(super) out: Recorder,
    pub(super) modes: Vec<Mode>,
    start: Instant,
    millis: u64,
    /// The replies on their way, each with its card, by the millisecond at which they arrive.
    in_flight: BTreeMap<u64, Vec<(usize, Vec<u8>)>>,
    asked_at: Vec<u64>,
    /// For each query, its response code or error, and the milliseconds that it took.
    pub(super) results: Vec<Option<(Result<u8, ResolveError>, u64)>>,
    rng: StdRng,
}

impl Simulation {
    pub(super) fn new(modes: &[Mode]) -> Self {
        let start = Instant::now();
        let cards = vec![SocketAddr::from(([127, 0, 0, 1], 0)); modes.len()];
        Self {
            failover: Failover::new(&cards, StdRng::seed_from_u64(1), start),
            out: Recorder::default(),
            modes: modes.to_vec(),
            start,
            millis: 0,
            in_flight: BTreeMap::new(),
            asked_at: Vec::new(),
            results: Vec::new(),
            rng: StdRng::seed_from_u64(2),
        }
    }

    /// Three cards that have answered for a while.
    pub(super) fn warm() -> Self {
        let mut simulation = Self::new(&[HEALTHY; 3]);
        simulation.run(100, 3);
        simulation
    }

    pub(super) fn now(&self) -> Instant {
        self.start + Duration::from_millis(self.millis)
    }

    fn next_query(&mut self, name: &[u8]) -> (usize, Query) {
        let asker = self.asked_at.len();
        let mut query = Query::probe(name);
        query.set_id(asker as u16);
        self.asked_at.push(self.millis);
        self.results.push(None);
        (asker, query)
    }

    pub(super) fn ask(&mut self, name: &[u8]) {
        let (asker, query) = self.next_query(name);
        self.failover.on_query(self.now(), asker, query, &mut self.out);
    }

    pub(super) fn ask_together(&mut self, count: usize) {
        let queries: Vec<_> = (0..count).map(|_| self.next_query(NAME)).collect();
        self.failover.on_queries(self.now(), queries.into_iter(), &mut self.out);
    }

    pub(super) fn deliver(&mut self, card: usize, transport: Transport, bytes: &[u8]) {
        self.failover.on_reply(self.now(), card, transport, bytes, &mut self.out);
    }

    /// Runs for `millis`, and sends `per_milli` queries in each millisecond.
    pub(super) fn run(&mut self, millis: u64, per_milli: usize) {
        for _ in 0..millis {
            (0..per_milli).for_each(|_| self.ask(NAME));
            self.apply_effects();
            self.millis += 1;
            for (card, bytes) in self.in_flight.remove(&self.millis).unwrap_or_default() {
                self.deliver(card, Transport::Udp, &bytes);
            }
            if self.failover.next_wake() <= self.now() {
                self.failover.on_time(self.now(), &mut self.out);
            }
            self.apply_effects();
        }
    }

    /// Passes the queries that were sent to the simulated cards, and records those that finished.
    fn apply_effects(&mut self) {
        while let Some((card, _, query)) = self.out.sent.pop() {
            let (code, delay) = match self.modes[card] {
                Mode::Replies(code, delay) => (code, delay),
                Mode::ServesOneName => (if query.name() == NAME { 0 } else { 5 }, 1),
                Mode::Loses(share) if !self.rng.random_bool(share) => (0, 1),
                Mode::Loses(_) | Mode::Frozen => continue,
                Mode::Closed => {
                    self.failover.on_unreachable(self.now(), card, &mut self.out);
                    continue;
                }
            };
            self.in_flight
                .entry(self.millis + delay)
                .or_default()
                .push((card, reply(&query, code)));
        }
        for (asker, result) in self.out.finished.drain(..) {
            let earlier = self.results[asker].replace((result, self.millis - self.asked_at[asker]));
            assert_eq!(earlier, None, "query {asker} ended twice");
        }
    }

    /// Lets every query end, checks that each was answered, and gives the longest wait.
    pub(super) fn slowest_answer(&mut self) -> u64 {
        self.run(2001, 0);
        let wait = |result: &Option<_>| match *result {
            Some((Ok(0), millis)) => millis,
            other => panic!("a query was lost: {other:?}"),
        };
        self.results.iter().map(wait).max().unwrap()
    }

    pub(super) fn counters(&self) -> Counters {
        let mut counters = Counters::default();
        self.failover.copy_counters_to(&mut counters);
        counters
    }

    pub(super) fn health(&self) -> Vec<Health> {
        self.counters().cards.iter().map(|card| card.health).collect()
    }

    /// Runs as [`Self::run`] does, and returns how many queries each card was sent.
    pub(super) fn load_per_card(&mut self, millis: u64, per_milli: usize) -> Vec<u64> {
        let before = self.counters().cards;
        self.run(millis, per_milli);
        self.counters().cards.iter().zip(before).map(|(now, then)| now.sent - then.sent).collect()
    }
}
