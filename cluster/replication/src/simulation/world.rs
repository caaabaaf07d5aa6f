//! The simulated system, what an operator can do to its hosts, and the history of a run.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use enumd_chaos::history::{Action, Alarm, Card, History, StatusSample, Time, Timed, loc};
use enumd_chaos::{agreement, violations};
use enumd_config::Address;
use rand::RngExt;
use rand::distr::uniform::{SampleRange, SampleUniform};
use rand::seq::IndexedRandom;
use tokio::time::{sleep, timeout};

use super::machine::{Machine, Published, Running, location_of};
use super::network::Network;
use crate::environment::simulator::{self, Process, draw};
use crate::format::Format;
use crate::replica::{Event, Start, StopReason};
use crate::storage::simulated::{Cut, SimulatedDisk};

/// The alarms that a replica's events stand for. The checkers need only tell them from normal.
const UAM_NORMAL: u64 = 121;
const UAM_TROUBLE: u64 = 261;

pub(super) fn chance(probability: f64) -> bool {
    draw(|random| random.random_bool(probability))
}

pub(super) fn between<T: SampleUniform>(range: impl SampleRange<T>) -> T {
    draw(|random| random.random_range(range))
}

pub(super) fn one_of<T: Clone>(items: &[T]) -> T {
    draw(|random| items.choose(random).unwrap().clone())
}

pub(super) async fn pause_ms(range: impl SampleRange<u64>) {
    sleep(Duration::from_millis(between(range))).await;
}

/// Starts a task that belongs to no card.
pub(super) fn spawn(task: impl Future<Output = ()> + 'static) {
    Process::default().spawn(task);
}

pub(super) struct World {
    /// One for each card, and a last one for a clone.
    machines: Vec<Machine>,
    pub network: Network,
    pub first_format: Format,
    pub history: RefCell<History>,
    /// What has gone wrong, beside what the checkers find in the history.
    pub failures: RefCell<Vec<String>>,
    /// The cards that have learnt that they are no longer members, and have ended.
    pub removed: RefCell<Vec<Card>>,
    pub are_writers_held: Cell<bool>,
    pub open_writes: Cell<usize>,
    pub published: Published,
    last_time: Cell<Time>,
    last_id: Cell<u64>,
}

fn address_of(host: u64) -> Address {
    format!("[2001:db8::{host:x}]:7053").parse().unwrap()
}

impl World {
    /// `sites` has a letter for each card, or a dot if it has no site.
    pub(super) fn new(sites: &str, first_format: Format) -> Rc<Self> {
        let machine = |(card, site): (Card, char)| {
            let site = (site != '.').then(|| site.to_string().parse().unwrap());
            Machine::new(card, address_of(card as u64), site)
        };
        Rc::new(Self {
            machines: (1..).zip(sites.chars().chain(['.'])).map(machine).collect(),
            network: Network::default(),
            first_format,
            history: History { cards: sites.len(), ..History::default() }.into(),
            failures: RefCell::default(),
            removed: RefCell::default(),
            are_writers_held: true.into(),
            open_writes: 0.into(),
            published: Published::default(),
            last_time: 0.into(),
            last_id: 100.into(),
        })
    }

    pub(super) fn cards(&self) -> Vec<Card> {
        (1..self.clone_card()).collect()
    }

    pub(super) fn cards_except(&self, left_out: &[Card]) -> Vec<Card> {
        self.cards().into_iter().filter(|card| !left_out.contains(card)).collect()
    }

    pub(super) fn clone_card(&self) -> Card {
        self.machines.len()
    }

    pub(super) fn machine(&self, card: Card) -> &Machine {
        &self.machines[card - 1]
    }

    /// The machines on which a process runs, the clone's included.
    pub(super) fn running(&self) -> Vec<&Machine> {
        self.machines.iter().filter(|machine| machine.running().is_some()).collect()
    }

    /// The time for the history. No two calls return the same, so that it keeps their order.
    pub(super) fn now(&self) -> Time {
        self.last_time.update(|last| (simulator::elapsed().as_micros() as Time).max(last + 1));
        self.last_time.get()
    }

