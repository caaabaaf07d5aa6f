//! The clients that run throughout a scenario, each on its own thread, and record what they see.

mod changes;
mod files;
mod layers;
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
pub(crate) use layers::ENTER_LAYERS;
pub(crate) use queries::DnsClient;

/// Queries a second through the balancer, and to all cards directly. Modest, so that an
/// unoptimised build on a busy machine keeps up.
const BALANCER_RATE: u32 = 100;
const DIRECT_RATE: u32 = 240;

/// A client's pause between requests, for each card: the total rate is then the same at any size.
const PACE_PER_CARD: Duration = Duration::from_millis(15);

/// Clients contend for this many registers at a time, and the window moves on by one after so many
/// writes. Short histories keep the linearizability search quick.
const OPEN_REGISTERS: u64 = 3;
const WRITES_PER_REGISTER: u64 = 30;

/// What the clients of one run share.
pub(crate) struct WorkloadState {
    pub recorder: Recorder,
    /// Each client's pause between requests.
    pace: Duration,
    next_route: AtomicU64,
    write_once_count: AtomicU64,
    register_writes: AtomicU64,
    /// Whether the writers are paused.
    held: AtomicBool,
    /// How many writers may have a write in flight.
    writing: AtomicUsize,
    /// Only one load may be open, so the uploads pause while a scenario runs an import.
    pub is_importing: AtomicBool,
    pub is_uploading: AtomicBool,
    stopped: AtomicBool,
}

impl WorkloadState {
    /// A routing number that no other write uses, so that an answer identifies its write.
    pub(crate) fn unique_route(&self) -> u64 {
        self.next_route.fetch_add(1, SeqCst)
    }

    fn register(&self) -> Number {
        let first = self.register_writes.load(SeqCst) / WRITES_PER_REGISTER;
        numbers::REGISTERS + first + rand::random_range(0..OPEN_REGISTERS)
    }

    /// A number that is likely to be changing.
    fn hot_number(&self) -> Number {
        let any = |numbers: Vec<Number>| numbers[rand::random_range(0..numbers.len())];
        match rand::random_range(0..12) {
            10.. => any(numbers::layered()),
            0..4 => any(numbers::group()),
            4..6 => any(numbers::markers()),
            6..8 => self.register(),
            _ => {
                let back = rand::random_range(0..8);
                numbers::WRITE_ONCE + self.write_once_count.load(SeqCst).saturating_sub(back)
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
    pub shared: Arc<WorkloadState>,
    threads: Vec<JoinHandle<()>>,
}

impl Workload {
    pub(crate) fn new(cards: usize) -> Self {
        let shared = WorkloadState {
            recorder: Recorder::new(cards),
            pace: PACE_PER_CARD * cards as u32,
            next_route: AtomicU64::new(1_000_000),
            write_once_count: AtomicU64::new(0),
            register_writes: AtomicU64::new(0),
            held: AtomicBool::new(false),
            writing: AtomicUsize::new(0),
            is_importing: AtomicBool::new(false),
            is_uploading: AtomicBool::new(false),
            stopped: AtomicBool::new(false),
        };
        Self { shared: Arc::new(shared), threads: Vec::new() }
    }

    fn spawn(&mut self, client: impl FnOnce(&WorkloadState) + Send + 'static) {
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
        let dns = DnsClient::new(None, balancer)?;
        self.spawn(|shared| dns.stream(shared, BALANCER_RATE, &shared.stopped));
        let rate = DIRECT_RATE / cluster.cards().count() as u32;
        for card in cluster.cards() {
            let dns = DnsClient::new(Some(card), cluster.dns(card))?;
            self.spawn(move |shared| dns.stream(shared, rate, &shared.stopped));
            let mut client = changes::Client::new(cluster, card)?;
            self.spawn(move |shared| shared.keep_writing(|| client.port_new_number(shared)));
            let mut client = changes::Client::new(cluster, card)?;
            self.spawn(move |shared| shared.keep_writing(|| client.change_register(shared)));
            let client = changes::Client::new(cluster, card)?;
            self.spawn(move |shared| client.read_registers(shared));
        }
        // In a PDBI run every acknowledgement must come from PDBI, so the HTTP-only writers are
        // left out.
        if cluster.pdbi(1).is_some() {
            return Ok(());
        }
        let clients = cluster.cards().map(|card| changes::Client::new(cluster, card));
        let mut clients = clients.collect::<io::Result<Vec<_>>>()?;
        let mut numbers = numbers::SCHEDULED..;
        self.spawn(move |shared| {
            shared.keep_writing(|| {
                let card = rand::random_range(0..clients.len());
                clients[card].schedule_port(shared, numbers.next().expect("the range has no end"));
            });
        });
        let apis: Vec<_> = cluster.cards().map(|card| cluster.api(card)).collect();
        let mut rounds = 0..;
        let layer_apis = apis.clone();
        self.spawn(move |shared| {
            shared.keep_writing(|| {
                layers::run_round(
                    shared,
                    &layer_apis,
                    rounds.next().expect("the range has no end"),
                );
            });
        });
        self.spawn(move |shared| shared.keep_writing(|| changes::port_group(shared, &apis)));
        let mut client = files::FileClient::new(cluster);
        self.spawn(move |shared| shared.keep_writing(|| client.run_trial(shared)));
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
