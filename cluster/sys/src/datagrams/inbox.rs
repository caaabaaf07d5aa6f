//! Receiving many datagrams with one system call.
//!
//! On a socket with `UDP_GRO`, the kernel delivers a run of datagrams from one sender as one
//! message. They are split here, so callers see no difference from datagrams that came singly.

use std::mem::size_of;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::{io, ptr};

use libc::iovec;

use super::control::ControlBuffer;
use super::{BATCH, Headers, LocalAddress, Peer};

/// The buffer size for one message, enough for the largest. Only the pages that are touched are
/// resident, and the odd size spreads the slots over the cache's sets.
const SLOT_BYTES: usize = 65_536 + 192;

/// Where a datagram lies in the slots, and which message brought it.
#[derive(Clone, Copy, Default)]
struct Span {
    start: usize,
    end: usize,
    message: usize,
}

/// Receive buffers, whose datagrams are exposed one batch at a time.
pub struct Inbox {
    headers: Box<Headers>,
    slots: Box<[u8]>,
    /// How many messages the last receive returned.
    messages: usize,
    /// The destination address of each message.
    locals: [Option<LocalAddress>; BATCH],
    was_filled: bool,
    /// Where the next batch starts: a message, and an offset in it.
    next_message: usize,
    next_offset: usize,
    batch: [Span; BATCH],
    count: usize,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            headers: Box::default(),
            slots: vec![0; BATCH * SLOT_BYTES].into(),
            messages: 0,
            locals: [None; BATCH],
            was_filled: false,
            next_message: 0,
            next_offset: 0,
            batch: [Span::default(); BATCH],
            count: 0,
        }
    }
}

impl Inbox {
    /// Receives up to `limit` messages from a non-blocking socket, makes their first datagrams the
    /// current batch, and returns its size. If the socket coalesces, call [`Self::next_batch`] for
    /// the rest.
    pub fn receive(&mut self, socket: &UdpSocket, limit: usize) -> io::Result<usize> {
        debug_assert!(!self.has_more(), "datagrams were left unread");
        let limit = limit.min(BATCH);
        let Headers { messages, vectors, peers, controls } = &mut *self.headers;
        let slots = self.slots.chunks_exact_mut(SLOT_BYTES).take(limit);
        for ((((message, vector), peer), control), slot) in
            messages.iter_mut().zip(vectors).zip(peers).zip(controls).zip(slots)
        {
            *vector = iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
            let header = &mut message.msg_hdr;
            header.msg_name = ptr::from_mut(peer).cast();
            header.msg_namelen = size_of::<Peer>() as _;
            header.msg_iov = vector;
            header.msg_iovlen = 1;
            header.msg_control = ptr::from_mut(control).cast();
            header.msg_controllen = size_of::<ControlBuffer>() as _;
        }
        self.messages = 0;
        self.next_message = 0;
        self.next_offset = 0;
        self.count = 0;
        // SAFETY: each header points to buffers of the stated sizes, which `self` owns and nothing
        // else uses during the call.
        let received = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                messages.as_mut_ptr(),
                limit as _,
                0,
                ptr::null_mut(),
            )
        };
        self.messages = usize::try_from(received).map_err(|_| io::Error::last_os_error())?;
        self.was_filled = self.messages == limit;
        // An IPv4 address does not overwrite all of an earlier IPv6 one, and peers are compared by
        // their bytes.
        let peers = &mut self.headers.peers[..self.messages];
        peers.iter_mut().filter(|peer| peer.is_v4()).for_each(|peer| peer.0[8..].fill(0));
        self.next_batch();
        Ok(self.count)
    }

    /// Moves on to the next batch of what was received. Returns false if nothing is left.
    pub fn next_batch(&mut self) -> bool {
        self.count = 0;
        while self.count < BATCH && self.has_more() {
            let message = self.next_message;
            let mut offset = self.next_offset;
            let header = &self.headers.messages[message];
            let slot = message * SLOT_BYTES;
            let ancillary =
                self.headers.controls[message].parse(header.msg_hdr.msg_controllen as _);
            let length = header.msg_len as usize;
            self.locals[message] = ancillary.local;
            for span in &mut self.batch[self.count..] {
                let start = offset;
                offset = length.min(start + ancillary.segment_bytes.unwrap_or(length));
                *span = Span { start: slot + start, end: slot + offset, message };
                self.count += 1;
                if offset == length {
                    break;
                }
            }
            if offset == length {
                self.next_message = message + 1;
                self.next_offset = 0;
            } else {
                self.next_offset = offset;
            }
        }
        self.count > 0
    }

    /// Whether more datagrams were received than the batches so far have held.
    #[inline]
    pub fn has_more(&self) -> bool {
        self.next_message < self.messages
    }

    /// Whether the last receive took as many messages as it could, so that the socket may hold more.
    #[inline]
    pub fn was_filled(&self) -> bool {
        self.was_filled
    }

    /// The number of datagrams in the current batch.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn packet(&self, nth: usize) -> &[u8] {
        &self.slots[self.batch[nth].start..self.batch[nth].end]
    }

    #[inline]
    pub fn peer(&self, nth: usize) -> &Peer {
        &self.headers.peers[self.batch[nth].message]
    }

    /// The `nth` datagram's destination address, on a socket that is bound to a wildcard.
    #[inline]
    pub fn local(&self, nth: usize) -> Option<LocalAddress> {
        self.locals[self.batch[nth].message]
    }
}
