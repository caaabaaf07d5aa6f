//! One simulated host: its disk, its clock, and the replica that runs on it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use enumd_chaos::history::{Card, loc};
use enumd_config::{Address, Location, SiteName};
use enumd_numbers::DatedChange;
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

use super::network::Network;
use crate::environment::simulator::{Hardware, Process};
use crate::format::{Format, Position};
use crate::replica::{Event, Host, Replica, Setup, Start, StopReason};
use crate::state::State;
use crate::storage::Folder;
use crate::storage::simulated::{Cut, SimulatedDisk};

/// A client gives up on a card after this long.
const CALL_TIMEOUT: Duration = Duration::from_secs(10);

/// What a replica has told its card.
#[derive(Default)]
pub(super) struct Observed {
    /// The state that queries are answered from.
    pub served: Option<Arc<State>>,
    /// The last event of each kind.
    pub events: Vec<Event>,
}

struct SimulatedCard {
    observed: Arc<Mutex<Observed>>,
    published: Published,
}

/// Every level and digest that any card has served at each place in the log.
pub(super) type Published = Arc<Mutex<BTreeMap<Position, Vec<(u64, u64)>>>>;

impl Host for SimulatedCard {
    fn publish(&self, state: &Arc<State>, _: Location, usable: bool) {
        self.observed.lock().served = usable.then(|| state.clone());
        let mut published = self.published.lock();
        let seen = published.entry(state.applied.last.unwrap()).or_default();
        if !seen.contains(&(state.level(), state.digest())) {
            seen.push((state.level(), state.digest()));
        }
    }

    fn on_event(&self, event: Event) {
        let events = &mut self.observed.lock().events;
        if !events.contains(&event) {
            tracing::debug!("{event:?}");
        }
        events.retain(|old| std::mem::discriminant(old) != std::mem::discriminant(&event));
        events.push(event);
    }

    fn counts(&self) -> Vec<u8> {
        Vec::new()
    }

    fn reset_peak(&self) {}

    fn write_feed(
        &self,
        changes: &mut dyn Iterator<Item = DatedChange>,
        out: &mut dyn io::Write,
    ) -> io::Result<()> {
        enumd_feed::write_changes(changes, out)
    }

    fn trace(&self, _: &[u8]) -> Vec<u8> {
        Vec::new()
    }
}

#[derive(Clone)]
pub(super) struct Running {
    pub process: Process,
    pub replica: Rc<Replica>,
    pub observed: Arc<Mutex<Observed>>,
    /// Never sent on. Dropping it ends the requests.
    requests: watch::Sender<()>,
}

impl Running {
    /// Runs `request` in the card's process, until that ends or lets go of its replica.
    pub(super) fn serve(&self, request: impl AsyncFnOnce(&Replica) + 'static) {
        let replica = self.replica.clone();
        let mut released = self.requests.subscribe();
        self.process.spawn(async move {
            tokio::select! { biased; _ = released.changed() => {}, () = request(&replica) => {} }
        });
    }
}

pub(super) struct Machine {
    /// Its number in the network and in the history.
    pub card: Card,
    /// A clone has its original's.
    pub location: Cell<Location>,
    pub site: Option<SiteName>,
    pub address: RefCell<Address>,
    /// Whether it is started with `--moved`.
    pub moved: Cell<bool>,
    pub disk: RefCell<Arc<SimulatedDisk>>,
    pub hardware: Arc<Mutex<Hardware>>,
    /// After a power cut it may serve an earlier level than this one, which it had served.
    pub level_before_power_cut: Cell<u64>,
    /// The level that its last process served at its end.
    pub last_level: Cell<u64>,
    running: RefCell<Option<Running>>,
}

pub(super) fn location_of(card: Card) -> Location {
    loc(card).to_string().parse().unwrap()
}

impl Machine {
    pub(super) fn new(card: Card, address: Address, site: Option<SiteName>) -> Self {
        Self {
            card,
            location: location_of(card).into(),
            site,
            address: address.into(),
            moved: false.into(),
            disk: SimulatedDisk::holding([]).into(),
            hardware: Arc::default(),
            level_before_power_cut: 0.into(),
            last_level: 0.into(),
            running: None.into(),
        }
    }

    pub(super) fn running(&self) -> Option<Running> {
        self.running.borrow().clone()
    }

    pub(super) fn served(&self) -> Option<Arc<State>> {
        self.running()?.observed.lock().served.clone()
    }

    pub(super) fn start(
        &self,
        start: Start,
        format: Format,
        network: &Network,
        published: &Published,
    ) -> Result<Running, StopReason> {
        let address = self.address.borrow().clone();
        let transport = network.listen(self.card, &address);
        let setup = Setup {
            folder: Folder::simulated(self.disk.borrow().clone()),
            start,
            format,
            location: Some(self.location.get()),
            advertised: address,
            moved: self.moved.get(),
            dns: Vec::new(),
            site: self.site.clone(),
            listeners: Vec::new(),
            default_listener: None,
        };
        let observed = Arc::<Mutex<Observed>>::default();
        let card = SimulatedCard { observed: observed.clone(), published: published.clone() };
        let process = Process::new(self.card, self.hardware.clone());
        let replica = process.enter(|| Replica::start_on(transport, setup, Arc::new(card)))?;
        let running =
            Running { process, replica: Rc::new(replica), observed, requests: Default::default() };
        self.running.replace(Some(running.clone()));
        Ok(running)
    }

    /// Lets go of the replica, and returns its process.
    pub(super) fn release(&self) -> Option<Process> {
        self.served().inspect(|state| self.last_level.set(state.level()));
        Some(self.running.take()?.process)
    }

    /// The files as they would be found after `cut`, on a disk of their own.
    pub(super) fn copy_of_disk(&self, cut: Cut) -> Arc<SimulatedDisk> {
        SimulatedDisk::holding(self.disk.borrow().after(cut))
    }

    /// Has the card's process serve a request. Returns `None` if it dies or takes too long.
    pub(super) async fn call<T: 'static>(
        &self,
        request: impl AsyncFnOnce(&Replica) -> T + 'static,
    ) -> Option<T> {
        let (sender, reply) = oneshot::channel();
        self.running()?.serve(async move |replica| drop(sender.send(request(replica).await)));
        timeout(CALL_TIMEOUT, reply).await.ok()?.ok()
    }
}
