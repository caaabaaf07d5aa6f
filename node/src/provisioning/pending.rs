//! Lists and cancels pending changes.

use enumd_numbers::{Pending, Target, Ticket};
use enumd_replication::{Cancellation, Operation, Replica};
use tokio::task::block_in_place;

use super::{Caller, Committed, Result, latest_known};

pub(crate) struct PendingChanges(pub &'static Replica);

impl PendingChanges {
    /// Up to `limit` pending changes that come after `after`, and whether there are more.
    pub(crate) async fn list(
        &self,
        target: Option<Target>,
        after: Option<Ticket>,
        limit: usize,
    ) -> Result<(Vec<Pending>, bool)> {
        let state = latest_known(self.0).await?;
        let mut rest = state.schedule().list(target, after);
        Ok(block_in_place(|| {
            let page = rest.by_ref().take(limit).collect();
            (page, rest.next().is_some())
        }))
    }

    /// The receipt counts the cancelled rows as deleted.
    pub(crate) async fn cancel(&self, caller: &Caller, which: Cancellation) -> Result<Committed> {
        let operation = Operation::Cancel(which);
        let caller = caller.proposing(self.0, &operation);
        let receipt = caller.commit(self.0, operation).await?;
        Ok(Committed::new(self.0, &caller, receipt, None, &[]))
    }
}
