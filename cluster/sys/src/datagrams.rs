//! Many datagrams to a system call, with no allocation.

use std::mem::{self, size_of};
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::{io, ptr};

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, iovec, mmsghdr, sockaddr_in6};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Datagrams to a system call; also the most segments that every kernel takes in one send.
pub const BATCH: usize = 64;
/// Room for the largest datagram. Only the pages that are touched are resident, and the odd
/// size spreads the slots over the cache's sets.
const SLOT_BYTES: usize = 65_536 + 192;

/// A socket address of either family, as the kernel wrote it.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C, align(4))]
pub struct Peer([u8; size_of::<sockaddr_in6>()]);

impl Peer {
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
    /// Set for a link-local address, which means nothing without it. Any other is left to the routes.
    interface: u32,
}

/// Room for an address and a segment size.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Control([u8; 64]);

impl Control {
    const DATA_AT: usize = size_of::<cmsghdr>().next_multiple_of(size_of::<usize>());

    /// Writes one control message at `*length`, and moves that past it.
    fn push<T: Copy>(&mut self, length: &mut usize, level: c_int, kind: c_int, value: T) {
        let message = &mut self.0[*length..][..Self::DATA_AT + size_of::<T>()];
        // SAFETY: zero is valid for every field of `cmsghdr`. The slice above has room for both
        // writes, and neither needs alignment.
        unsafe {
            let mut header: cmsghdr = mem::zeroed();
            (header.cmsg_len, header.cmsg_level, header.cmsg_type) =
                (message.len() as _, level, kind);
            message.as_mut_ptr().cast::<cmsghdr>().write_unaligned(header);
            message.as_mut_ptr().add(Self::DATA_AT).cast::<T>().write_unaligned(value);
        }
        *length += message.len().next_multiple_of(size_of::<usize>());
    }

    /// The address that was asked, from the only control message that our sockets receive.
    fn local_address(&self) -> Option<LocalAddress> {
        // SAFETY: the buffer is aligned, initialised and longer than a header plus either payload,
        // all of which are plain integers.
        unsafe {
            let (header, data) =
                (self.0.as_ptr().cast::<cmsghdr>().read(), self.0.as_ptr().add(Self::DATA_AT));
            match (header.cmsg_level, header.cmsg_type) {
                (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                    let ip = data.cast::<in_pktinfo>().read().ipi_spec_dst.s_addr.to_ne_bytes();
                    Some(LocalAddress { ip: ip.into(), interface: 0 })
                }
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                    let info = data.cast::<in6_pktinfo>().read();
                    let ip = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                    let interface = if ip.is_unicast_link_local() { info.ipi6_ifindex } else { 0 };
                    Some(LocalAddress { ip: ip.into(), interface })
                }
                _ => None,
            }
        }
    }
}

/// The arrays that `recvmmsg` and `sendmmsg` take. Their pointers are set just before each call.
struct Headers {
    messages: [mmsghdr; BATCH],
    vectors: [iovec; BATCH],
    peers: [Peer; BATCH],
    controls: [Control; BATCH],
}

impl Default for Headers {
    fn default() -> Self {
        // SAFETY: these are integers, byte arrays and raw pointers, for which zero is valid.
        unsafe { mem::zeroed() }
    }
}

// SAFETY: the pointers are set anew for each call, and nothing reads them between calls.
unsafe impl Send for Headers {}

/// Datagrams that came in together.
pub struct Inbox {
    headers: Box<Headers>,
    slots: Box<[u8]>,
    count: usize,
}

impl Default for Inbox {
    fn default() -> Self {
        Self { headers: Box::default(), slots: vec![0; BATCH * SLOT_BYTES].into(), count: 0 }
    }
}

impl Inbox {
    /// Takes what is waiting on a non-blocking socket: up to `most` datagrams, and up to a batch.
    pub fn receive(&mut self, socket: &UdpSocket, most: usize) -> io::Result<usize> {
        let most = most.min(BATCH);
        let Headers { messages, vectors, peers, controls } = &mut *self.headers;
        let slots = self.slots.chunks_exact_mut(SLOT_BYTES).take(most);
        for ((((message, vector), peer), control), slot) in
            messages.iter_mut().zip(vectors).zip(peers).zip(controls).zip(slots)
        {
            *vector = iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
            let header = &mut message.msg_hdr;
            (header.msg_name, header.msg_namelen) =
                (ptr::from_mut(peer).cast(), size_of::<Peer>() as _);
            (header.msg_iov, header.msg_iovlen) = (vector, 1);
            (header.msg_control, header.msg_controllen) =
                (ptr::from_mut(control).cast(), size_of::<Control>() as _);
        }
        self.count = 0;
        // SAFETY: each header points to buffers of the stated sizes, which `self` owns and nothing
        // else uses during the call.
        let received = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), messages.as_mut_ptr(), most as _, 0, ptr::null_mut())
        };
        self.count = usize::try_from(received).map_err(|_| io::Error::last_os_error())?;
        // An IPv4 address leaves the rest of its slot as an earlier IPv6 one wrote it.
        let peers = &mut self.headers.peers[..self.count];
        peers.iter_mut().filter(|peer| peer.is_v4()).for_each(|peer| peer.0[8..].fill(0));
        Ok(self.count)
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn packet(&self, nth: usize) -> &[u8] {
        &self.slots[nth * SLOT_BYTES..][..self.headers.messages[nth].msg_len as usize]
    }

    #[inline]
    pub fn peer(&self, nth: usize) -> &Peer {
        &self.headers.peers[nth]
    }

    /// The address that was asked, on a socket that is bound to a wildcard.
    #[inline]
    pub fn local(&self, nth: usize) -> Option<LocalAddress> {
        (self.headers.messages[nth].msg_hdr.msg_controllen > 0)
            .then(|| self.headers.controls[nth].local_address())
            .flatten()
    }
}

