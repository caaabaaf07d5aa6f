//! A blocking launcher for cards, shared by the scenarios, the demo and the end-to-end tests.

mod api;
mod cluster;
mod process;
mod relay;
mod subnet;

use std::time::{Duration, Instant};
use std::{io, thread};

pub use api::{Api, Reply};
pub use cluster::{Cluster, VOTERS};
pub use process::Process;
pub use relay::Link;
pub use rustix::process::Signal;

/// Much shorter than a heartbeat interval, and long enough that polling costs little.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// Calls `probe` until it gives a value. After `limit`, fails with an error that names `what`.
pub fn wait_for<T>(
    what: &str,
    limit: Duration,
    mut probe: impl FnMut() -> Option<T>,
) -> io::Result<T> {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return Ok(value);
        }
        if start.elapsed() > limit {
            let message = format!("waited {limit:?} in vain for {what}");
            return Err(io::Error::new(io::ErrorKind::TimedOut, message));
        }
        thread::sleep(POLL_INTERVAL);
    }
}
