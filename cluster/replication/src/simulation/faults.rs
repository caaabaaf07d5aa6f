//! A round of faults that the system must bear with no loss, drawn from the seed.

use std::rc::Rc;
use std::time::Duration;

use enumd_chaos::history::{Action, Behaviour, Card, DataPart, Expectation, loc, locs};
use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::machine::location_of;
use super::network::Path;
use super::workload::FRESH;
use super::world::{World, between, chance, one_of, pause_ms, spawn};
use crate::environment::simulator::{self, Process};
use crate::format::Role;
use crate::storage::simulated::{Cut, SimulatedDisk};

/// Promise 7 allows this long for a change to be accepted.
const ACCEPTS_WITHIN: Duration = Duration::from_secs(30);
/// A leader that loses more is kept while its heartbeats pass, and a change can outlast its client.
const MAX_LOSS_OF_LEADER: f64 = 0.1;

#[derive(derive_new::new)]
pub(super) struct Round {
    world: Rc<World>,
    /// The cards that a fault has touched. The others must go on, if they are a majority.
    #[new(default)]
    disturbed: Vec<Card>,
    #[new(default)]
    may_be_too_slow: bool,
    /// The one card of the run whose clock may be wrong. Two wrong clocks can be a majority.
    wrong_clock: Option<Card>,
}

impl World {
    pub(super) fn leader(&self) -> Option<Card> {
        let health = |card| Some(self.machine(card).running()?.replica.roster.health());
        let leads =
            |card| health(card).filter(|it| it.role == Role::Leader).map(|it| (it.term, card));
        Some(self.cards().into_iter().filter_map(leads).max()?.1)
    }

    /// The voters according to the card that is furthest along.
    pub(super) fn voters(&self) -> Vec<Card> {
        let states = self.running().into_iter().filter_map(|machine| machine.served());
        let state = states.max_by_key(|state| state.index()).unwrap_or_default();
        let votes = |card: &Card| {
            state.members().any(|(_, member, votes)| votes && member.location == location_of(*card))
        };
        self.cards().into_iter().filter(votes).collect()
    }

    pub(super) fn set_paths(&self, from: &[Card], to: &[Card], path: &Path) {
        self.record(Action::Links(format!("{path:?} from {} to {}", locs(from), locs(to))));
        self.network.set_paths(from, to, path);
    }

    pub(super) fn set_both_ways(&self, these: &[Card], those: &[Card], path: &Path) {
        self.set_paths(these, those, path);
        self.set_paths(those, these, path);
    }

    /// Has a client write to each of `cards`, until it acknowledges.
    pub(super) async fn expect_writes(&self, cards: &[Card]) {
        let expect = async |&card| {
            let start = self.now();
            let is_done = || {
                let history = self.history.borrow();
                let recent = history.writes.iter().rev().take_while(|write| write.end > start);
                recent.filter(|it| it.start > start).any(|it| it.card == card && it.is_done())
            };
            let deadline = Instant::now() + ACCEPTS_WITHIN;
            while !is_done() && Instant::now() < deadline {
                self.port_some(card).await;
                pause_ms(50..100).await;
            }
            let expected = Expectation { card, behaviour: Behaviour::Acknowledges };
            self.add(|history| &mut history.expectations, start, expected);
        };
        Process::default().run(join_all(cards.iter().map(expect))).await;
    }
}

impl Round {
    /// Returns whether the system has recovered.
    pub(super) async fn run(mut self) -> bool {
        let world = self.world.clone();
        let voters = world.voters();
        if chance(0.25) {
            self.partition(&voters);
        }
        // One card at a time may lose its data or its address. More can leave no majority for good.
        let change_at = between(0..6);
        let mut needs_operator = None;
        for step in 0..between(1..=5) {
            if step == change_at {
                needs_operator = self.change_identity().await;
            } else {
                self.disturb().await;
            }
            pause_ms(0..one_of(&[10, 300, 2000, 6000])).await;
        }
        let sound = world.cards_except(&self.disturbed);
        let are_majority = |voters: &[Card]| {
            2 * voters.iter().filter(|card| sound.contains(card)).count() > voters.len()
        };
        if are_majority(&voters)
            && are_majority(&world.voters())
            && change_at > 4
            && !self.may_be_too_slow
        {
            world.expect_writes(&sound).await;
        }
        pause_ms(0..one_of(&[100, 3000, 15_000])).await;
        world.heal();
        if let Some(change) = needs_operator {
            self.finish(change).await;
        }
        pause_ms(0..3000).await;
        world.settle().await
    }

