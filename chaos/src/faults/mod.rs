//! The faults, and the testbed that a scenario applies them to: cards and a balancer under load,
//! with every step recorded.

mod disks;
mod loads;
mod processes;
mod sites;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, mem, thread};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

pub(crate) use disks::FreeSpace;

use crate::check::convergence::{self, agreement, is_healthy};
use crate::check::expectations::first_seen;
use crate::history::{
    Action, Behaviour, Card, Expectation, History, Recorder, SECOND, Time, loc, since,
};
use crate::launch::POLL_INTERVAL;
use crate::workload::{DnsClient, ENTER_LAYERS, Workload, WorkloadState};
use crate::{Cluster, Process};

/// How long to wait for an expected behaviour. Most come within 4 seconds; the rest is for a busy
/// machine.
const BEHAVIOUR_TIMEOUT: Time = 30 * SECOND;

/// Enough for sixteen unoptimised cards to join on a busy machine.
const START_TIMEOUT: Time = 120 * SECOND;

/// The last byte of the balancer's address, above those of the cards.
const BALANCER_HOST: usize = 100;

pub(crate) struct Testbed<'a> {
    /// The source of all of a scenario's random choices. Nothing else uses it, so a seed repeats
    /// them.
    pub random: Xoshiro256PlusPlus,
    // Fields drop in this order: the processes go before the clients that may be waiting on them.
    cluster: Cluster,
    balancer: Option<Process>,
    loads: loads::ImportState,
    floods: Vec<processes::Flood>,
    workload: Workload,
    shared: Arc<WorkloadState>,
    /// The cards that the scenario has stopped. One that exits by itself is never restarted.
    down: Vec<Card>,
    frozen: Vec<Card>,
    dir: PathBuf,
    interrupted: &'a AtomicBool,
}

impl<'a> Testbed<'a> {
    pub(crate) fn new(
        cluster: Cluster,
        cards: usize,
        dir: &Path,
        seed: u64,
        interrupted: &'a AtomicBool,
    ) -> Self {
        let workload = Workload::new(cards);
        Self {
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            cluster,
            balancer: None,
            loads: loads::ImportState::default(),
            floods: Vec::new(),
            shared: workload.shared.clone(),
            workload,
            down: Vec::new(),
            frozen: Vec::new(),
            dir: dir.to_owned(),
            interrupted,
        }
    }

    fn recorder(&self) -> &Recorder {
        &self.shared.recorder
    }

    pub(crate) fn now(&self) -> Time {
        self.recorder().now()
    }

    /// Starts the cards, the balancer and the clients.
    pub(crate) fn open(&mut self) -> io::Result<()> {
        let cards = self.recorder().history().cards;
        for _ in 0..cards {
            let card = self.cluster.add()?;
            self.recorder().record_action(Action::Start(card));
            self.workload.watch(&self.cluster, card);
        }
        self.require("the cards to form a system", START_TIMEOUT, |history| agreement(history, 0))?;
        self.command(1, "ent-enum-acl:ipaddr=127.*.*.*")?;
        self.command(1, ENTER_LAYERS)?;
        if self.cluster.pdbi(1).is_some() {
            self.command(1, "ent-pdbi-acl:ipaddr=127.*.*.*")?;
        }
        let admitted = self.now();
        self.require("the ACL to spread", BEHAVIOUR_TIMEOUT, |history| {
            agreement(history, admitted)
        })?;
        let address = self.cluster.dns(BALANCER_HOST);
        let mut command = self.cluster.command(1);
        command.args(["balance", "--listen", &address.to_string(), "--server"]);
        command.args(self.cards().iter().map(|&card| self.cluster.dns(card).to_string()));
        let balancer = Process::spawn(command, &self.dir.join("balancer.log"))?;
        self.require("the balancer", BEHAVIOUR_TIMEOUT, |_| balancer.log().find("balancing on"))?;
        self.balancer = Some(balancer);
        self.workload.start(&self.cluster, address)?;
        self.recorder().record_action(Action::Settled);
        self.expect_all(&self.cards(), Behaviour::Answers)?;
        self.expect_all(&self.cards(), Behaviour::Acknowledges)?;
        // So the faults meet uploads that are known to work.
        let has_uploaded =
            |history: &History| self.cluster.pdbi(1).is_some() || !history.overlaps.is_empty();
        self.require("the first upload", BEHAVIOUR_TIMEOUT, |history| {
            has_uploaded(history).then_some(())
        })
    }

    /// Reads every number that was written back from every card.
    pub(crate) fn audit(&mut self) -> io::Result<()> {
        self.hold_writers_until_agreed(self.now() + convergence::LIMIT)?;
        let mut numbers: Vec<_> = {
            let history = self.recorder().history();
            history.writes.iter().flat_map(|write| &write.numbers).copied().collect()
        };
        numbers.sort_unstable();
        numbers.dedup();
        self.recorder().record_action(Action::Audit);
        for card in self.cards() {
            DnsClient::new(Some(card), self.cluster.dns(card))?.ask(self.recorder(), &numbers);
        }
        Ok(())
    }

    /// Stops every process and client, and returns the history.
    pub(crate) fn close(mut self) -> History {
        let end = self.recorder().record_action(Action::End);
        self.abandon_load();
        let shared = self.shared.clone();
        drop(self);
        let mut history = mem::take(&mut *shared.recorder.history());
        // Queries that the shutdown cut short are dropped. Such writes stay, because an earlier
        // answer may have come from one.
        history.queries.retain(|query| query.end < end);
        history
    }