    pub(super) fn unique(&self) -> u64 {
        self.last_id.update(|id| id + 1);
        self.last_id.get()
    }

    pub(super) fn new_address(&self) -> Address {
        address_of(self.unique())
    }

    pub(super) fn record(&self, action: Action) -> Time {
        tracing::warn!("{action}");
        let now = self.now();
        self.history.borrow_mut().actions.push((now, action));
        now
    }

    pub(super) fn note(&self, fault: String) {
        self.record(Action::Simulated(fault));
    }

    pub(super) fn add<T>(
        &self,
        list: fn(&mut History) -> &mut Vec<Timed<T>>,
        start: Time,
        what: T,
    ) {
        list(&mut self.history.borrow_mut()).push(Timed { start, end: self.now(), what });
    }

    pub(super) fn fail(&self, what: String) {
        tracing::error!("{what}");
        let seconds = simulator::elapsed().as_secs_f64();
        self.failures.borrow_mut().push(format!("at {seconds:.3} s, {what}"));
    }

    /// Starts the card unless it runs. Like systemd, it starts it again if it fails.
    pub(super) fn start(self: &Rc<Self>, card: Card) {
        let peers =
            self.cards().into_iter().map(|card| self.machine(card).address.borrow().clone());
        self.start_with(card, Start::Join(peers.collect()));
    }

    pub(super) fn start_with(self: &Rc<Self>, card: Card, start: Start) {
        let machine = self.machine(card);
        if machine.running().is_some() {
            return;
        }
        self.record(Action::Start(card));
        match machine.start(start, self.first_format, &self.network, &self.published) {
            Ok(running) => {
                let world = self.clone();
                running.serve(async move |replica| {
                    let reason = replica.ended().await;
                    spawn(async move { world.on_exit(card, &reason) });
                });
            }
            Err(reason) => self.on_exit(card, &reason),
        }
    }

    fn on_exit(self: &Rc<Self>, card: Card, reason: &StopReason) {
        tracing::warn!("card {} ends: {reason}", loc(card));
        self.kill(card);
        if matches!(reason, StopReason::Removed) {
            return self.removed.borrow_mut().push(card);
        }
        let world = self.clone();
        spawn(async move {
            sleep(Duration::from_secs(2)).await;
            if card != world.clone_card() && world.network.is_powered(card) {
                world.start(card);
            }
        });
    }

    pub(super) fn kill(&self, card: Card) {
        if let Some(process) = self.machine(card).release() {
            self.record(Action::Kill(card));
            process.kill();
        }
    }

    /// Stops the card in good order, and checks that dropping its replica ends all its tasks.
    pub(super) async fn terminate(&self, card: Card) {
        let machine = self.machine(card);
        let Some(process) = machine.running().map(|running| running.process) else { return };
        self.record(Action::Terminate(card));
        process.resume();
        machine.call(async |replica| replica.leave().await).await;
        machine.release();
        let ended = self.within(Duration::from_secs(60), || process.task_count() == 0).await;
        if !ended {
            self.fail(format!("card {} was dropped, and its tasks go on", loc(card)));
        }
        process.kill();
    }

    pub(super) fn cut_power(&self, card: Card) {
        use Cut::*;
        let machine = self.machine(card);
        self.network.power_off(card);
        self.kill(card);
        machine.level_before_power_cut.update(|before| before.max(machine.last_level.get()));
        let cut = one_of(&[LosesAll, LosesAll, LosesNone, TearsLast, KeepsOnlyMarks, LeavesHole]);
        self.note(format!("cut the power of card {}: {cut:?}", loc(card)));
        machine.disk.replace(machine.copy_of_disk(cut));
    }

    pub(super) fn wipe(&self, card: Card) {
        self.kill(card);
        self.record(Action::Wipe(card));
        self.machine(card).disk.replace(SimulatedDisk::holding([]));
        self.removed.borrow_mut().retain(|removed| *removed != card);
    }

