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

/// With this and an address as its arguments, the benchmark's program is the echo.
pub(crate) const ARGUMENT: &str = "--echo";
/// The same, for the echo that receives and sends runs of datagrams as one, as a card does.
pub(crate) const WITH_OFFLOADS: &str = "--echo-with-offloads";

pub(crate) fn serve_with_offloads(address: SocketAddr) -> Result<()> {
    let socket = udp::socket_for(address)?;
    socket.bind(&address.into())?;
    let (socket, mut reply) = (UdpSocket::from(socket), Vec::new());
    let (mut inbox, mut replies) = (Inbox::default(), SendQueue::default());
    loop {
        while !inbox.next_batch() && inbox.receive(&socket, BATCH).is_err() {
            poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE)?;
        }
        for nth in 0..inbox.count() {
            inbox.packet(nth).clone_into(&mut reply);
            reply[2] |= 0x80;
            replies.push(Path::back(&inbox, nth), &reply);
        }
        replies.flush(&socket, None);
    }
}

pub(crate) fn serve(address: SocketAddr) -> Result<()> {
    let socket = UdpSocket::bind(address)?;
    setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
    let [mut inbox, mut outbox] =
        [(); 2].map(|()| MultiHeaders::<SockaddrIn>::preallocate(BATCH, None));
    let mut slots = [[0; 512]; BATCH];
    let (mut lengths, mut peers) = (Vec::new(), Vec::new());
    loop {
        let mut room = slots.each_mut().map(|slot| [IoSliceMut::new(slot)]);
        let flags = MsgFlags::MSG_WAITFORONE;
        for query in recvmmsg(socket.as_raw_fd(), &mut inbox, &mut room, flags, None)? {
            lengths.push(query.bytes);
            peers.push(query.address);
        }
        let replies = slots.iter_mut().zip(lengths.drain(..)).map(|(slot, length)| {
            slot[2] |= 0x80;
            [IoSlice::new(&slot[..length])]
        });
        let replies: Vec<_> = replies.collect();
        sendmmsg(socket.as_raw_fd(), &mut outbox, &replies, &peers, [], MsgFlags::empty())?;
        peers.clear();
    }
}
