//! One source port: a connected socket that sends a batch with each system call.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};

/// Replies must not be dropped here while the generator waits for a core.
const BUFFER_BYTES: usize = 4 << 20;

pub(super) struct Source {
    pub socket: UdpSocket,
    query_bytes: usize,
    /// Whether the kernel splits one send into separate queries (GSO).
    segments: bool,
}

impl Source {
    pub(super) fn open(server: SocketAddr, query_bytes: usize, segments: bool) -> io::Result<Self> {
        let any: IpAddr = match server {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let socket = UdpSocket::bind((any, 0))?;
        socket.connect(server)?;
        socket.set_nonblocking(true)?;
        setsockopt(&socket, sockopt::RcvBuf, &BUFFER_BYTES)?;
        let segments =
            segments && setsockopt(&socket, sockopt::UdpGsoSegment, &(query_bytes as i32)).is_ok();
        Ok(Self { socket, query_bytes, segments })
    }

    /// Sends up to a batch of queries. One that the kernel will not take ends up counted as lost.
    pub(super) fn send(&mut self, queries: &[u8]) {
        if self.segments {
            match self.socket.send(queries).map_err(|error| error.kind()) {
                Ok(_) | Err(io::ErrorKind::WouldBlock | io::ErrorKind::ConnectionRefused) => return,
                // Some routes refuse segmented sends, so send singly from now on.
                Err(_) => self.segments = false,
            }
            _ = setsockopt(&self.socket, sockopt::UdpGsoSegment, &0);
        }
        for query in queries.chunks(self.query_bytes) {
            _ = self.socket.send(query);
        }
    }
}
