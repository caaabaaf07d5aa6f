//! The reasons for which a card leaves the history that it has followed. They reach its supervisor
//! whatever that is waiting for.

use std::time::Duration;

use enumd_config::Address;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::Context;
use crate::format::{MemberStage, SystemId, TakeoverOrder};

/// Where a card must go, since its own log is not that of the system any more.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Successor {
    /// The card's system when it heard this.
    of: SystemId,
    /// The one that has taken over or, if the card's own has lost committed entries, that one.
    pub system: SystemId,
    pub heard_at: Option<Address>,
}

/// Takes the outcome of a takeover.
pub(crate) type TakeoverDone = oneshot::Sender<Result<(), String>>;

/// An order that waits for the supervisor. It is void once nobody waits on `accepted`.
pub(crate) struct PendingOrder {
    order: TakeoverOrder,
    accepted: oneshot::Sender<()>,
    done: TakeoverDone,
}

pub(crate) enum Departure {
    GiveWay,
    TakeOver(TakeoverOrder, TakeoverDone),
}

impl Context {
    pub(crate) fn successor(&self) -> Option<Successor> {
        let identity = self.identity.get();
        let of = identity.cluster?;
        let heard = self.successor.borrow().clone().filter(|heard| heard.of == of);
        heard.or(match identity.stage {
            MemberStage::Superseded(system) => Some(Successor { of, system, heard_at: None }),
            _ => None,
        })
    }

    /// Has this card stop acting in the system `of`, and load the data of `system`.
    pub(crate) fn give_way(&self, of: SystemId, system: SystemId, heard_at: Option<&Address>) {
        if system != of || self.successor().is_none() {
            self.successor.send_replace(Some(Successor {
                of,
                system,
                heard_at: heard_at.cloned(),
            }));
        }
    }

    /// The same, when this card's own system has gone on without entries that it had committed.
    pub(crate) fn give_way_to_own_system(&self, heard_at: Option<&Address>) {
        if let Some(system) = self.identity.get().cluster {
            self.give_way(system, system, heard_at);
        }
    }

    pub(crate) fn forget_successor(&self) {
        self.successor.send_replace(None);
    }

    /// Returns whether the supervisor has accepted the order in time. If not, it never will.
    pub(crate) async fn order_takeover(
        &self,
        order: TakeoverOrder,
        done: TakeoverDone,
        limit: Duration,
    ) -> bool {
        let (accepted, mut acceptance) = oneshot::channel();
        *self.takeover_order.lock() = Some(PendingOrder { order, accepted, done });
        self.successor.send_modify(|_| ());
        if let Ok(answer) = timeout(limit, &mut acceptance).await {
            return answer.is_ok();
        }
        acceptance.close();
        acceptance.try_recv().is_ok()
    }

    pub(crate) async fn departure(&self) -> Departure {
        let mut changes = self.successor.subscribe();
        loop {
            if self.successor().is_some() {
                return Departure::GiveWay;
            }
            let pending = self.takeover_order.lock().take();
            if let Some(PendingOrder { order, accepted, done }) = pending
                && accepted.send(()).is_ok()
            {
                return Departure::TakeOver(order, done);
            }
            changes.changed().await.expect("the context holds the sender");
        }
    }
}
