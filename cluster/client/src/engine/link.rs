//! The UDP sockets to one card.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use enumd_net::udp::{self, Path, SendQueue};
use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

use crate::counters::Health;

/// A card hashes each source port to one of its workers, so several ports spread the load.
pub(super) const SOCKETS_PER_CARD: usize = 8;
/// The sockets are reopened this often while a card is silent. Its outstanding replies are then
/// lost.
const REOPEN_INTERVAL: Duration = Duration::from_secs(5);

/// The sockets are connected, so the kernel drops datagrams from any other source and reports a
/// closed port. They open on first use, so a card with no route yet does not fail the start. Each
/// keeps its first source address, which this host may lose, so they are reopened when a send fails
/// and when the card stays silent.
pub(super) struct Link {
    pub(super) address: SocketAddr,
    sockets: [Option<UdpSocket>; SOCKETS_PER_CARD],
    first_token: usize,
    /// The index of the socket that was used last.
    current: usize,
    outbox: SendQueue,
    silent_since: Option<Instant>,
}

impl Link {
    /// The sockets will have the [`SOCKETS_PER_CARD`] epoll tokens from `first_token` on.
    pub(super) fn new(address: SocketAddr, first_token: usize) -> Self {
        Self {
            address,
            sockets: Default::default(),
            first_token,
            current: 0,
            outbox: SendQueue::default(),
            silent_since: None,
        }
    }

    pub(super) fn socket(&self, token: usize) -> Option<&UdpSocket> {
        self.sockets[token - self.first_token].as_ref()
    }

    /// Closes the sockets once the card has been silent for [`REOPEN_INTERVAL`]. They reopen on use.
    pub(super) fn reopen_if_silent(&mut self, health: Health, now: Instant) {
        self.silent_since = (health == Health::Silent).then(|| self.silent_since.unwrap_or(now));
        if self.silent_since.take_if(|since| now - *since >= REOPEN_INTERVAL).is_some() {
            self.close_sockets();
        }
    }

    fn close_sockets(&mut self) {
        self.sockets.fill_with(|| None);
    }

    pub(super) fn push(&mut self, query: &[u8]) {
        self.outbox.push(Path::default(), query);
    }

    /// Sends the queued queries through the next socket. Returns false if the card is unreachable.
    pub(super) fn flush(&mut self, epoll: &Epoll) -> bool {
        if self.outbox.is_empty() {
            return true;
        }
        self.current = (self.current + 1) % SOCKETS_PER_CARD;
        if self.sockets[self.current].is_none() {
            self.sockets[self.current] = self
                .open(epoll)
                .inspect_err(|error| tracing::debug!(card = %self.address, %error, "no socket"))
                .ok();
        }
        let any_open = || self.sockets.iter().flatten().next();
        let socket = self.sockets[self.current].as_ref().or_else(any_open);
        let sent = socket.is_some_and(|socket| !self.outbox.flush(socket, None).unreachable);
        if !sent {
            self.outbox.clear();
            self.close_sockets();
        }
        sent
    }

    fn open(&self, epoll: &Epoll) -> io::Result<UdpSocket> {
        let socket = udp::socket_for(self.address)?;
        socket.connect(&self.address.into())?;
        let token = (self.first_token + self.current) as u64;
        epoll.add(&socket, EpollEvent::new(EpollFlags::EPOLLIN, token))?;
        Ok(socket.into())
    }
}
