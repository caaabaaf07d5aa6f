//! Opening a UDP socket.

use std::io;
use std::net::{IpAddr, SocketAddr};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

/// The socket buffer size: about a tenth of a second of queries at a high rate. `net.core.rmem_max`
/// caps it.
pub const BUFFER_BYTES: usize = 4 << 20;

/// An unbound, non-blocking socket for `address`, with buffers as large as the system allows. For a
/// wildcard address, it reports each datagram's destination. The kernel may coalesce its datagrams
/// (GRO), so read it with an [`enumd_sys::Inbox`].
pub fn socket_for(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    socket.set_send_buffer_size(BUFFER_BYTES)?;
    if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
    }
    // A kernel before 5.0 refuses this, and delivers datagrams one by one.
    setsockopt(&socket, sockopt::UdpGroSegment, &true).ok();
    match address.ip() {
        ip if !ip.is_unspecified() => {}
        IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
        IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
    }
    Ok(socket)
}
