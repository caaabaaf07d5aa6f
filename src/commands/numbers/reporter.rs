//! Reports the state of `numbers follow` to the cards from a thread, so that reports go on while a
//! long file is read.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;
use enumd_api::{Client, ClientError, ErrorCode, FollowerNews};

/// The cards count a feed as stopped after four such intervals without a report.
const REPORT_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Reporter {
    latest: FollowerNews,
    updates: Sender<FollowerNews>,
    refusals: Receiver<ClientError>,
    thread: JoinHandle<()>,
}

impl Reporter {
    pub(super) fn start(admin: Client, feed: String, quiet_after_seconds: Option<u32>) -> Self {
        let latest = FollowerNews { quiet_after_seconds, ..FollowerNews::default() };
        let (updates, received) = mpsc::channel();
        let mut news = latest.clone();
        let (refused, refusals) = mpsc::channel();
        let thread = thread::spawn(move || {
            loop {
                // Other errors are transient, or come from cards that are not upgraded, which
                // accept files but not reports.
                if let Err(error) = admin.report_follower(&feed, &news)
                    && matches!(error.code(), Some(ErrorCode::Unauthorized | ErrorCode::Forbidden))
                {
                    refused.send(error).ok();
                }
                // An error is told once. It stands until a file is applied.
                news.error = None;
                match received.recv_timeout(REPORT_INTERVAL) {
                    Ok(update) => news = received.try_iter().last().unwrap_or(update),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        });
        Self { latest, updates, refusals, thread }
    }

    /// A follower whose token is refused must end now, and not when its next file comes.
    pub(super) fn check_token(&self) -> anyhow::Result<()> {
        let refusal = self.refusals.try_recv().map_or(Ok(()), Err);
        refusal.context(
            "the cards refuse this follower's token; start it again with one of the role port",
        )
    }

    /// This ends a failure, so it is sent only at the start, and after one.
    pub(super) fn caught_up(&mut self) {
        if !std::mem::replace(&mut self.latest.caught_up, true) {
            self.updates.send(self.latest.clone()).ok();
        }
    }

    /// Tells the cards that a file is waiting, and why.
    pub(super) fn held_up(&mut self, cause: &anyhow::Error) {
        self.latest.caught_up = false;
        let error = Some(format!("its next file is waiting: {cause:#}"));
        self.updates.send(FollowerNews { error, ..self.latest.clone() }).ok();
    }

    /// Returns when the cards have been told, or could not be.
    pub(super) fn fail(self, error: &anyhow::Error) {
        self.updates.send(FollowerNews { error: Some(format!("{error:#}")), ..self.latest }).ok();
        drop(self.updates);
        self.thread.join().ok();
    }
}
