//! How cards talk: calls over mutual TLS, each connection checked for key, system and member.

mod frames;
mod link;
mod network;
mod server;
mod transfer;
mod versions;

use std::sync::LazyLock;
use std::time::Duration;

pub(crate) use link::{Dialer, Link, LinkError, Links, Purpose};
pub(crate) use network::{FailingAppends, Network};
pub(crate) use server::{PeerHandler, serve};
use tokio::time::{Instant, sleep_until};
pub(crate) use transfer::{OutgoingTransfer, pull};
use versions::VersionLog;

/// Waits for the next multiple of `period`. Timers that share this grid wake the process once.
pub(crate) async fn next_tick(period: Duration) {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    let ticks = START.elapsed().as_millis() / period.as_millis() + 1;
    sleep_until(*START + Duration::from_millis((ticks * period.as_millis()) as u64)).await;
}
