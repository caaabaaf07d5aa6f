//! What the end-to-end tests share: a test cluster, a DNS client and a command runner.

#![allow(dead_code, unused_imports, reason = "each test program uses a part of this")]

mod command;
pub(crate) mod dns;
mod rig;
mod systemd;
pub(crate) mod tls;

use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use enumd_chaos::wait_for;
use enumd_config::Time;

pub(crate) use command::{CommandResult, enumd, squeezed, wrapped};
pub(crate) use rig::Rig;
pub(crate) use systemd::NotifySocket;

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_enumd");
/// Ample for a loaded machine. No test waits this long unless it fails.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(90);

/// Polls until `holds` is true. On a timeout it panics, naming `what` it waited for.
#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, WAIT_TIMEOUT, || holds().then_some(())).unwrap();
}

/// A TCP connection whose reads time out.
pub(crate) fn connect(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    stream
}

/// The time `ms` milliseconds from now.
pub(crate) fn in_ms(ms: u64) -> Time {
    Time::from_ms(enumd_sys::now_ms() + ms)
}

/// The last level that a command's output names.
#[track_caller]
pub(crate) fn level_in(output: &str) -> u64 {
    let after_label = output.rsplit("at level ").next().unwrap();
    let digits = after_label.split(|c: char| !c.is_ascii_digit()).next().unwrap();
    digits.parse().unwrap()
}