/// Room in which sends are put together.
#[derive(Default)]
pub struct Outbox(Box<Headers>);

/// Sends being put together, of datagrams that live for `'a`.
pub struct Sends<'a> {
    headers: &'a mut Headers,
    count: usize,
    vectors: usize,
}

impl Outbox {
    pub fn begin(&mut self) -> Sends<'_> {
        Sends { headers: &mut self.0, count: 0, vectors: 0 }
    }
}

impl<'a> Sends<'a> {
    /// Adds one send. Several datagrams must be of one size, and go as segments. Up to a batch in all.
    /// A connected socket needs no `to`.
    #[inline]
    pub fn push(
        &mut self,
        to: Option<&Peer>,
        from: Option<LocalAddress>,
        datagrams: impl Iterator<Item = &'a [u8]>,
    ) {
        let first = self.vectors;
        for datagram in datagrams {
            self.headers.vectors[self.vectors] =
                iovec { iov_base: datagram.as_ptr().cast_mut().cast(), iov_len: datagram.len() };
            self.vectors += 1;
        }
        let (control, mut length) = (&mut self.headers.controls[self.count], 0);
        match from {
            Some(LocalAddress { ip: IpAddr::V4(from), .. }) => {
                let address = |s_addr| libc::in_addr { s_addr };
                let info = in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: address(u32::from_ne_bytes(from.octets())),
                    ipi_addr: address(0),
                };
                control.push(&mut length, libc::IPPROTO_IP, libc::IP_PKTINFO, info);
            }
            Some(LocalAddress { ip: IpAddr::V6(from), interface }) => {
                let info = in6_pktinfo {
                    ipi6_addr: libc::in6_addr { s6_addr: from.octets() },
                    ipi6_ifindex: interface,
                };
                control.push(&mut length, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
            }
            None => {}
        }
        if self.vectors - first > 1 {
            let size = self.headers.vectors[first].iov_len as u16;
            control.push(&mut length, libc::SOL_UDP, libc::UDP_SEGMENT, size);
        }
        let header = &mut self.headers.messages[self.count].msg_hdr;
        (header.msg_iovlen, header.msg_controllen) = ((self.vectors - first) as _, length as _);
        header.msg_namelen = to.map_or(0, size_of_val) as _;
        if let Some(to) = to {
            self.headers.peers[self.count] = *to;
        }
        self.count += 1;
    }

    /// Makes every send, and tells `refused` the number of each that the kernel would not take.
    pub fn finish(self, socket: &UdpSocket, mut refused: impl FnMut(usize, io::Error)) {
        let Headers { messages, vectors, peers, controls } = self.headers;
        let mut next_vector = vectors.as_mut_ptr();
        for ((message, peer), control) in messages[..self.count].iter_mut().zip(peers).zip(controls)
        {
            let header = &mut message.msg_hdr;
            header.msg_name = ptr::from_mut(peer).cast();
            header.msg_control = ptr::from_mut(control).cast();
            header.msg_iov = next_vector;
            next_vector = next_vector.wrapping_add(header.msg_iovlen as _);
        }
        let mut done = 0;
        while done < self.count {
            let rest = &mut messages[done..self.count];
            // SAFETY: each header points into `headers`, and to datagrams that outlive `self`.
            // The kernel only reads the datagrams.
            let sent = unsafe {
                libc::sendmmsg(socket.as_raw_fd(), rest.as_mut_ptr(), rest.len() as _, 0)
            };
            if sent <= 0 {
                refused(done, io::Error::last_os_error());
            }
            done += sent.max(1) as usize;
        }
    }
}

/// Has the current runtime watch a socket for datagrams alone. tokio's own UDP socket would also
/// be woken by every send.
pub fn watch_for_reading(socket: Arc<UdpSocket>) -> io::Result<AsyncFd<Arc<UdpSocket>>> {
    // SAFETY: a `UdpSocket` keeps its one descriptor open for as long as any `Arc` holds it.
    Ok(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?)
}

/// Datagrams that the kernel dropped because the socket's buffer was full.
pub fn dropped(socket: &UdpSocket) -> u64 {
    const DROPS: usize = 8;
    let mut counts = [0_u32; DROPS + 1];
    let mut length = size_of_val(&counts) as libc::socklen_t;
    let (socket, value) = (socket.as_raw_fd(), counts.as_mut_ptr().cast());
    // SAFETY: the kernel writes at most `length` bytes to `counts`.
    unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_MEMINFO, value, &mut length) };
    counts[DROPS].into()
}

/// Has the kernel refuse segmented sends on this socket, as some routes do. It is for tests.
pub fn spoil_segmentation(socket: &UdpSocket) {
    let on: c_int = 1;
    let (socket, value) = (socket.as_raw_fd(), ptr::from_ref(&on).cast());
    // SAFETY: the kernel reads one `c_int`.
    let set = unsafe { libc::setsockopt(socket, libc::SOL_SOCKET, libc::SO_NO_CHECK, value, 4) };
    assert_eq!(set, 0);
}
