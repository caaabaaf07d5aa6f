//! How far each folder of increment files has been applied, and how its follower is doing.

use imbl::OrdMap;

use super::State;
use crate::format::{Feed, FeedOutcome, FeedReport, FeedStep, FeedWatch, Format, Refusal};

const MAX_FEEDS: usize = 64;
/// A file a minute for two weeks. Older names are taken as applied, without their checksums.
const REMEMBERED_FILES: usize = 20_000;
/// A daily file may come two hours late. It is part of format 2.
pub const USUAL_QUIET_AFTER_S: u32 = 26 * 3600;

impl Feed {
    pub fn last(&self) -> Option<&str> {
        self.files.get_max().map(|(name, _)| name.as_str())
    }
}

impl FeedStep {
    /// Returns the feeds after this file. Its name must sort after its feed's last file.
    pub(super) fn advance(
        &self,
        feeds: &OrdMap<String, Feed>,
    ) -> Result<OrdMap<String, Feed>, Refusal> {
        let mut feed = match feeds.get(&self.feed) {
            Some(feed) => feed.clone(),
            None if feeds.len() < MAX_FEEDS => Feed::default(),
            None => return Err(Refusal::TooManyFeeds(MAX_FEEDS)),
        };
        if let Some(last) = feed.last().filter(|last| self.file.as_str() <= *last) {
            return Err(Refusal::FeedPassed(last.into()));
        }
        feed.files.insert(self.file.clone(), self.checksum);
        if feed.files.len() > REMEMBERED_FILES {
            let (oldest, rest) = feed.files.without_min_with_key();
            feed = Feed { files: rest, forgotten: oldest.map(|(name, _)| name) };
        }
        Ok(feeds.update(self.feed.clone(), feed))
    }
}

impl State {
    fn watch(&mut self, feed: &str, now_ms: u64) -> Result<&mut FeedWatch, Refusal> {
        if self.watches.len() == MAX_FEEDS && !self.watches.contains_key(feed) {
            return Err(Refusal::TooManyFeeds(MAX_FEEDS));
        }
        Ok(self.watches.entry(feed.into()).or_insert(FeedWatch {
            changed_at_ms: now_ms,
            quiet_after_s: Some(USUAL_QUIET_AFTER_S),
            heard_at_ms: None,
            last_error: None,
            is_failing: false,
        }))
    }

    /// A file is applied whether or not there is room to watch its feed.
    pub(super) fn note_file(&mut self, step: Option<&FeedStep>, now_ms: u64) {
        if let Some(step) = step.filter(|_| self.format >= Format::V2)
            && let Ok(watch) = self.watch(&step.feed, now_ms)
        {
            watch.changed_at_ms = now_ms;
            watch.is_failing = false;
        }
    }

    pub(super) fn record_feed_report(
        &mut self,
        report: &FeedReport,
        now_ms: u64,
    ) -> Result<(), Refusal> {
        let watch = self.watch(&report.feed, now_ms)?;
        watch.heard_at_ms = Some(now_ms);
        watch.quiet_after_s = report.quiet_after_s;
        match &report.outcome {
            FeedOutcome::Working => {}
            FeedOutcome::CaughtUp => watch.is_failing = false,
            FeedOutcome::Failed(error) => {
                watch.last_error = Some((now_ms, error.clone()));
                watch.is_failing = true;
            }
        }
        Ok(())
    }
}
