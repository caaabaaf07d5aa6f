//! Faults of processes, links and query floods, and their undoing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, mem};

use super::Testbed;
use crate::history::{Action, Card, Time, loc, locs, since};
use crate::workload::DnsClient;
use crate::{Link, Signal};

/// A card's rate limiter has recovered this long after a flood.
const FLOOD_RECOVERY: Duration = Duration::from_secs(1);

/// A stream of queries at one card, which ends when this is dropped.
pub(super) struct Flood {
    card: Card,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Flood {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            _ = thread.join();
        }
    }
}

impl Testbed<'_> {
    /// Kills the cards at the same moment. Those that are already down are skipped.
    pub(crate) fn kill(&mut self, cards: &[Card]) {
        let cards: Vec<_> =
            cards.iter().copied().filter(|card| !self.down.contains(card)).collect();
        for &card in &cards {
            self.recorder().record_action(Action::Kill(card));
            self.cluster.process(card).signal(Signal::KILL);
        }
        cards.iter().for_each(|&card| self.cluster.kill(card));
        self.frozen.retain(|card| !cards.contains(card));
        self.down.extend(cards);
    }

    /// Stops a card as a service manager would. It must exit with status 0.
    pub(crate) fn terminate(&mut self, card: Card) -> io::Result<()> {
        if self.down.contains(&card) {
            return Ok(());
        }
        self.recorder().record_action(Action::Terminate(card));
        self.frozen.retain(|&frozen| frozen != card);
        self.down.push(card);
        match self.cluster.terminate(card)? {
            status if status.success() => Ok(()),
            status => {
                Err(io::Error::other(format!("on SIGTERM card {} ended with {status}", loc(card))))
            }
        }
    }

    /// Starts a card that is down, and returns the time just before that.
    pub(crate) fn start(&mut self, card: Card) -> io::Result<Time> {
        let before = self.recorder().record_action(Action::Start(card));
        self.down.retain(|&down| down != card);
        self.cluster.start(card).map(|()| before)
    }

    pub(crate) fn freeze(&mut self, card: Card) {
        if !self.down.contains(&card) && !self.frozen.contains(&card) {
            self.recorder().record_action(Action::Freeze(card));
            self.cluster.freeze(card);
            self.frozen.push(card);
        }
    }

    /// Freezes a card for `time`. One that was already frozen stays so.
    pub(crate) fn pause(&mut self, card: Card, time: Duration) -> io::Result<()> {
        let was_frozen = self.frozen.contains(&card);
        self.freeze(card);
        self.run_for(time)?;
        if !was_frozen && self.frozen.pop_if(|last| *last == card).is_some() {
            self.cluster.thaw(card);
            self.recorder().record_action(Action::Thaw(card));
        }
        Ok(())
    }

    /// Lets only one of the cards run at a time, and each for a moment, until `time` has passed. They are
    /// left frozen.
    pub(crate) fn starve(&mut self, cards: &[Card], time: Duration) -> io::Result<()> {
        const SLICE: Duration = Duration::from_millis(60);
        const ALL_STOPPED: Duration = Duration::from_millis(300);
        let began = Instant::now();
        cards.iter().for_each(|&card| self.freeze(card));
        while began.elapsed() < time {
            for &card in cards {
                self.cluster.thaw(card);
                thread::sleep(SLICE);
                self.cluster.freeze(card);
                self.run_for(ALL_STOPPED)?;
            }
        }
        Ok(())
    }

    /// Whether a write that began at `from` or later has been acknowledged.
    pub(crate) fn has_acknowledged_write_since(&self, from: Time) -> bool {
        since(&self.recorder().history().writes, from).any(|write| write.is_done())
    }

    /// Kills the cards, and gives each a new peer address.
    pub(crate) fn relocate(&mut self, cards: &[Card]) -> io::Result<()> {
        self.kill(cards);
        cards.iter().try_for_each(|&card| {
            self.recorder().record_action(Action::Move(card));
            self.cluster.move_peer(card)
        })
    }

    pub(crate) fn inhibit(&self, card: Card) -> io::Result<()> {
        self.recorder().record_action(Action::Inhibit(card));
        self.command(card, &format!("inh-card:loc={}", loc(card)))
    }

    pub(crate) fn allow(&self, card: Card) -> io::Result<()> {
        self.command(card, &format!("alw-card:loc={}", loc(card)))?;
        self.recorder().record_action(Action::Allow(card));
        Ok(())
    }

    /// Sets the links from each of `from` to each of `to`, in that direction only.
    pub(crate) fn one_way(&self, from: &[Card], to: &[Card], link: Link) {
        let description = format!("{} from {} to {}", describe(link), locs(from), locs(to));
        self.recorder().record_action(Action::Links(description));
        self.set_links(from, to, link);
    }

    pub(crate) fn both_ways(&self, these: &[Card], those: &[Card], link: Link) {
        let description = format!("{} between {} and {}", describe(link), locs(these), locs(those));
        self.recorder().record_action(Action::Links(description));
        self.set_links(these, those, link);
        self.set_links(those, these, link);
    }

    fn set_links(&self, from: &[Card], to: &[Card], link: Link) {
        for &from in from {
            to.iter().for_each(|&to| self.cluster.set_link(from, to, link));
        }
    }

    /// Declares that the faults so far keep these cards from any majority.
    pub(crate) fn declare_minority(&self, cards: &[Card]) {
        self.recorder().record_action(Action::Minority(cards.to_vec()));
    }

    /// Starts to send a card twice the rate that its `limit` allows, and returns the time just
    /// before that.
    pub(crate) fn flood(&mut self, card: Card, limit: u32) -> io::Result<Time> {
        let before = self.recorder().record_action(Action::Flood(card, limit.into()));
        let dns = DnsClient::new(Some(card), self.cluster.dns(card))?;
        let stop = Arc::new(AtomicBool::new(false));
        let shared = self.shared.clone();
        let stopped = stop.clone();
        let thread = thread::spawn(move || dns.stream(&shared, 2 * limit, &stopped));
        self.floods.push(Flood { card, stop, thread: Some(thread) });
        Ok(before)
    }

    /// Undoes every fault except an inhibit, and returns the time at which it began to.
    pub(crate) fn heal(&mut self) -> io::Result<Time> {
        let healed = self.recorder().record_action(Action::Heal);
        self.cluster.heal_links();
        for card in self.cards() {
            self.cluster.process(card).limit_files(None)?;
        }
        for card in mem::take(&mut self.frozen) {
            self.cluster.thaw(card);
            self.recorder().record_action(Action::Thaw(card));
        }
        for card in self.down.clone() {
            self.start(card)?;
        }
        let flooded: Vec<_> = self.floods.drain(..).map(|flood| flood.card).collect();
        if !flooded.is_empty() {
            self.run_for(FLOOD_RECOVERY)?;
            for card in flooded {
                self.recorder().record_action(Action::EndFlood(card));
            }
        }
        Ok(healed)
    }
}

fn describe(link: Link) -> String {
    match link {
        Link::Open => "open the links".to_owned(),
        Link::Slow(delay) => format!("add {delay:?} to the links"),
        Link::Cut => "cut the links".to_owned(),
        Link::BlackHole => "drop large messages".to_owned(),
        Link::Barred => "bar calls".to_owned(),
    }
}
