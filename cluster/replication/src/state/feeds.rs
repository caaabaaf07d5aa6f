//! How far each folder of increment files has been applied.

use imbl::OrdMap;

use crate::format::{Feed, FeedStep, Refusal};

const MAX_FEEDS: usize = 64;
/// A file a minute for two weeks. Older names are taken as applied, without their checksums.
const REMEMBERED_FILES: usize = 20_000;

impl Feed {
    pub fn last(&self) -> Option<&str> {
        self.files.get_max().map(|(name, _)| name.as_str())
    }
}

impl FeedStep {
    /// The feeds after this step, which must be ahead of its feed.
    pub(super) fn take(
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
