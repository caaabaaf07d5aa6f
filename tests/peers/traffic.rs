//! A light, steady load for tests that watch a system at work.

use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use enumd_chaos::loadgen;

const PAUSE: Duration = Duration::from_millis(20);

/// Queries `server` for +1 202 555 0101 until the returned handle is dropped.
pub(crate) fn traffic(server: SocketAddr) -> Sender<()> {
    let mut packet = Vec::new();
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    loadgen::query(&mut packet, 1, 12025550101, false);
    let (running, stop) = mpsc::channel();
    thread::spawn(move || {
        while stop.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
            socket.send_to(&packet, server).unwrap();
        }
    });
    running
}
