//! The data that a card answers from, in every protocol, and how it is replaced.

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use enumd_replication::State;
use parking_lot::Mutex;

use crate::counters::BatchTally;
use crate::dns::{self, Dns};
use crate::query::{Incoming, Pipeline, Protocol, Transport, Unlimited};
use crate::routing::RoutingTables;

/// Everything that an answer depends on, at one level. It never changes.
pub struct ServedData {
    pub(crate) state: Arc<State>,
    pub(crate) routing: Arc<RoutingTables>,
    dns: Arc<Dns>,
    /// Whether the card's copy is loaded and intact, and the card is in the tables and not inhibited.
    pub(crate) ready: bool,
}

/// A protocol that has a place in [`ServedData`].
pub(crate) trait ServedProtocol: Protocol {
    fn of(data: &ServedData) -> &Self;
}

impl ServedProtocol for Dns {
    #[inline]
    fn of(data: &ServedData) -> &Self {
        &data.dns
    }
}

impl ServedData {
    pub fn new(state: Arc<State>) -> Self {
        Self::reusing(None, state, true)
    }

    /// Reuses what `previous` has compiled, as far as the tables are the same.
    pub(crate) fn reusing(previous: Option<&Self>, state: Arc<State>, ready: bool) -> Self {
        if let Some(same) = previous.filter(|previous| previous.state.has_tables_of(&state)) {
            return Self { state, routing: same.routing.clone(), dns: same.dns.clone(), ready };
        }
        let routing = RoutingTables::new(state.tables(), previous.map(|old| &*old.routing));
        let dns = Arc::new(Dns::new(&routing, state.tables(), previous.map(|old| &*old.dns)));
        Self { state, routing: Arc::new(routing), dns, ready }
    }

    #[inline]
    pub(crate) fn pipeline<P: ServedProtocol>(&self) -> Pipeline<'_, P> {
        Pipeline { protocol: P::of(self), routing: &self.routing, state: &self.state }
    }

    /// The reply to one DNS packet, with no rate limit. For the benchmark and the fuzz target.
    pub fn answer_dns<'a>(
        &self,
        source: SocketAddr,
        packet: &[u8],
        transport: Transport,
        out: &'a mut [u8; dns::MAX_REPLY_BYTES],
    ) -> Option<&'a [u8]> {
        let incoming = Incoming { source: Some(source), packet, transport };
        let mut tally = BatchTally::default();
        let length = self.pipeline::<Dns>().answer(&Unlimited, incoming, out, |resolution, _| {
            resolution.count(&self.routing, &mut tally)
        });
        (length > 0).then(|| &out[..length])
    }
}

/// Holds the [`ServedData`] that the card answers from now.
#[derive(Default)]
pub(crate) struct PublishedData {
    current: ArcSwapOption<ServedData>,
    /// Earlier data that a lane may still hold. It is kept here so that no lane has to free a database.
    retired: Mutex<Vec<Arc<ServedData>>>,
}

impl PublishedData {
    /// `None` until the card has tables.
    #[inline]
    pub(crate) fn get(&self) -> Option<Arc<ServedData>> {
        self.current.load_full()
    }

    /// Returns whether the tables or `ready` changed, as opposed to only the numbers.
    pub(crate) fn publish(&self, state: Arc<State>, ready: bool) -> bool {
        let old = self.get();
        let new = ServedData::reusing(old.as_deref(), state, ready);
        let changed = old
            .as_ref()
            .is_none_or(|old| old.ready != ready || !Arc::ptr_eq(&old.routing, &new.routing));
        self.current.store(Some(Arc::new(new)));
        self.retired.lock().extend(old);
        self.free_retired();
        changed
    }

    pub(crate) fn free_retired(&self) {
        let unused: Vec<_> =
            self.retired.lock().extract_if(.., |data| Arc::strong_count(data) == 1).collect();
        // Freeing a database takes long, so it is done with the lock released.
        drop(unused);
    }
}
