//! Sending and receiving many datagrams with each system call, and with no allocation.

mod control;
mod inbox;
mod outbox;

use std::mem::{self, size_of};
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::{io, ptr};

use libc::{c_int, iovec, mmsghdr, sockaddr_in6};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use control::ControlBuffer;
pub use inbox::Inbox;
pub use outbox::{Outbox, Sends};

/// The most datagrams in one system call. It is also the most segments that every kernel accepts in
/// one send.
pub const BATCH: usize = 64;

/// A socket address of either family, as the kernel wrote it.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Peer([u8; size_of::<sockaddr_in6>()]);

impl Peer {
    /// The bytes at offset `at`. The family is at 0, the port at 2, and the address at 4 (IPv4) or
    /// 8 (IPv6).
    fn field<const N: usize>(&self, at: usize) -> [u8; N] {
        std::array::from_fn(|nth| self.0[at + nth])
    }

    fn is_v4(&self) -> bool {
        c_int::from(u16::from_ne_bytes(self.field(0))) == libc::AF_INET
    }

    #[inline]
    pub fn ip(&self) -> IpAddr {
        if self.is_v4() { self.field::<4>(4).into() } else { self.field::<16>(8).into() }
    }

    #[inline]
    pub fn port(&self) -> u16 {
        u16::from_be_bytes(self.field(2))
    }
}

/// The address of this host that a datagram was sent to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LocalAddress {
    ip: IpAddr,
    /// The interface index of a link-local address. For any other it is 0, and the routing table
    /// decides.
    interface: u32,
}

/// The arrays that `recvmmsg` and `sendmmsg` take. Their pointers are set just before each call.
struct Headers {
    messages: [mmsghdr; BATCH],
    vectors: [iovec; BATCH],
    peers: [Peer; BATCH],
    controls: [ControlBuffer; BATCH],
}

impl Default for Headers {
    fn default() -> Self {
        // SAFETY: these are integers, byte arrays and raw pointers, for which zero is valid.
        unsafe { mem::zeroed() }
    }
}

// SAFETY: the pointers are set anew for each call, and nothing reads them between calls.
unsafe impl Send for Headers {}

/// Registers a socket with the current runtime for readability only. tokio's own UDP socket would
/// also be woken by every send.
pub fn watch_for_reading(socket: Arc<UdpSocket>) -> io::Result<AsyncFd<Arc<UdpSocket>>> {
    // SAFETY: a `UdpSocket` keeps its one descriptor open for as long as any `Arc` holds it.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?)
}

/// Messages that the kernel dropped because the socket's buffer was full. A coalesced run counts as one.
pub fn receive_buffer_drops(socket: &UdpSocket) -> u64 {
    /// The index of `SK_MEMINFO_DROPS`.
    const DROPS: usize = 8;
    let mut counts = [0_u32; DROPS + 1];
    let mut length = size_of_val(&counts) as libc::socklen_t;
    let socket = socket.as_raw_fd();
    let value = counts.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `length` bytes to `counts`.
    unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_MEMINFO, value, &mut length) };
    counts[DROPS].into()
}

/// For tests: turns checksums off, which makes the kernel refuse segmented sends, as some routes
/// do.
pub fn spoil_segmentation(socket: &UdpSocket) {
    let on: c_int = 1;
    let socket = socket.as_raw_fd();
    let value = ptr::from_ref(&on).cast();
    // SAFETY: the kernel reads one `c_int`.
    let set = unsafe { libc::setsockopt(socket, libc::SOL_SOCKET, libc::SO_NO_CHECK, value, 4) };
    assert_eq!(set, 0);
}
