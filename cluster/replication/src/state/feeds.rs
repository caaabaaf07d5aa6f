//! How far each folder of increment files has been applied, and how its follower is doing.

use enumd_config::LayerName;
use imbl::OrdMap;

use super::State;
use crate::format::{Feed, FeedOutcome, FeedReport, FeedStep, FeedWatch, Format, Refusal};

/// Before format 3, those that are retired count too.
const MAX_FEEDS: usize = 64;
/// With those that are retired, each of which takes about 2 KB.
const MAX_FEED_NAMES: usize = 10_000;
/// A file a minute for two weeks. Older names are taken as applied, without their checksums.
const REMEMBERED_FILES: usize = 20_000;
/// A daily file may come two hours late. It is part of format 2.
pub const USUAL_QUIET_AFTER_S: u32 = 26 * 3600;

impl Feed {
    pub fn last(&self) -> Option<&str> {
        self.files.get_max().map(|(name, _)| name.as_str())
    }

    /// The same position, with no file remembered but the last.
    fn shortened(&self) -> Self {
        let mut names = self.files.iter().rev().map(|(name, checksum)| (name.clone(), *checksum));
        let files = OrdMap::from_iter(names.next());
        let forgotten = names.next().map(|(name, _)| name).or(self.forgotten.clone());
        Self { files, forgotten }
    }
}

impl State {
    /// Returns the feeds after this file. Its name must sort after its feed's last file, and the layer
    /// at `position` must be that of the earlier ones.
    pub(super) fn feeds_after(
        &self,
        position: usize,
        step: &FeedStep,
    ) -> Result<OrdMap<String, Feed>, Refusal> {
        let owner = self.layer_of_feed(&step.feed);
        if let Some(owner) = owner.filter(|owner| *owner != self.layers[position].name) {
            return Err(Refusal::FeedOfLayer(step.feed.clone(), owner));
        }
        let mut feeds = self.feeds_with_room_for(&step.feed)?;
        let feed = feeds.entry(step.feed.clone()).or_default();
        if let Some(last) = feed.last().filter(|last| step.file.as_str() <= *last) {
            return Err(Refusal::FeedPassed(last.into()));
        }
        feed.files.insert(step.file.clone(), step.checksum);
        if feed.files.len() > REMEMBERED_FILES {
            let (oldest, rest) = feed.files.without_min_with_key();
            *feed = Feed { files: rest, forgotten: oldest.map(|(name, _)| name) };
        }
        Ok(feeds)
    }

    /// Once all places have been used, the retired feeds give theirs up, and keep only their positions.
    fn feeds_with_room_for(&self, name: &str) -> Result<OrdMap<String, Feed>, Refusal> {
        let has_place = self.feeds.contains_key(name) || self.feeds.len() < MAX_FEEDS;
        if self.format < Format::V3 {
            return has_place.then(|| self.feeds.clone()).ok_or(Refusal::TooManyFeeds(MAX_FEEDS));
        } else if self.watches.len() == MAX_FEEDS && !self.watches.contains_key(name) {
            return Err(Refusal::TooManyFeeds(MAX_FEEDS));
        } else if has_place {
            return Ok(self.feeds.clone());
        } else if self.feeds.len() == MAX_FEED_NAMES {
            return Err(Refusal::TooManyFeeds(MAX_FEED_NAMES));
        }
        let keep = |(name, feed): (&String, &Feed)| {
            let is_retired = !self.watches.contains_key(name);
            (name.clone(), if is_retired { feed.shortened() } else { feed.clone() })
        };
        Ok(self.feeds.iter().map(keep).collect())
    }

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

    /// Before format 3, a file is applied whether or not there is room to watch its feed.
    pub(super) fn note_file(&mut self, position: usize, step: Option<&FeedStep>, now_ms: u64) {
        let Some(step) = step.filter(|_| self.format >= Format::V2) else { return };
        let layer = &self.layers[position].name;
        if !layer.is_main() {
            self.feed_layers.insert(step.feed.clone(), layer.clone());
        }
        if let Ok(watch) = self.watch(&step.feed, now_ms) {
            watch.changed_at_ms = now_ms;
            watch.is_failing = false;
        }
    }

    /// The layer that takes the feed's files. `None` before its first.
    pub fn layer_of_feed(&self, feed: &str) -> Option<LayerName> {
        let main = self.feeds.contains_key(feed).then(LayerName::main);
        self.feed_layers.get(feed).cloned().or(main)
    }

    /// Their files are gone with the layer, so a follower that comes later must apply them again.
    pub(super) fn forget_feeds_of(&mut self, layer: &LayerName) {
        for (feed, _) in self.feed_layers.clone().iter().filter(|(_, own)| *own == layer) {
            self.feed_layers.remove(feed);
            self.feeds.remove(feed);
            self.watches.remove(feed);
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