    /// Undoes every fault, and starts the cards that are down.
    pub(super) fn heal(self: &Rc<Self>) -> Time {
        let healed = self.record(Action::Heal);
        self.network.heal();
        for machine in &self.machines {
            *machine.hardware.lock() = Default::default();
            machine.disk.borrow().fail_after(usize::MAX);
            if let Some(running) = machine.running().filter(|it| it.process.is_paused()) {
                running.process.resume();
                self.record(Action::Thaw(machine.card));
            }
        }
        self.cards().into_iter().for_each(|card| self.start(card));
        healed
    }

    /// Whether `condition` comes to hold in time.
    pub(super) async fn within(&self, limit: Duration, condition: impl Fn() -> bool) -> bool {
        let holds = async {
            while !condition() {
                sleep(Duration::from_millis(100)).await;
            }
        };
        timeout(limit, holds).await.is_ok()
    }

    /// Holds the writers, and waits until the cards agree. Returns false if they do not.
    pub(super) async fn settle(&self) -> bool {
        const LIMIT: Duration = Duration::from_secs(60);
        self.are_writers_held.set(true);
        let is_idle = self.within(LIMIT, || self.open_writes.get() == 0).await;
        let from = self.now();
        let agree = || agreement(&self.history.borrow(), from).is_some();
        if !(is_idle && self.within(LIMIT, agree).await) {
            let cards = Vec::from_iter(self.cards().into_iter().map(|card| self.describe(card)));
            self.fail(format!("the cards do not recover:\n    {}", cards.join("\n    ")));
            return false;
        }
        self.record(Action::Settled);
        true
    }

    fn describe(&self, card: Card) -> String {
        let Some(Running { replica, observed, .. }) = self.machine(card).running() else {
            return format!("card {} is down", loc(card));
        };
        let state = replica.state().unwrap_or_default();
        let (level, index, health) = (state.level(), state.index(), replica.roster.health());
        let events = &observed.lock().events;
        format!("card {} is at level {level}, index {index}: {health:?} {events:?}", loc(card))
    }

    /// Records what `enumd status` would show on each card, twice a second.
    pub(super) async fn watch(self: Rc<Self>) {
        loop {
            for card in self.cards() {
                if let Some(running) = self.machine(card).running()
                    && !running.process.is_paused()
                {
                    self.add(
                        |history| &mut history.samples,
                        self.now(),
                        self.status(card, &running),
                    );
                }
            }
            sleep(Duration::from_millis(500)).await;
        }
    }

    fn status(&self, card: Card, Running { replica, observed, .. }: &Running) -> StatusSample {
        let card_at = |location| self.cards().into_iter().find(|it| location_of(*it) == location);
        let state = replica.state().unwrap_or_default();
        let health = replica.roster.health();
        let peers = replica.roster.peers();
        let usable =
            peers.iter().filter(|peer| peer.heartbeat.as_ref().is_some_and(|it| it.usable));
        let is_trouble = |event: &Event| {
            matches!(
                event,
                Event::RivalSystem(Some(_))
                    | Event::Progress(Some(_))
                    | Event::Integrity(Some(_))
                    | Event::LoadFault(Some(_))
            )
        };
        let is_at_home = |peer: &crate::Peer| {
            card_at(peer.location)
                .is_some_and(|it| *self.machine(it).address.borrow() == peer.address)
        };
        let has_trouble = observed.lock().events.iter().any(is_trouble)
            || replica.clocks.skew().is_some()
            || !peers.iter().all(is_at_home);
        StatusSample {
            card,
            leader: health.leader.and_then(card_at),
            term: health.term,
            level: state.level(),
            digest: format!("{:x}", state.digest()),
            voters: peers.iter().filter(|peer| peer.voter).count(),
            system_alarm: UAM_NORMAL,
            in_service: usable.filter_map(|peer| card_at(peer.location)).collect(),
            active: Vec::from_iter(has_trouble.then_some(Alarm { uam: UAM_TROUBLE, card: None })),
            ..StatusSample::default()
        }
    }

    /// All that has gone wrong.
    pub(super) fn verdict(&self) -> Vec<String> {
        let mut failures = self.failures.take();
        let published = self.published.lock();
        let differs = published.iter().find(|(_, states)| states.len() > 1);
        failures.extend(differs.map(|(at, _)| format!("cards served different data at {at:?}")));
        failures.extend(violations(&self.history.borrow()));
        failures
    }
}
