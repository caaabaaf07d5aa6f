//! The clients that run throughout a scenario, each on its own thread, and record what they see.

mod changes;
pub(crate) mod numbers;
mod pdbi;
mod queries;
mod watch;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::Cluster;
use crate::history::{Card, Number, Recorder};
pub(crate) use queries::Asker;

/// Queries a second through the balancer, and to all cards directly. Modest, so that an
/// unoptimised build on a busy machine keeps up.
const BALANCER_RATE: u32 = 100;
const DIRECT_RATE: u32 = 240;

/// A client's pause between requests, for each card: the total rate is then the same at any size.
const PACE_PER_CARD: Duration = Duration::from_millis(15);

/// Clients contend for this many registers, and move on by one after so many writes. Short
/// histories keep the search for a linearization quick.
const OPEN_REGISTERS: u64 = 3;
const WRITES_PER_REGISTER: u64 = 30;

/// What the clients of one run share.
pub(crate) struct Shared {
    pub recorder: Recorder,
    pace: Duration,
    routes: AtomicU64,
    ledger_entries: AtomicU64,
    register_writes: AtomicU64,
    held: AtomicBool,
    writing: AtomicUsize,
    stopped: AtomicBool,
}

impl Shared {
    /// A routing number that no other write uses, so that an answer names its write.
    pub(crate) fn fresh_route(&self) -> u64 {
        self.routes.fetch_add(1, SeqCst)
    }

    fn register(&self) -> Number {
        let first = self.register_writes.load(SeqCst) / WRITES_PER_REGISTER;
        numbers::REGISTERS + first + rand::random_range(0..OPEN_REGISTERS)
    }

    /// A number that is likely to be changing.
    fn hot_number(&self) -> Number {
        let any = |numbers: Vec<Number>| numbers[rand::random_range(0..numbers.len())];
        match rand::random_range(0..10) {
            0..4 => any(numbers::group()),
            4..6 => any(numbers::markers()),
            6..8 => self.register(),
            _ => {
                let back = rand::random_range(0..8);
                numbers::LEDGER + self.ledger_entries.load(SeqCst).saturating_sub(back)
            }
        }
    }

    fn is_stopped(&self) -> bool {
        self.stopped.load(SeqCst)
    }

    /// Repeats `write` until the run stops, except while writers are held.
    fn keep_writing(&self, mut write: impl FnMut()) {
        while !self.is_stopped() {
            self.writing.fetch_add(1, SeqCst);
            if !self.held.load(SeqCst) {
                write();
            }
            self.writing.fetch_sub(1, SeqCst);
            thread::sleep(self.pace);
        }
    }
}

pub(crate) struct Workload {
    pub shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

impl Workload {
    pub(crate) fn new(cards: usize) -> Self {
        let (recorder, pace) = (Recorder::new(cards), PACE_PER_CARD * cards as u32);
        let (ledger_entries, register_writes, held, writing, stopped) = Default::default();
        let routes = AtomicU64::new(1_000_000);
        let shared = Shared {
            recorder,
            pace,
            routes,
            ledger_entries,
            register_writes,
            held,
            writing,
            stopped,
        };
        Self { shared: Arc::new(shared), threads: Vec::new() }
    }

    fn spawn(&mut self, client: impl FnOnce(&Shared) + Send + 'static) {
        let shared = self.shared.clone();
        self.threads.push(thread::spawn(move || client(&shared)));
    }

    /// Starts sampling a card's status and alarms.
    pub(crate) fn watch(&mut self, cluster: &Cluster, card: Card) {
        let api = cluster.api(card);
        self.spawn(move |shared| watch::watch(shared, card, api));
    }

    /// Starts the queries and the changes. Each card has clients of its own, so that one which
    /// hangs holds up no other's.
    pub(crate) fn start(&mut self, cluster: &Cluster, balancer: SocketAddr) -> io::Result<()> {
        let asker = Asker::new(None, balancer)?;
        self.spawn(|shared| asker.stream(shared, BALANCER_RATE, &shared.stopped));
        let rate = DIRECT_RATE / cluster.cards().count() as u32;
        for card in cluster.cards() {
            let asker = Asker::new(Some(card), cluster.dns(card))?;
            self.spawn(move |shared| asker.stream(shared, rate, &shared.stopped));
            let mut client = changes::Client::new(cluster, card)?;
            self.spawn(move |shared| shared.keep_writing(|| client.extend_ledger(shared)));
            let mut client = changes::Client::new(cluster, card)?;
            self.spawn(move |shared| shared.keep_writing(|| client.change_register(shared)));
            let client = changes::Client::new(cluster, card)?;
            self.spawn(move |shared| client.read_registers(shared));
        }
        // Every acknowledgement of such a run must be PDBI's own.
        if cluster.pdbi(1).is_some() {
            return Ok(());
        }
        let clients = cluster.cards().map(|card| changes::Client::new(cluster, card));
        let (mut clients, mut numbers) =
            (clients.collect::<io::Result<Vec<_>>>()?, numbers::SCHEDULED..);
        self.spawn(move |shared| {
            shared.keep_writing(|| {
                let card = rand::random_range(0..clients.len());
                clients[card].port_at_a_time(shared, numbers.next().expect("the range has no end"));
            });
        });
        let apis: Vec<_> = cluster.cards().map(|card| cluster.api(card)).collect();
        self.spawn(move |shared| shared.keep_writing(|| changes::port_group(shared, &apis)));
        Ok(())
    }

    pub(crate) fn hold_writers(&self, held: bool) {
        self.shared.held.store(held, SeqCst);
    }

    pub(crate) fn is_writing(&self) -> bool {
        self.shared.writing.load(SeqCst) > 0
    }
}

impl Drop for Workload {
    /// Waits for requests in flight, so end the cards first.
    fn drop(&mut self) {
        self.shared.stopped.store(true, SeqCst);
        for thread in self.threads.drain(..) {
            assert!(thread.join().is_ok() || thread::panicking(), "a client has panicked");
        }
    }
}
