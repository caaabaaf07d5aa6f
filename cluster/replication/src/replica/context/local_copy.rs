//! The state that this card serves. A usable state is never replaced by an older one, unless it has
//! been marked as suspect, or the card has left its history for another.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use enumd_config::Location;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::format::SystemId;
use crate::replica::host::{Host, Unavailable};
use crate::state::{Prepared, State};
use crate::storage::{StateSink, TableStore};

/// A peer's heartbeat is at most a second old. This many levels cover a second at the highest rate
/// of writes.
const REMEMBERED_DIGESTS: usize = 32_768;

#[derive(Clone)]
pub(crate) struct Published {
    pub state: Arc<State>,
    /// Whether queries may be answered from it.
    pub usable: bool,
}

/// What decides whether a new state is served, and where its tables are stored.
#[derive(Default)]
struct Publication {
    location: Location,
    /// States before this log index are not usable. With `None`, no state is.
    usable_from: Option<u64>,
    is_suspect: bool,
    /// Whether the next state is served even if it is behind the present one.
    may_go_back: bool,
    /// A Raft node that has been stopped may yet publish a state of a system that the card has left.
    system: Option<SystemId>,
    table_store: Option<TableStore>,
    /// The version of the tables that was last given to the table store.
    stored_version: Option<u64>,
}

#[derive(derive_new::new)]
pub(crate) struct LocalCopy {
    pub host: Arc<dyn Host>,
    #[new(default)]
    published: watch::Sender<Option<Published>>,
    /// Its lock also keeps publications in order.
    #[new(default)]
    publication: Mutex<Publication>,
    /// Recent levels, each with its digest.
    #[new(default)]
    digests: Mutex<VecDeque<(u64, u64)>>,
    #[new(default)]
    histories_left: AtomicU64,
    #[new(default)]
    pub prepared: Mutex<Arc<Prepared>>,
}

impl LocalCopy {
    pub(crate) fn current(&self) -> Option<Published> {
        self.published.borrow().clone()
    }

    pub(crate) fn state(&self) -> Option<Arc<State>> {
        self.current().map(|published| published.state)
    }

    pub(crate) fn usable_state(&self) -> Result<Arc<State>, Unavailable> {
        let usable = self.current().filter(|published| published.usable);
        usable.map(|published| published.state).ok_or(Unavailable::Loading)
    }

    /// The state unless it is suspected of damage. It may be from before this card joined.
    pub(crate) fn sound_state(&self) -> Option<Arc<State>> {
        self.state().filter(|_| !self.publication.lock().is_suspect)
    }

    /// Waits until a usable state satisfies `condition`, and returns that state.
    pub(crate) async fn wait_for(&self, condition: impl Fn(&State) -> bool) -> Arc<State> {
        let mut states = self.published.subscribe();
        let fits = |current: &Published| current.usable && condition(&current.state);
        let found = states.wait_for(|current| current.as_ref().is_some_and(fits)).await;
        found.ok().and_then(|current| current.clone()).expect("the copy holds the sender").state
    }

    /// Waits for the next state, or for a change in whether it is usable.
    pub(crate) async fn changed(&self) {
        self.published.subscribe().changed().await.expect("the copy holds the sender");
    }

    pub(crate) fn digest_at(&self, level: u64) -> Option<u64> {
        let digests = self.digests.lock();
        digests.binary_search_by_key(&level, |(level, _)| *level).ok().map(|at| digests[at].1)
    }

    pub(crate) fn has_table_store(&self) -> bool {
        self.publication.lock().table_store.is_some()
    }

    pub(crate) fn use_table_store(&self, store: TableStore) {
        self.publication.lock().table_store = Some(store);
    }

    /// Starts again from a state that was read from disk or pulled from a peer.
    pub(crate) fn reset(&self, state: &State, location: Location, usable_from: Option<u64>) {
        self.restart_from(state, Publication { location, usable_from, ..Publication::default() });
    }

    /// The same for a state of another history, which is served although it may have a lower level.
    pub(crate) fn replace(&self, state: &State, location: Location) {
        self.histories_left.fetch_add(1, SeqCst);
        let usable_from = Some(0);
        self.restart_from(
            state,
            Publication { location, usable_from, may_go_back: true, ..Publication::default() },
        );
    }

    /// How often [`Self::replace`] has been called. A log index means nothing across that.
    pub(crate) fn histories_left(&self) -> u64 {
        self.histories_left.load(SeqCst)
    }

    fn restart_from(&self, state: &State, new: Publication) {
        self.digests.lock().clear();
        // It may stem from a damaged copy.
        *self.prepared.lock() = Arc::default();
        self.on_applied(state);
        let mut publication = self.publication.lock();
        let table_store = publication.table_store.take();
        *publication = Publication { system: state.system(), table_store, ..new };
        self.try_publish(&mut publication, Arc::new(state.clone()));
    }

    /// Stops answering queries until the next `reset`: a wrong answer is worse than none.
    pub(crate) fn mark_suspect(&self) {
        let mut publication = self.publication.lock();
        publication.is_suspect = true;
        if let Some(Published { state, .. }) = self.current() {
            self.try_publish(&mut publication, state);
        }
    }

    /// Publishes `state`, unless it is empty or the state being served is better.
    fn try_publish(&self, publication: &mut Publication, state: Arc<State>) {
        let index = state.index();
        let usable = !publication.is_suspect
            && publication.usable_from.is_some_and(|usable_from| index >= usable_from);
        let is_better = |old: Published| old.usable && (!usable || old.state.index() > index);
        let may_go_back = publication.is_suspect || std::mem::take(&mut publication.may_go_back);
        if state.applied.last.is_none()
            || state.system() != publication.system
            || (!may_go_back && self.current().is_some_and(is_better))
        {
            return;
        }
        self.host.publish(&state, publication.location, usable);
        let version = state.tables_version();
        if publication.stored_version.replace(version) != Some(version)
            && let Some(store) = &publication.table_store
        {
            store.store(&state);
        }
        self.published.send_replace(Some(Published { state, usable }));
    }
}

impl StateSink for LocalCopy {
    fn prepared(&self) -> Arc<Prepared> {
        self.prepared.lock().clone()
    }

    fn on_applied(&self, state: &State) {
        let mut digests = self.digests.lock();
        if digests.back().is_none_or(|(level, _)| *level < state.level()) {
            if digests.len() == REMEMBERED_DIGESTS {
                digests.pop_front();
            }
            digests.push_back((state.level(), state.digest()));
        }
    }

    fn publish(&self, state: Arc<State>) {
        self.try_publish(&mut self.publication.lock(), state);
    }
}
