//! Stands in for systemd's `sd_notify` socket.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use super::{Rig, until};

pub(crate) struct NotifySocket(UnixDatagram);

impl NotifySocket {
    /// Opens the socket, and sets up the environment of `card` to notify it and to feed a watchdog.
    pub(crate) fn bind(rig: &Rig, card: &mut Command, watchdog_seconds: u64) -> Self {
        let socket = UnixDatagram::bind(rig.path("notices")).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        card.env("NOTIFY_SOCKET", rig.path("notices"))
            .env("WATCHDOG_USEC", format!("{watchdog_seconds}000000"));
        Self(socket)
    }

    /// The next notification, or `None` if none comes within the read timeout.
    pub(crate) fn next(&self) -> Option<String> {
        let mut notice = [0; 256];
        let length = self.0.recv(&mut notice).ok()?;
        Some(String::from_utf8_lossy(&notice[..length]).into())
    }

    /// Skips notifications until this one comes.
    #[track_caller]
    pub(crate) fn wait_for(&self, notice: &str) {
        until(notice, || self.next().as_deref() == Some(notice));
    }
}
