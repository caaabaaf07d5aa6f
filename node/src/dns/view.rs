//! What answers are made from.

use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use enumd_replication::State;
use parking_lot::Mutex;

use super::exchange::{Request, Unlimited, answer};
use super::records::Records;
use super::{MAX_REPLY_BYTES, Transport};
use crate::counters::Tally;
use crate::routing::Plan;

/// Everything that an answer depends on, at one level. A view never changes.
pub struct View {
    pub(crate) plan: Arc<Plan>,
    pub(super) records: Arc<Records>,
    pub(crate) state: Arc<State>,
    /// Whether the copy is loaded and sound, and the card exists and is allowed.
    pub(crate) ready: bool,
}

impl View {
    pub fn new(state: Arc<State>) -> Self {
        Self::after(None, state, true)
    }

    fn after(previous: Option<&Self>, state: Arc<State>, ready: bool) -> Self {
        if let Some(same) = previous.filter(|previous| previous.state.has_tables_of(&state)) {
            return Self { plan: same.plan.clone(), records: same.records.clone(), state, ready };
        }
        let plan = Plan::new(state.tables(), previous.map(|previous| &*previous.plan));
        let records = Arc::new(Records::new(&plan, state.tables()));
        Self { plan: Arc::new(plan), records, state, ready }
    }

    /// The reply to one packet, with no limit on the rate.
    pub fn answer<'a>(
        &self,
        source: IpAddr,
        packet: &[u8],
        transport: Transport,
        out: &'a mut [u8; MAX_REPLY_BYTES],
    ) -> Option<&'a [u8]> {
        let request = Request { source: Some(source), packet, transport };
        let mut tally = Tally::default();
        let length = answer(self, &Unlimited, request, out, |resolution, _| {
            resolution.count(self, &mut tally)
        });
        (length > 0).then(|| &out[..length])
    }
}

/// The view that the card answers from now.
#[derive(Default)]
pub(crate) struct CurrentView {
    view: ArcSwapOption<View>,
    /// Views that a lane may still hold. A lane must never be the one to free a database.
    retired: Mutex<Vec<Arc<View>>>,
}

impl CurrentView {
    /// Nothing, until the card has tables.
    #[inline]
    pub(crate) fn get(&self) -> Option<Arc<View>> {
        self.view.load_full()
    }

    /// Says whether more than the numbers changed: the tables, or whether the card is ready.
    pub(crate) fn publish(&self, state: Arc<State>, ready: bool) -> bool {
        let old = self.get();
        let new = View::after(old.as_deref(), state, ready);
        let changed =
            old.as_ref().is_none_or(|old| old.ready != ready || !Arc::ptr_eq(&old.plan, &new.plan));
        self.view.store(Some(Arc::new(new)));
        self.retired.lock().extend(old);
        self.free_retired();
        changed
    }

    pub(crate) fn free_retired(&self) {
        let unused: Vec<_> =
            self.retired.lock().extract_if(.., |view| Arc::strong_count(view) == 1).collect();
        // Freeing a database takes long, so it is done with the lock released.
        drop(unused);
    }
}
