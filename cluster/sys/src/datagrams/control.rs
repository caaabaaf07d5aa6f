//! The control messages that go with a datagram.

use std::mem::{self, size_of};
use std::net::Ipv6Addr;

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo};

use super::LocalAddress;

/// The ancillary data of a received message.
#[derive(Clone, Copy, Default)]
pub(super) struct Ancillary {
    /// The destination address, on a socket that is bound to a wildcard.
    pub local: Option<LocalAddress>,
    /// Set if the message holds several datagrams. Each has this size, but the last may be shorter.
    pub segment_bytes: Option<usize>,
}

/// A buffer for control messages, large enough for an address and a segment size.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct ControlBuffer([u8; 64]);

impl ControlBuffer {
    const DATA_OFFSET: usize = size_of::<cmsghdr>().next_multiple_of(size_of::<usize>());

    /// Writes one control message at offset `*length`, and advances `*length` past it.
    pub(super) fn push<T: Copy>(
        &mut self,
        length: &mut usize,
        level: c_int,
        kind: c_int,
        value: T,
    ) {
        let message = &mut self.0[*length..][..Self::DATA_OFFSET + size_of::<T>()];
        // SAFETY: zero is valid for every field of `cmsghdr`. The slice above has room for both
        // writes, and neither needs alignment.
        unsafe {
            let mut header: cmsghdr = mem::zeroed();
            header.cmsg_len = message.len() as _;
            header.cmsg_level = level;
            header.cmsg_type = kind;
            message.as_mut_ptr().cast::<cmsghdr>().write_unaligned(header);
            message.as_mut_ptr().add(Self::DATA_OFFSET).cast::<T>().write_unaligned(value);
        }
        *length += message.len().next_multiple_of(size_of::<usize>());
    }

    /// # Safety
    ///
    /// Any bytes must be a valid `T`.
    unsafe fn read<T>(&self, at: usize) -> Option<T> {
        let bytes = self.0.get(at..at + size_of::<T>())?;
        // SAFETY: the slice has the size of a `T`, and the read needs no alignment.
        Some(unsafe { bytes.as_ptr().cast::<T>().read_unaligned() })
    }

    /// Reads the messages in the first `length` bytes.
    pub(super) fn parse(&self, length: usize) -> Ancillary {
        let mut ancillary = Ancillary::default();
        let mut at = 0;
        // SAFETY: a header and each kind of payload are plain integers.
        unsafe {
            while at < length
                && let Some(header) = self.read::<cmsghdr>(at)
            {
                let data = at + Self::DATA_OFFSET;
                match (header.cmsg_level, header.cmsg_type) {
                    (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                        ancillary.local = self.read(data).map(local_v4)
                    }
                    (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                        ancillary.local = self.read(data).map(local_v6)
                    }
                    (libc::SOL_UDP, libc::UDP_GRO) => {
                        let size = self.read::<c_int>(data).filter(|size| *size > 0);
                        ancillary.segment_bytes = size.map(|size| size as usize);
                    }
                    _ => {}
                }
                at += Self::DATA_OFFSET
                    .max(header.cmsg_len as _)
                    .next_multiple_of(size_of::<usize>());
            }
        }
        ancillary
    }
}

fn local_v4(info: in_pktinfo) -> LocalAddress {
    LocalAddress { ip: info.ipi_spec_dst.s_addr.to_ne_bytes().into(), interface: 0 }
}

fn local_v6(info: in6_pktinfo) -> LocalAddress {
    let ip = Ipv6Addr::from(info.ipi6_addr.s6_addr);
    let interface = if ip.is_unicast_link_local() { info.ipi6_ifindex } else { 0 };
    LocalAddress { ip: ip.into(), interface }
}
