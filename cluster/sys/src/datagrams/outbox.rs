//! Sending many datagrams with one system call.

use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::{io, ptr};

use libc::{in_pktinfo, in6_pktinfo, iovec};

use super::{Headers, LocalAddress, Peer};

/// The reusable headers for `sendmmsg`.
#[derive(Default)]
pub struct Outbox(Box<Headers>);

/// One `sendmmsg` call that is being built, from datagrams that live for `'a`.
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
    /// Adds one send. Several `datagrams` must have the same size, and go as its segments. All
    /// sends together may hold up to a batch of datagrams. A connected socket needs no `to`.
    #[inline]
    pub fn push(
        &mut self,
        to: Option<&Peer>,
        from: Option<LocalAddress>,
        datagrams: impl Iterator<Item = &'a [u8]>,
    ) {
        let first = self.vectors;
        let mut segments = 0;
        let mut segment_bytes = 0;
        for datagram in datagrams {
            debug_assert!(segments == 0 || datagram.len() == segment_bytes);
            segments += 1;
            segment_bytes = datagram.len();
            let iov_base = datagram.as_ptr().cast_mut().cast();
            match self.headers.vectors[first..self.vectors].last_mut() {
                // Each vector costs the kernel time, so datagrams that are adjacent in memory share
                // one.
                Some(last) if last.iov_base.wrapping_byte_add(last.iov_len) == iov_base => {
                    last.iov_len += datagram.len();
                }
                _ => {
                    self.headers.vectors[self.vectors] =
                        iovec { iov_base, iov_len: datagram.len() };
                    self.vectors += 1;
                }
            }
        }
        let control = &mut self.headers.controls[self.count];
        let mut length = 0;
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
        if segments > 1 {
            control.push(&mut length, libc::SOL_UDP, libc::UDP_SEGMENT, segment_bytes as u16);
        }
        let header = &mut self.headers.messages[self.count].msg_hdr;
        header.msg_iovlen = (self.vectors - first) as _;
        header.msg_controllen = length as _;
        header.msg_namelen = to.map_or(0, size_of_val) as _;
        if let Some(to) = to {
            self.headers.peers[self.count] = *to;
        }
        self.count += 1;
    }

    /// Makes every send, and calls `refused` with the index and the error of each that fails.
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
