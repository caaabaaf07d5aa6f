//! The state that this card serves, and the rule that it never goes back.

use std::collections::VecDeque;
use std::sync::Arc;

use enumd_config::Location;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::replica::host::{Host, Unavailable};
use crate::state::State;
use crate::storage::{StateSink, TableStore};

/// Peers' heartbeats are a second old at most; this is that long at the highest rate of writes.
const REMEMBERED_DIGESTS: usize = 32_768;

#[derive(Clone)]
pub(crate) struct Published {
    pub state: Arc<State>,
    pub usable: bool,
}

#[derive(Default)]
struct Conditions {
    location: Location,
    /// States before this index are not served. Nothing is, while there is none.
    loaded_at: Option<u64>,
    doubted: bool,
    table_store: Option<TableStore>,
    stored_version: Option<u64>,
}

#[derive(derive_new::new)]
pub(crate) struct LocalCopy {
    pub host: Arc<dyn Host>,
    #[new(default)]
    published: watch::Sender<Option<Published>>,
    /// Its lock also keeps publications in order.
    #[new(default)]
    conditions: Mutex<Conditions>,
    /// Recent levels, each with its digest.
    #[new(default)]
    digests: Mutex<VecDeque<(u64, u64)>>,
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

    /// Waits until a usable state satisfies `wanted`.
    pub(crate) async fn reaches(&self, wanted: impl Fn(&State) -> bool) -> Arc<State> {
        let mut states = self.published.subscribe();
        let fits = |now: &Published| now.usable && wanted(&now.state);
        let found = states.wait_for(|now| now.as_ref().is_some_and(fits)).await;
        found.ok().and_then(|now| now.clone()).expect("the copy holds the sender").state
    }

    /// Waits for the next state, or for a change in whether it is usable.
    pub(crate) async fn changes(&self) {
        self.published.subscribe().changed().await.expect("the copy holds the sender");
    }

    pub(crate) fn digest_at(&self, level: u64) -> Option<u64> {
        let digests = self.digests.lock();
        digests.binary_search_by_key(&level, |(level, _)| *level).ok().map(|at| digests[at].1)
    }

    pub(crate) fn has_table_store(&self) -> bool {
        self.conditions.lock().table_store.is_some()
    }

    pub(crate) fn use_table_store(&self, store: TableStore) {
        self.conditions.lock().table_store = Some(store);
    }

    /// Starts over from a state that was read from disk.
    pub(crate) fn begin(&self, state: &State, location: Location, loaded_at: Option<u64>) {
        self.digests.lock().clear();
        self.passed(state);
        let mut conditions = self.conditions.lock();
        let table_store = conditions.table_store.take();
        *conditions = Conditions { location, loaded_at, table_store, ..Conditions::default() };
        self.offer(&mut conditions, Arc::new(state.clone()));
    }

    /// Stops answers until the next `begin`: a wrong one is worse than none.
    pub(crate) fn doubt(&self) {
        let mut conditions = self.conditions.lock();
        conditions.doubted = true;
        if let Some(Published { state, .. }) = self.current() {
            self.offer(&mut conditions, state);
        }
    }

    fn offer(&self, conditions: &mut Conditions, state: Arc<State>) {
        let index = state.index();
        let usable =
            !conditions.doubted && conditions.loaded_at.is_some_and(|loaded_at| index >= loaded_at);
        let better = |old: Published| old.usable && (!usable || old.state.index() > index);
        if state.applied.last.is_none() || !conditions.doubted && self.current().is_some_and(better)
        {
            return;
        }
        self.host.publish(&state, conditions.location, usable);
        if conditions.stored_version.replace(state.tables_version()) != Some(state.tables_version())
            && let Some(store) = &conditions.table_store
        {
            store.store(state.tables().clone(), index, state.format());
        }
        self.published.send_replace(Some(Published { state, usable }));
    }
}

impl StateSink for LocalCopy {
    fn passed(&self, state: &State) {
        let mut digests = self.digests.lock();
        if digests.back().is_none_or(|(level, _)| *level < state.level()) {
            if digests.len() == REMEMBERED_DIGESTS {
                digests.pop_front();
            }
            digests.push_back((state.level(), state.digest()));
        }
    }

    fn publish(&self, state: Arc<State>) {
        self.offer(&mut self.conditions.lock(), state);
    }
}
