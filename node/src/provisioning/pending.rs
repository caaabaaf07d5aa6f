//! Lists and cancels pending changes.

use enumd_api::PendingChange;
use enumd_config::LayerName;
use enumd_numbers::{Target, Ticket};
use enumd_replication::{Cancellation, Layer, Operation, Refusal, Replica};
use itertools::Itertools;
use tokio::task::block_in_place;

use super::shown::{chosen_layers, shown_pending};
use super::{Caller, Committed, ProvisionError, Result, latest_known};

pub(crate) struct PendingChanges(pub &'static Replica);

impl PendingChanges {
    /// Up to `limit` pending changes that come after `after` and, if there are more, the last one's ticket.
    pub(crate) async fn list(
        &self,
        name: Option<&LayerName>,
        target: Option<Target>,
        after: Option<Ticket>,
        limit: usize,
    ) -> Result<(Vec<PendingChange>, Option<Ticket>)> {
        let state = latest_known(self.0).await?;
        let of_layers = chosen_layers(&state, name)?.iter().map(|layer| {
            let listed = layer.schedule.list(target, after);
            let wanted =
                listed.filter(move |it| target.is_none_or(|target| layer.bears_on(it, target)));
            wanted.map(move |change| (layer, change))
        });
        Ok(block_in_place(|| {
            let mut rest = of_layers.kmerge_by(|(_, one), (_, other)| one.ticket < other.ticket);
            let page = Vec::from_iter(rest.by_ref().take(limit));
            let last = rest.next().and(page.last()).map(|(_, change)| change.ticket);
            (page.into_iter().map(|(layer, it)| shown_pending(&state, layer, it)).collect(), last)
        }))
    }

    /// A level needs no layer, for it has only one. The receipt counts the cancelled rows as deleted.
    pub(crate) async fn cancel(
        &self,
        caller: &Caller,
        name: Option<&LayerName>,
        which: Cancellation,
    ) -> Result<Committed> {
        let mut layer = name.cloned().unwrap_or_else(LayerName::main);
        let caller = caller.proposing(self.0, &Operation::Cancel(which).in_layer(&layer));
        let state = self.0.writes.read().await?;
        let has_it = |layer: &&Layer| match which {
            Cancellation::Level(level) => layer.schedule.has_level(level),
            Cancellation::Target(target) => layer.schedule.has_row_for(target),
        };
        let holder =
            block_in_place(|| state.layers().iter().find(has_it).map(|it| it.name.clone()));
        if let (Cancellation::Level(_), None, Some(holder)) = (which, name, &holder) {
            layer = holder.clone();
        }
        match (caller.commit(self.0, Operation::Cancel(which).in_layer(&layer)).await, holder) {
            (Err(ProvisionError::Refused(Refusal::NothingPending(_))), Some(other))
                if other != layer =>
            {
                let what = format!("pending change {which}");
                Err(ProvisionError::InOtherLayer { what, layer, other })
            }
            (result, _) => Ok(Committed::new(self.0, &caller, result?, None)),
        }
    }
}
