//! The kernel's cost alone: each query goes back as it came, marked as a reply.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};

use anyhow::Result;
use enumd_net::udp::{self, Path, SendQueue};
use enumd_sys::{BATCH, Inbox};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg, setsockopt, sockopt,
};

/// Given this flag and an address, the benchmark's program runs as the echo server.
pub(crate) const ARGUMENT: &str = "--echo";
/// The same, for the echo that receives and sends runs of datagrams as one, as a card does.
pub(crate) const WITH_OFFLOADS: &str = "--echo-with-offloads";
/// The bit in the third byte of a DNS header that marks a reply.
const QR_FLAG: u8 = 0x80;

pub(crate) fn serve_with_offloads(address: SocketAddr) -> Result<()> {
    let socket = udp::socket_for(address)?;
    socket.bind(&address.into())?;
    let socket = UdpSocket::from(socket);
    let mut reply = Vec::new();
    let mut inbox = Inbox::default();
    let mut replies = SendQueue::default();
    loop {
        while !inbox.next_batch() && inbox.receive(&socket, BATCH).is_err() {
            poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE)?;
        }
        for nth in 0..inbox.count() {
            inbox.packet(nth).clone_into(&mut reply);
            reply[2] |= QR_FLAG;
            replies.push(Path::reply_to(&inbox, nth), &reply);
        }
        replies.flush(&socket, None);
    }
}

pub(crate) fn serve(address: SocketAddr) -> Result<()> {
    let socket = UdpSocket::bind(address)?;
    setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
    let mut inbox = MultiHeaders::<SockaddrIn>::preallocate(BATCH, None);
    let mut outbox = MultiHeaders::<SockaddrIn>::preallocate(BATCH, None);
    let mut slots = [[0; 512]; BATCH];
    let mut lengths = Vec::new();
    let mut peers = Vec::new();
    loop {
        let mut buffers = slots.each_mut().map(|slot| [IoSliceMut::new(slot)]);
        let flags = MsgFlags::MSG_WAITFORONE;
        for query in recvmmsg(socket.as_raw_fd(), &mut inbox, &mut buffers, flags, None)? {
            lengths.push(query.bytes);
            peers.push(query.address);
        }
        let replies = slots.iter_mut().zip(lengths.drain(..)).map(|(slot, length)| {
            slot[2] |= QR_FLAG;
            [IoSlice::new(&slot[..length])]
        });
        let replies: Vec<_> = replies.collect();
        sendmmsg(socket.as_raw_fd(), &mut outbox, &replies, &peers, [], MsgFlags::empty())?;
        peers.clear();
    }
}