    pub(crate) fn cards(&self) -> Vec<Card> {
        self.cluster.cards().collect()
    }

    pub(crate) fn cards_except(&self, left_out: &[Card]) -> Vec<Card> {
        self.cluster.cards().filter(|card| !left_out.contains(card)).collect()
    }

    /// The leader of the latest term that any card has reported.
    pub(crate) fn leader(&self) -> Card {
        let history = self.recorder().history();
        let samples = history.samples.iter().map(|sample| &sample.what);
        let latest = samples.filter_map(|sample| Some((sample.term, sample.leader?))).max();
        let (_term, leader) = latest.expect("the cards had a leader when the testbed opened");
        leader
    }

    /// The other cards, in an order drawn from the seed.
    pub(crate) fn followers(&mut self) -> Vec<Card> {
        let mut followers = self.cards_except(&[self.leader()]);
        followers.shuffle(&mut self.random);
        followers
    }

    pub(crate) fn command(&self, card: Card, script: &str) -> io::Result<()> {
        let refused =
            |error| io::Error::other(format!("card {} refused {script}: {error}", loc(card)));
        self.cluster.api(card).script(script).map(drop).map_err(refused)
    }

    /// Lets the workload run for `time`.
    pub(crate) fn run_for(&self, time: Duration) -> io::Result<()> {
        self.poll(time.as_micros() as Time, || None::<()>).map(drop)
    }

    /// Waits for a card to show a behaviour. If it does not, the checker reports that later.
    pub(crate) fn expect(&self, card: Card, behaviour: Behaviour) -> io::Result<()> {
        self.expect_all(&[card], behaviour)
    }

    pub(crate) fn expect_all(&self, cards: &[Card], behaviour: Behaviour) -> io::Result<()> {
        self.expect_since(self.now(), cards, behaviour)
    }

    /// For a behaviour that may be brief: `from` is the time of the fault that causes it.
    pub(crate) fn expect_since(
        &self,
        from: Time,
        cards: &[Card],
        behaviour: Behaviour,
    ) -> io::Result<()> {
        let deadline = self.now() + BEHAVIOUR_TIMEOUT;
        for &card in cards {
            let expected = Expectation { card, behaviour };
            let shown = || first_seen(&self.recorder().history(), &expected, from);
            self.poll(deadline.saturating_sub(self.now()), shown)?;
            self.recorder().add(|history| &mut history.expectations, from, expected);
        }
        Ok(())
    }

    /// Undoes every fault, and waits until the cards agree.
    pub(crate) fn recover(&mut self) -> io::Result<()> {
        let healed = self.heal()?;
        self.settle(healed)
    }

    /// Waits until the cards have caught up under load, and then until they agree at rest.
    pub(crate) fn settle(&mut self, healed: Time) -> io::Result<()> {
        let deadline = healed + convergence::LIMIT;
        self.finish_load()?;
        let caught_up = |history: &History| {
            let level = since(&history.writes, healed).find_map(|write| write.level())?;
            let is_current = |card| {
                since(&history.samples, healed).map(|sample| &sample.what).any(|sample| {
                    sample.card == card
                        && sample.level >= level
                        && is_healthy(sample, history.cards)
                })
            };
            (1..=history.cards).all(is_current).then_some(())
        };
        self.require("the cards to catch up", deadline.saturating_sub(self.now()), caught_up)?;
        self.hold_writers_until_agreed(deadline)?;
        self.recorder().record_action(Action::Settled);
        self.workload.hold_writers(false);
        self.expect_all(&self.cards(), Behaviour::Reads)?;
        self.expect_all(&self.cards(), Behaviour::Answers)?;
        self.expect_all(&self.cards(), Behaviour::Acknowledges)
    }

    /// Pauses the writers, and waits until all cards have the same level and digest.
    fn hold_writers_until_agreed(&self, deadline: Time) -> io::Result<()> {
        let time_left = || deadline.saturating_sub(self.now());
        self.recorder().record_action(Action::HoldWriters);
        self.workload.hold_writers(true);
        self.require("the writes to end", time_left(), |_| {
            (!self.workload.is_writing()).then_some(())
        })?;
        let idle_since = self.now();
        self.require("the cards to agree", time_left(), |history| agreement(history, idle_since))
            .map(drop)
    }

    /// Waits for something without which the scenario cannot go on.
    fn require<T>(
        &self,
        what: &str,
        limit: Time,
        mut probe: impl FnMut(&History) -> Option<T>,
    ) -> io::Result<T> {
        let found = self.poll(limit, || probe(&self.recorder().history()))?;
        found.ok_or_else(|| io::Error::other(format!("gave up waiting for {what}")))
    }

    /// Polls until `probe` gives a value, or returns `None` after `limit`. Fails if the run is
    /// interrupted or a card has crashed.
    fn poll<T>(&self, limit: Time, mut probe: impl FnMut() -> Option<T>) -> io::Result<Option<T>> {
        let deadline = self.now() + limit;
        loop {
            self.check_alive()?;
            let found = probe();
            if found.is_some() || self.now() > deadline {
                return Ok(found);
            }
            thread::sleep(POLL_INTERVAL);
        }
    }

    fn check_alive(&self) -> io::Result<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            return Err(io::ErrorKind::Interrupted.into());
        }
        for card in self.cards_except(&self.down) {
            let process = self.cluster.process(card);
            if let Some(status) = process.exited() {
                let log = process.log();
                let last_line = log.lines().last().unwrap_or_default();
                return Err(io::Error::other(format!(
                    "card {} ended ({status}): {last_line}",
                    loc(card)
                )));
            }
        }
        Ok(())
    }
}
