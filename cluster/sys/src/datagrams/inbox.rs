//! Receiving many datagrams with one system call.
//!
//! On a socket with `UDP_GRO`, the kernel gives a run of datagrams from one sender as one message. They are
//! taken apart here, so that no reader can tell them from datagrams that came alone.

use std::mem::size_of;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;
use std::{io, ptr};

use libc::iovec;

use super::control::Control;
use super::{BATCH, Headers, LocalAddress, Peer};

/// Room for the largest message. Only the pages that are touched are resident, and the odd
/// size spreads the slots over the cache's sets.
const SLOT_BYTES: usize = 65_536 + 192;

/// Where a datagram lies in the slots, and which message brought it.
#[derive(Clone, Copy, Default)]
struct Place {
    start: usize,
    end: usize,
    message: usize,
}

/// Datagrams that came in together, shown a batch at a time.
pub struct Inbox {
    headers: Box<Headers>,
    slots: Box<[u8]>,
    /// How many messages the kernel gave, and the address that each asked.
    messages: usize,
    locals: [Option<LocalAddress>; BATCH],
    was_filled: bool,
    /// The first message that is not wholly shown yet, and how many of its bytes are.
    unshown: (usize, usize),
    batch: [Place; BATCH],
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
            unshown: (0, 0),
            batch: [Place::default(); BATCH],
            count: 0,
        }
    }
}

impl Inbox {
    /// Takes up to `most` messages from a non-blocking socket, shows their first batch of datagrams, and gives
    /// its count. If the socket coalesces, call [`Self::next_batch`] until it has shown the rest.
    pub fn receive(&mut self, socket: &UdpSocket, most: usize) -> io::Result<usize> {
        debug_assert!(!self.has_more(), "datagrams were left unread");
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
        (self.messages, self.unshown, self.count) = (0, (0, 0), 0);
        // SAFETY: each header points to buffers of the stated sizes, which `self` owns and nothing
        // else uses during the call.
        let received = unsafe {
            libc::recvmmsg(socket.as_raw_fd(), messages.as_mut_ptr(), most as _, 0, ptr::null_mut())
        };
        self.messages = usize::try_from(received).map_err(|_| io::Error::last_os_error())?;
        self.was_filled = self.messages == most;
        // An IPv4 address leaves the rest of its slot as an earlier IPv6 one wrote it.
        let peers = &mut self.headers.peers[..self.messages];
        peers.iter_mut().filter(|peer| peer.is_v4()).for_each(|peer| peer.0[8..].fill(0));
        self.next_batch();
        Ok(self.count)
    }

    /// Shows the next batch of what was received. False if nothing is left.
    pub fn next_batch(&mut self) -> bool {
        self.count = 0;
        while self.count < BATCH && self.has_more() {
            let (message, mut shown) = self.unshown;
            let (header, slot) = (&self.headers.messages[message], message * SLOT_BYTES);
            let remarks =
                self.headers.controls[message].remarks(header.msg_hdr.msg_controllen as _);
            let length = header.msg_len as usize;
            self.locals[message] = remarks.local;
            for place in &mut self.batch[self.count..] {
                let start = shown;
                shown = length.min(start + remarks.segment_bytes.unwrap_or(length));
                *place = Place { start: slot + start, end: slot + shown, message };
                self.count += 1;
                if shown == length {
                    break;
                }
            }
            self.unshown = if shown == length { (message + 1, 0) } else { (message, shown) };
        }
        self.count > 0
    }

    /// Whether datagrams were received that no batch has shown yet.
    #[inline]
    pub fn has_more(&self) -> bool {
        self.unshown.0 < self.messages
    }

    /// Whether the last receive took as many messages as it could, so that the socket may hold more.
    #[inline]
    pub fn was_filled(&self) -> bool {
        self.was_filled
    }

    /// The datagrams in this batch.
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

    /// The address that was asked, on a socket that is bound to a wildcard.
    #[inline]
    pub fn local(&self, nth: usize) -> Option<LocalAddress> {
        self.locals[self.batch[nth].message]
    }
}
