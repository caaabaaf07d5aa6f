//! One source port: a connected socket that sends and receives a batch with each system call.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{MsgFlags, MultiHeaders, recvmmsg, setsockopt, sockopt};

/// The most segments that every kernel takes in one send.
pub(super) const BATCH: usize = 64;
/// What our EDNS queries say that they take.
const REPLY_BYTES: usize = 1232;
/// Replies must not be dropped here while the generator waits for a core.
const BUFFER_BYTES: usize = 4 << 20;

pub(super) struct Source {
    pub socket: UdpSocket,
    query_bytes: usize,
    /// Whether the kernel cuts one send into queries. The server gets separate datagrams anyway.
    segments: bool,
}

/// Room for a batch of replies.
pub(super) struct Inbox {
    headers: MultiHeaders<()>,
    slots: Vec<[u8; REPLY_BYTES]>,
    lengths: Vec<usize>,
}

impl Source {
    pub(super) fn open(server: SocketAddr, query_bytes: usize) -> io::Result<Self> {
        let any: IpAddr = match server {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((any, 0))?;
        socket.connect(server)?;
        socket.set_nonblocking(true)?;
        setsockopt(&socket, sockopt::RcvBuf, &BUFFER_BYTES)?;
        let segments = setsockopt(&socket, sockopt::UdpGsoSegment, &(query_bytes as i32)).is_ok();
        Ok(Self { socket, query_bytes, segments })
    }

    /// Sends up to a batch of queries. One that the kernel will not take ends up counted as lost.
    pub(super) fn send(&mut self, queries: &[u8]) {
        if self.segments {
            match self.socket.send(queries).map_err(|error| error.kind()) {
                Ok(_) | Err(io::ErrorKind::WouldBlock | io::ErrorKind::ConnectionRefused) => return,
                // Some routes refuse segments.
                Err(_) => self.segments = false,
            }
            _ = setsockopt(&self.socket, sockopt::UdpGsoSegment, &0);
        }
        for query in queries.chunks(self.query_bytes) {
            _ = self.socket.send(query);
        }
    }
}

impl Inbox {
    pub(super) fn new() -> Self {
        Self {
            headers: MultiHeaders::preallocate(BATCH, None),
            slots: vec![[0; REPLY_BYTES]; BATCH],
            lengths: Vec::with_capacity(BATCH),
        }
    }

    /// The replies that are waiting. Asking for no more than are `expected` saves a failed read.
    /// An error, such as a closed port's, is no reply.
    pub(super) fn receive(
        &mut self,
        source: &Source,
        expected: usize,
    ) -> impl Iterator<Item = &[u8]> {
        self.lengths.clear();
        if expected <= 1 {
            self.lengths.extend(source.socket.recv(&mut self.slots[0]));
        } else {
            let slots = self.slots.iter_mut().take(expected);
            let mut vectors: Vec<_> = slots.map(|slot| [IoSliceMut::new(slot)]).collect();
            let socket = source.socket.as_raw_fd();
            let replies =
                recvmmsg(socket, &mut self.headers, &mut vectors, MsgFlags::empty(), None);
            self.lengths.extend(replies.into_iter().flatten().map(|reply| reply.bytes));
        }
        self.slots.iter().zip(&self.lengths).map(|(slot, &length)| &slot[..length])
    }
}
