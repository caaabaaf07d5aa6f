//! Logs, with the remedy, each peer that is refused because of its format.

use std::collections::HashMap;
use std::io;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::format::{Format, NewerFormat};

/// Each host is logged at most this often, since cards retry several times a second.
const LOG_INTERVAL: Duration = Duration::from_secs(60);

/// When each host was last logged. Only a holder of a card's certificate gets this far.
#[derive(Default)]
pub(crate) struct VersionLog(Mutex<HashMap<String, Instant>>);

impl VersionLog {
    /// Logs `error`, from reading the header that `host` sent, if it means that the peer has a
    /// newer format.
    pub(super) fn header_refused(&self, host: &str, error: &io::Error) {
        if let Some(NewerFormat(format)) = error.get_ref().and_then(|cause| cause.downcast_ref()) {
            let newest = Format::NEWEST;
            self.log(host, &format!("its system has format {format}, and this card reads up to {newest}; upgrade enumd on this card"));
        }
    }

    /// Explains a peer that hung up after the headers, as an older release does without a message.
    /// If its format is older, logs and returns that cause.
    pub(super) fn hung_up(&self, host: &str, theirs: Format, ours: Format) -> Option<String> {
        if theirs >= ours {
            return None;
        }
        let cause = format!(
            "it does not read format {ours}, which this system has; upgrade enumd on that card"
        );
        self.log(host, &cause);
        Some(cause)
    }

    fn log(&self, host: &str, cause: &str) {
        let mut logged = self.0.lock();
        logged.retain(|_, at| at.elapsed() < LOG_INTERVAL);
        if !logged.contains_key(host) {
            logged.insert(host.into(), Instant::now());
            tracing::warn!("the card at {host} is refused: {cause}");
        }
    }
}
