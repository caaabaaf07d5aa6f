//! Reads and changes rows of the number database.

use enumd_config::Number;
use enumd_numbers::{Change, Hit, Target};
use enumd_replication::{Feed, FeedStep, MAX_PORTS, Operation, Receipt, Refusal, Replica};

use super::{Caller, ProvisionError, Result};

pub(crate) struct Numbers(pub &'static Replica);

impl Numbers {
    /// The row that holds a number, and the level. It is never stale, so it needs a majority.
    pub(crate) async fn find(&self, number: Number) -> Result<(Hit, u64)> {
        let state = self.0.writes.read().await?;
        let hit = state.numbers().find(number).ok_or(Refusal::NotFound(Target::Number(number)))?;
        Ok((hit, state.level()))
    }

    /// The increment files of a feed that have been applied. It needs a majority.
    pub(crate) async fn feed(&self, name: &str) -> Result<Feed> {
        Ok(self.0.writes.read().await?.feeds().get(name).cloned().unwrap_or_default())
    }

    /// Makes the changes as one transaction, in order.
    pub(crate) async fn port(
        &self,
        caller: &Caller,
        changes: Vec<Change>,
        feed: Option<FeedStep>,
    ) -> Result<Receipt> {
        if changes.len() > MAX_PORTS {
            return Err(ProvisionError::TooManyChanges(changes.len()));
        }
        if changes.is_empty() && feed.is_none() {
            return Err(ProvisionError::Invalid("the batch has no changes".into()));
        }
        caller.commit(self.0, Operation::Port { changes, feed }).await
    }

    /// Unlike a deletion among ports, this is refused where there is no such row.
    pub(crate) async fn delete(&self, caller: &Caller, target: Target) -> Result<Receipt> {
        let result = caller.commit(self.0, Operation::Delete(target)).await;
        if let Err(ProvisionError::Refused(Refusal::NotFound(Target::Number(number)))) = result
            && let Some(Hit { target: block @ Target::Block(_), .. }) =
                self.0.state().and_then(|state| state.numbers().find(number))
        {
            return Err(ProvisionError::InBlock { number, block });
        }
        result
    }
}

/// Checks the names of an increment file and its feed. The checksum is in hex.
pub(crate) fn feed_step(feed: String, file: String, checksum: &str) -> Result<FeedStep> {
    /// A file's name, with room to spare.
    const MAX_NAME_BYTES: usize = 255;
    let is_bad = |name: &str| {
        name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control)
    };
    if is_bad(&feed) || is_bad(&file) {
        return Err(ProvisionError::Invalid(format!(
            "the names of a feed and its file have 1 to {MAX_NAME_BYTES} bytes, and no control characters"
        )));
    }
    let malformed = |_| ProvisionError::Invalid("a feed file's checksum is 16 hex digits".into());
    Ok(FeedStep { feed, file, checksum: u64::from_str_radix(checksum, 16).map_err(malformed)? })
}