    /// Any card, and most often the leader.
    fn victim(&mut self) -> Card {
        let leader = self.world.leader().filter(|_| chance(0.4));
        let card = leader.unwrap_or_else(|| one_of(&self.world.cards()));
        self.disturbed.push(card);
        card
    }

    fn victims(&mut self) -> Vec<Card> {
        let mut cards = Vec::from_iter((0..one_of(&[1, 1, 2, 3, 20])).map(|_| self.victim()));
        cards.sort_unstable();
        cards.dedup();
        cards
    }

    fn partition(&mut self, voters: &[Card]) {
        let cards = self.victims();
        let mut others = self.world.cards_except(&cards);
        others.push(self.world.clone_card());
        self.world.set_both_ways(&cards, &others, &Path::CUT);
        if 2 * cards.iter().filter(|card| voters.contains(card)).count() <= voters.len() {
            self.world.record(Action::Minority(cards));
        }
    }

    /// Injects one fault that leaves every card its data and its address.
    pub(super) async fn disturb(&mut self) {
        let world = self.world.clone();
        let all = world.cards();
        match between(0..16) {
            0 | 1 => {
                let cards = self.victims();
                cards.iter().for_each(|card| world.cut_power(*card));
                self.maybe_restart(cards).await;
            }
            2 => {
                let cards = self.victims();
                cards.iter().for_each(|card| world.kill(*card));
                self.maybe_restart(cards).await;
            }
            3 => {
                let card = self.victim();
                world.terminate(card).await;
                self.maybe_restart(vec![card]).await;
            }
            4 => {
                let card = self.victim();
                if let Some(running) = world.machine(card).running() {
                    world.record(Action::Freeze(card));
                    running.process.pause();
                }
            }
            5 => {
                let cards = self.victims();
                world.set_both_ways(&cards, &world.cards_except(&cards), &Path::CUT);
            }
            6 => {
                let card = [self.victim()];
                let others = if chance(0.5) { all } else { vec![self.victim()] };
                let (from, to) =
                    if chance(0.5) { (&card[..], &others[..]) } else { (&others[..], &card[..]) };
                world.set_paths(from, to, &Path::CUT);
            }
            7 => world.set_paths(&all, &all, &Path { delay_ms: 0..between(5..200), loss: 0.02 }),
            8 => {
                let path = Path { delay_ms: 0..between(5..1500), loss: between(0.0..0.4) };
                self.may_be_too_slow |= path.loss > MAX_LOSS_OF_LEADER;
                world.set_both_ways(&self.victims(), &all, &path);
            }
            9 => world.network.reset_connections(one_of(&all)),
            10 => self.slow_disks(),
            11 => self.break_disk().await,
            12 => self.set_clock(),
            13 => self.upgrade(),
            14 => self.cut_all_power_after_write().await,
            _ => _ = self.edit_tables(one_of(&all), "chg-enumopts:ttl=60"),
        }
    }

    async fn maybe_restart(&self, cards: Vec<Card>) {
        for card in cards.into_iter().filter(|_| chance(0.7)) {
            pause_ms(0..one_of(&[5, 2000])).await;
            self.world.start(card);
        }
    }

    /// Leaves the disks no time to catch up with what a client has been told.
    async fn cut_all_power_after_write(&mut self) {
        let world = self.world.clone();
        self.disturbed = world.cards();
        for &card in &self.disturbed {
            world.machine(card).hardware.lock().sync_ms = 0..50;
        }
        world.port(one_of(&self.disturbed), vec![FRESH + world.unique()]).await;
        self.disturbed.iter().for_each(|card| world.cut_power(*card));
        self.maybe_restart(world.cards()).await;
    }

    fn slow_disks(&mut self) {
        for card in self.victims() {
            let mut hardware = self.world.machine(card).hardware.lock();
            if chance(0.3) {
                let hang = Duration::from_millis(between(500..20_000));
                self.world.note(format!("hang the disk of card {} for {hang:?}", loc(card)));
                hardware.disk_hangs_until = Some(Instant::now() + hang);
            } else {
                hardware.sync_ms = 0..between(20..1500);
                self.world.note(format!(
                    "slow the syncs of card {} to {:?} ms",
                    loc(card),
                    hardware.sync_ms
                ));
            }
        }
    }

    /// Fails a disk between any two operations. A power cut then stops the card at that point.
    async fn break_disk(&mut self) {
        let card = self.victim();
        self.world.record(Action::FillDisk(card));
        let disk = self.world.machine(card).disk.borrow().clone();
        disk.fail_after(between(0..40));
        if chance(0.5) {
            self.world.within(Duration::from_secs(5), || disk.is_failing()).await;
            self.world.cut_power(card);
            self.maybe_restart(vec![card]).await;
        }
    }

