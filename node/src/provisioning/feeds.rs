//! The feeds that are followed: which files each has applied, and the reports of `numbers follow`.

use enumd_api::FollowerNews;
use enumd_config::LayerName;
use enumd_config::text::printable;
use enumd_replication::{Feed, FeedOutcome, FeedReport, FeedStep, Operation, Replica};

use super::{Caller, ProvisionError, Result};

/// A file's name, with room to spare.
const MAX_NAME_BYTES: usize = 255;
/// Enough for the cause and the first bad rows. The follower's own log has the rest.
const MAX_ERROR_CHARACTERS: usize = 500;

pub(crate) struct Feeds(pub &'static Replica);

impl Feeds {
    /// The increment files of a feed that have been applied, and their layer if there are layers. It needs a majority.
    pub(crate) async fn position(&self, name: &str) -> Result<(Feed, Option<LayerName>)> {
        let state = self.0.writes.read().await?;
        let layer = state.layer_of_feed(name).filter(|_| state.has_layers());
        Ok((state.feeds().get(name).cloned().unwrap_or_default(), layer))
    }

    /// Stores a report from the process that follows a feed.
    pub(crate) async fn report(
        &self,
        caller: &Caller,
        feed: String,
        news: FollowerNews,
    ) -> Result<()> {
        let outcome = match news.error {
            Some(error) => {
                let start = |text: &str| String::from_iter(text.chars().take(MAX_ERROR_CHARACTERS));
                FeedOutcome::Failed(start(&printable(&start(&error))))
            }
            None if news.caught_up => FeedOutcome::CaughtUp,
            None => FeedOutcome::Working,
        };
        let report = FeedReport {
            feed: checked_name(feed)?,
            quiet_after_s: news.quiet_after_seconds,
            outcome,
        };
        caller.commit(self.0, Operation::FeedReport(report)).await.map(drop)
    }

    /// Stops watching a feed, and returns the level of that change.
    pub(crate) async fn retire(&self, caller: &Caller, feed: String) -> Result<u64> {
        Ok(caller.commit(self.0, Operation::RetireFeed(checked_name(feed)?)).await?.level)
    }
}

fn checked_name(name: String) -> Result<String> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        return Err(ProvisionError::Invalid(format!(
            "the names of a feed and its file have 1 to {MAX_NAME_BYTES} bytes, and no control characters"
        )));
    }
    Ok(name)
}

/// Identifies an increment file of a feed, after checking both names. `checksum` is in hex.
pub(crate) fn feed_step(feed: String, file: String, checksum: &str) -> Result<FeedStep> {
    let feed = checked_name(feed)?;
    let file = checked_name(file)?;
    let malformed = |_| ProvisionError::Invalid("a feed file's checksum is 16 hex digits".into());
    Ok(FeedStep { feed, file, checksum: u64::from_str_radix(checksum, 16).map_err(malformed)? })
}
