//! The faults, and the testbed that a scenario applies them to: cards and a balancer under load, with every step recorded.

mod disks;
mod loads;
mod processes;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, mem};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

pub(crate) use disks::Room;

use crate::check::convergence::{self, agreement, is_healthy};
use crate::check::expectations::first_sign;
use crate::history::{Act, Card, Expectation, History, Recorder, SECOND, Sign, Time, loc, since};
use crate::workload::{Asker, Shared, Workload};
use crate::{Cluster, Process, wait_for};

/// Most signs come within 4 seconds. The rest is for a busy machine.
const SIGN_LIMIT: Time = 30 * SECOND;

/// Enough for sixteen unoptimised cards to join on a busy machine.
const START_LIMIT: Time = 120 * SECOND;

/// The balancer's address in the subnet, above those of the cards.
const BALANCER_HOST: usize = 100;

pub(crate) struct Testbed<'a> {
    /// Every choice of a scenario is drawn from this, and nothing else is.
    pub random: Xoshiro256PlusPlus,
    // Fields drop in this order: the processes go before the clients that may be waiting on them.
    cluster: Cluster,
    balancer: Option<Process>,
    loads: loads::Loads,
    floods: Vec<processes::Flood>,
    workload: Workload,
    shared: Arc<Shared>,
    /// The cards that the scenario has ended. One that ends by itself is never restarted.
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
            loads: loads::Loads::default(),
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
            self.recorder().act(Act::Start(card));
            self.workload.watch(&self.cluster, card);
        }
        self.require("the cards to form a system", START_LIMIT, |history| agreement(history, 0))?;
        self.command(1, "ent-enum-acl:ipaddr=127.*.*.*")?;
        if self.cluster.pdbi(1).is_some() {
            self.command(1, "ent-pdbi-acl:ipaddr=127.*.*.*")?;
        }
        let admitted = self.now();
        self.require("the ACL to spread", SIGN_LIMIT, |history| agreement(history, admitted))?;
        let address = self.cluster.dns(BALANCER_HOST);
        let mut command = self.cluster.command(1);
        command.args(["balance", "--listen", &address.to_string(), "--server"]);
        command.args(self.cards().iter().map(|&card| self.cluster.dns(card).to_string()));
        let balancer = Process::spawn(command, &self.dir.join("balancer.log"))?;
        self.require("the balancer", SIGN_LIMIT, |_| balancer.log().find("balancing on"))?;
        self.balancer = Some(balancer);
        self.workload.start(&self.cluster, address)?;
        self.recorder().act(Act::Calm);
        self.expect_of(&self.cards(), Sign::Answers)?;
        self.expect_of(&self.cards(), Sign::Acknowledges)
    }

    /// Reads every number that was written back from every card.
    pub(crate) fn audit(&mut self) -> io::Result<()> {
        self.hold_until_agreed(self.now() + convergence::LIMIT)?;
        let mut numbers: Vec<_> = {
            let history = self.recorder().history();
            history.writes.iter().flat_map(|write| &write.what.numbers).copied().collect()
        };
        numbers.sort_unstable();
        numbers.dedup();
        self.recorder().act(Act::Audit);
        for card in self.cards() {
            Asker::new(Some(card), self.cluster.dns(card))?.ask(self.recorder(), &numbers);
        }
        Ok(())
    }

    /// Ends every process and client, and gives the history.
    pub(crate) fn close(mut self) -> History {
        let end = self.recorder().act(Act::End);
        self.abandon_load();
        let shared = self.shared.clone();
        drop(self);
        let mut history = mem::take(&mut *shared.recorder.history());
        // Writes that were in flight stay, for an earlier answer may have come from one.
        history.queries.retain(|query| query.end < end);
        history
    }

    pub(crate) fn cards(&self) -> Vec<Card> {
        self.cluster.cards().collect()
    }

    pub(crate) fn cards_but(&self, left_out: &[Card]) -> Vec<Card> {
        self.cluster.cards().filter(|card| !left_out.contains(card)).collect()
    }

    /// The leader of the latest term that any card has reported.
    pub(crate) fn leader(&self) -> Card {
        let history = self.recorder().history();
        let samples = history.samples.iter().map(|sample| &sample.what);
        let latest = samples.filter_map(|sample| Some((sample.term, sample.leader?))).max();
        latest.expect("the cards had a leader when the testbed opened").1
    }

    /// The other cards, in an order drawn from the seed.
    pub(crate) fn followers(&mut self) -> Vec<Card> {
        let mut followers = self.cards_but(&[self.leader()]);
        followers.shuffle(&mut self.random);
        followers
    }

    pub(crate) fn command(&self, card: Card, script: &str) -> io::Result<()> {
        let refused = |error| {
            io::Error::other(format!("card {card} refused {script}: {error}", card = loc(card)))
        };
        self.cluster.api(card).script(script).map(drop).map_err(refused)
    }

    /// Lets the clients run on.
    pub(crate) fn linger(&self, time: Duration) -> io::Result<()> {
        self.poll(time.as_micros() as Time, || None::<()>).map(drop)
    }

    /// Waits for a card to show a sign. If it does not, the checker reports that.
    pub(crate) fn expect(&self, card: Card, sign: Sign) -> io::Result<()> {
        self.expect_of(&[card], sign)
    }

    pub(crate) fn expect_of(&self, cards: &[Card], sign: Sign) -> io::Result<()> {
        self.expect_since(self.now(), cards, sign)
    }

    /// For a sign that may be brief: `from` is the time of the fault that causes it.
    pub(crate) fn expect_since(&self, from: Time, cards: &[Card], sign: Sign) -> io::Result<()> {
        let deadline = self.now() + SIGN_LIMIT;
        for &card in cards {
            let expected = Expectation { card, sign };
            let shown = || first_sign(&self.recorder().history(), &expected, from);
            self.poll(deadline.saturating_sub(self.now()), shown)?;
            self.recorder().add(|history| &mut history.expectations, from, expected);
        }
        Ok(())
    }

    /// Undoes every fault, and waits until the cards agree.
    pub(crate) fn recover(&mut self) -> io::Result<()> {
        let healed = self.heal()?;
        self.calm(healed)
    }

    /// Waits until the cards have caught up under load, and then until they agree at rest.
    pub(crate) fn calm(&mut self, healed: Time) -> io::Result<()> {
        let deadline = healed + convergence::LIMIT;
        self.finish_load()?;
        let caught_up = |history: &History| {
            let level = since(&history.writes, healed).find_map(|write| write.what.level())?;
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
        self.hold_until_agreed(deadline)?;
        self.recorder().act(Act::Calm);
        self.workload.hold_writers(false);
        self.expect_of(&self.cards(), Sign::Reads)?;
        self.expect_of(&self.cards(), Sign::Answers)?;
        self.expect_of(&self.cards(), Sign::Acknowledges)
    }

    fn hold_until_agreed(&self, deadline: Time) -> io::Result<()> {
        let left = || deadline.saturating_sub(self.now());
        self.recorder().act(Act::Pause);
        self.workload.hold_writers(true);
        self.require("the writes to end", left(), |_| (!self.workload.is_writing()).then_some(()))?;
        let rest = self.now();
        self.require("the cards to agree", left(), |history| agreement(history, rest)).map(drop)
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

    /// Gives nothing after `limit`. Fails if the run is interrupted or a card has crashed.
    fn poll<T>(&self, limit: Time, mut probe: impl FnMut() -> Option<T>) -> io::Result<Option<T>> {
        let step = || self.check_alive().map(|()| probe()).transpose();
        wait_for("a step", Duration::from_micros(limit), step).ok().transpose()
    }

    fn check_alive(&self) -> io::Result<()> {
        if self.interrupted.load(Ordering::Relaxed) {
            return Err(io::ErrorKind::Interrupted.into());
        }
        for card in self.cards_but(&self.down) {
            let process = self.cluster.process(card);
            if let Some(status) = process.exited() {
                let log = process.log();
                let words = log.lines().last().unwrap_or_default();
                return Err(io::Error::other(format!(
                    "card {card} ended ({status}): {words}",
                    card = loc(card)
                )));
            }
        }
        Ok(())
    }
}
