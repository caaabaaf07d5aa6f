//! The UDP sockets to one card.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use enumd_net::udp::{self, Path, SendQueue};
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

use crate::counters::Health;

/// A card hashes each source port to one of its workers, so several ports spread the load.
pub(super) const SOCKETS: usize = 8;
/// The sockets are replaced this often while a card is silent. Replies that it owes are then lost.
const RENEW_EVERY: Duration = Duration::from_secs(5);

/// The sockets are connected, so the kernel drops what comes from any other source and reports a
/// closed port. They open on first use: a card with no route yet does not stop the start.
/// Each keeps the source address that it began with, which this host may lose. So they are replaced
/// when a send fails, and when the card stays silent.
pub(super) struct Link {
    pub(super) address: SocketAddr,
    sockets: [Option<UdpSocket>; SOCKETS],
    first_token: usize,
    turn: usize,
    outbox: SendQueue,
    silent_since: Option<Instant>,
}

impl Link {
    /// Its sockets will be registered under [`SOCKETS`] tokens from `first_token` on.
    pub(super) fn new(address: SocketAddr, first_token: usize) -> Self {
        let (sockets, turn, outbox, silent_since) = Default::default();
        Self { address, sockets, first_token, turn, outbox, silent_since }
    }

    pub(super) fn socket(&self, token: usize) -> Option<&UdpSocket> {
        self.sockets[token - self.first_token].as_ref()
    }

    pub(super) fn follow(&mut self, health: Health, now: Instant) {
        self.silent_since = (health == Health::Silent).then(|| self.silent_since.unwrap_or(now));
        if self.silent_since.take_if(|since| now - *since >= RENEW_EVERY).is_some() {
            self.sockets = Default::default();
        }
    }

    pub(super) fn push(&mut self, query: &[u8]) {
        self.outbox.push(Path::default(), query);
    }

    /// Sends what was pushed by the next socket in turn. False if the card is unreachable.
    pub(super) fn flush(&mut self, epoll: &Epoll) -> bool {
        if self.outbox.is_empty() {
            return true;
        }
        self.turn = (self.turn + 1) % SOCKETS;
        if self.sockets[self.turn].is_none() {
            self.sockets[self.turn] = self
                .open(epoll)
                .inspect_err(|error| tracing::debug!(card = %self.address, %error, "no socket"))
                .ok();
        }
        let socket = self.sockets[self.turn].iter().chain(self.sockets.iter().flatten()).next();
        let sent = socket.is_some_and(|socket| !self.outbox.flush(socket, None).unreachable);
        if !sent {
            self.outbox.clear();
            self.sockets = Default::default();
        }
        sent
    }

    fn open(&self, epoll: &Epoll) -> io::Result<UdpSocket> {
        let socket = udp::socket_for(self.address)?;
        socket.connect(&self.address.into())?;
        let token = (self.first_token + self.turn) as u64;
        epoll.add(&socket, EpollEvent::new(EpollFlags::EPOLLIN, token))?;
        Ok(socket.into())
    }
}
