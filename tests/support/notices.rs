//! The socket on which systemd hears from a card.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use super::{Rig, until};

pub(crate) struct Notices(UnixDatagram);

impl Notices {
    /// Has `card` send here, with a watchdog of this many seconds.
    pub(crate) fn of(rig: &Rig, card: &mut Command, watchdog_seconds: u64) -> Self {
        let socket = UnixDatagram::bind(rig.path("notices")).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        card.env("NOTIFY_SOCKET", rig.path("notices"))
            .env("WATCHDOG_USEC", format!("{watchdog_seconds}000000"));
        Self(socket)
    }

    /// Nothing, if none comes soon.
    pub(crate) fn next(&self) -> Option<String> {
        let mut notice = [0; 256];
        self.0
            .recv(&mut notice)
            .ok()
            .map(|length| String::from_utf8_lossy(&notice[..length]).into())
    }

    #[track_caller]
    pub(crate) fn come_to(&self, notice: &str) {
        until(notice, || self.next().as_deref() == Some(notice));
    }
}