    fn set_clock(&self) {
        let Some(card) = self.wrong_clock else { return };
        let mut hardware = self.world.machine(card).hardware.lock();
        hardware.clock_error_ms = one_of(&[-3_600_000, -5000, -500, 0, 500, 5000, 3_600_000]);
        hardware.drift = one_of(&[-200, 0, 0, 200]);
        hardware.drifting_since = simulator::elapsed();
        let (error_ms, drift) = (hardware.clock_error_ms, hardware.drift);
        self.world
            .note(format!("set the clock of card {} by {error_ms} ms, gaining {drift}", loc(card)));
    }

    fn upgrade(&self) {
        let world = self.world.clone();
        spawn(async move {
            let id = world.unique().into();
            let machine = world.machine(one_of(&world.cards()));
            machine
                .call(async move |replica| drop(replica.upgrade.finish(id, "upgrade").await))
                .await;
        });
    }

    fn edit_tables(&self, card: Card, script: &str) -> Option<()> {
        let state = self.world.machine(card).served()?;
        let parsed = enumd_config::commands::Script::parse(script).unwrap();
        let tables = parsed.run(state.tables(), &Default::default()).ok()?.tables;
        let edit = state.edit_to(&tables, script.into());
        let world = self.world.clone();
        self.world.note(format!("run {script}"));
        spawn(async move { drop(world.commit(card, world.unique(), edit).await) });
        Some(())
    }

    /// Takes a card's data, address or membership from it. Returns what an operator must see to.
    async fn change_identity(&mut self) -> Option<Change> {
        let world = self.world.clone();
        let card = self.victim();
        let machine = world.machine(card);
        match between(0..6) {
            0 => world.wipe(card),
            1 => {
                world.kill(card);
                let part = one_of(&[DataPart::Log, DataPart::Snapshot]);
                world.record(Action::Damage(card, part));
                let mut files = machine.disk.borrow().after(Cut::LosesNone);
                let of_part = |name: &String| name.starts_with(&part.to_string());
                for (_, bytes) in
                    files.iter_mut().filter(|(name, it)| of_part(name) && it.len() > 20)
                {
                    bytes[20] ^= 1;
                }
                machine.disk.replace(SimulatedDisk::holding(files));
            }
            2 => {
                let cards = self.victims();
                for &card in &cards {
                    world.kill(card);
                    world.record(Action::Move(card));
                    world.machine(card).address.replace(world.new_address());
                }
                self.maybe_restart(cards).await;
                return None;
            }
            3 => {
                self.edit_tables(one_of(&world.cards()), &format!("dlt-card:loc={}", loc(card)));
                return Some(Change::Deleted(card));
            }
            _ => {
                self.start_clone(card);
                return Some(Change::Cloned(card));
            }
        }
        self.maybe_restart(vec![card]).await;
        None
    }

    /// Starts a copy of a card at a new address, most often where the two reach different cards.
    fn start_clone(&mut self, card: Card) {
        let world = &self.world;
        let clone = world.machine(world.clone_card());
        self.world.note(format!("clone card {}", loc(card)));
        clone.disk.replace(world.machine(card).copy_of_disk(Cut::LosesNone));
        clone.location.set(location_of(card));
        clone.address.replace(world.new_address());
        if chance(0.8) {
            let with_clone = |other: &Card| *other != card && chance(0.5);
            let (mut near, far): (Vec<_>, Vec<_>) = world.cards().into_iter().partition(with_clone);
            near.push(clone.card);
            world.set_both_ways(&near, &far, &Path::CUT);
        }
        world.start(clone.card);
    }

    /// Does what the manual tells an operator to do, once the faults have ended.
    async fn finish(&self, change: Change) {
        let world = &self.world;
        sleep(Duration::from_secs(5)).await;
        let card = match change {
            Change::Deleted(card) => card,
            Change::Cloned(card) => {
                world.kill(world.clone_card());
                world.removed.borrow_mut().retain(|removed| *removed != world.clone_card());
                card
            }
        };
        let has_ended = || world.removed.borrow().contains(&card);
        if world.within(Duration::from_secs(15), has_ended).await {
            world.wipe(card);
            world.start(card);
        }
    }
}

enum Change {
    /// It may have been deleted, and is then added again.
    Deleted(Card),
    /// The clone is stopped. If it has replaced its original, that is wiped.
    Cloned(Card),
}
