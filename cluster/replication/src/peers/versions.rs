//! Tells the log of a peer that is refused for its format, with the remedy.

use std::collections::HashMap;
use std::io;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::format::{Format, NewerFormat};

/// Cards call again several times a second.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// When each host was last logged. Only a holder of a card's certificate gets this far.
#[derive(Default)]
pub(crate) struct VersionLog(Mutex<HashMap<String, Instant>>);

impl VersionLog {
    /// For an `error` in reading the header that the peer at `host` sent.
    pub(super) fn header_refused(&self, host: &str, error: &io::Error) {
        if let Some(NewerFormat(format)) = error.get_ref().and_then(|cause| cause.downcast_ref()) {
            let newest = Format::NEWEST;
            self.log(host, &format!("its system has format {format}, and this card reads up to {newest}; upgrade enumd on this card"));
        }
    }

    /// For a peer that hung up after the headers, as an older release does in silence. Gives the
    /// cause, if that is it.
    pub(super) fn hung_up(&self, host: &str, theirs: Format, ours: Format) -> Option<String> {
        let cause = format!(
            "it reads only format {theirs}, and this system has format {ours}; upgrade enumd on that card"
        );
        (theirs < ours).then_some(cause).inspect(|cause| self.log(host, cause))
    }

    fn log(&self, host: &str, cause: &str) {
        let mut logged = self.0.lock();
        logged.retain(|_, at| at.elapsed() < LOG_EVERY);
        if !logged.contains_key(host) {
            logged.insert(host.into(), Instant::now());
            tracing::warn!("the card at {host} is refused: {cause}");
        }
    }
}
