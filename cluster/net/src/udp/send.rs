//! Sending in batches. Datagrams of one size on one path go as one send, which the kernel splits
//! into segments (GSO).

use std::net::UdpSocket;

use enumd_sys::{BATCH, Inbox, LocalAddress, Outbox, Peer};
use nix::sys::socket::{setsockopt, sockopt};

use super::spares::Spares;

/// Larger datagrams are sent singly. A whole batch of this size fits in one IP packet, and each
/// segment fits any link.
const MAX_SEGMENT_BYTES: usize = 1000;
/// After the kernel refuses a segmented send, this many batches are sent without segmentation.
const BATCHES_AFTER_REFUSAL: u32 = 10_000;

/// The destination and source address of a datagram. For `None`, the socket's own are used.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Path {
    pub remote: Option<Peer>,
    local: Option<LocalAddress>,
}

impl Path {
    /// The path for a reply to the `nth` datagram: to its sender, from the address that it was sent
    /// to.
    #[inline]
    pub fn reply_to(inbox: &Inbox, nth: usize) -> Self {
        Self { remote: Some(*inbox.peer(nth)), local: inbox.local(nth) }
    }
}

pub type Datagram<'a> = (Path, &'a [u8]);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct SendReport {
    pub datagrams: usize,
    /// How many of them the kernel refused.
    pub unsent: usize,
    /// Whether any failed for a lasting reason, such as a closed port or no route.
    pub unreachable: bool,
}

/// A set of a batch's datagrams, one bit each.
type DatagramSet = u64;

/// The indexes of the datagrams in `group`, lowest first.
fn members(mut group: DatagramSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let nth = (group != 0).then(|| group.trailing_zeros() as usize)?;
        group &= group - 1;
        Some(nth)
    })
}

/// Datagrams that are worth another attempt.
#[derive(Default)]
struct Retryable {
    /// These may have been refused only because they were sent as segments.
    unsegmentable: DatagramSet,
    /// These found the socket's send buffer full.
    full: DatagramSet,
}

/// Sends a batch of datagrams with as few system calls as it can, and without copying them.
#[derive(Default)]
pub struct BatchSender {
    outbox: Outbox,
    /// Whether the kernel knows `UDP_SEGMENT`. An older one would send the segments as one datagram.
    kernel_has_gso: Option<bool>,
    /// How many more batches to send without segmentation.
    unsegmented_batches: u32,
}

impl BatchSender {
    /// Sends `datagram(0)` to `datagram(count - 1)`, at most a batch. Empty datagrams are skipped.
    pub fn send<'a>(
        &mut self,
        socket: &UdpSocket,
        spares: Option<&Spares>,
        count: usize,
        datagram: &impl Fn(usize) -> Datagram<'a>,
    ) -> SendReport {
        let all = (0..count)
            .filter(|nth| !datagram(*nth).1.is_empty())
            .fold(0, |all: DatagramSet, nth| all | 1 << nth);
        let mut report = SendReport { datagrams: all.count_ones() as usize, ..Default::default() };
        let can_segment = || setsockopt(socket, sockopt::UdpGsoSegment, &0).is_ok();
        let segment = report.datagrams > 1
            && self.unsegmented_batches == 0
            && *self.kernel_has_gso.get_or_insert_with(can_segment);
        self.unsegmented_batches = self.unsegmented_batches.saturating_sub(1);
        let Retryable { mut full, unsegmentable } =
            self.attempt(socket, datagram, all, segment, &mut report);
        if unsegmentable != 0 {
            let unsent_before = report.unsent;
            full |= self.attempt(socket, datagram, unsegmentable, false, &mut report).full;
            if report.unsent - unsent_before < unsegmentable.count_ones() as usize {
                self.unsegmented_batches = BATCHES_AFTER_REFUSAL;
            }
        }
        let mut spares = spares.into_iter().flat_map(|spares| spares.of(socket));
        while full != 0
            && let Some(spare) = spares.next()
        {
            full = self.attempt(spare, datagram, full, false, &mut report).full;
        }
        report.unsent += full.count_ones() as usize;
        report
    }

    /// Sends the `chosen` datagrams once, and adds those that failed for good to `report`.
    fn attempt<'a>(
        &mut self,
        socket: &UdpSocket,
        datagram: &impl Fn(usize) -> Datagram<'a>,
        chosen: DatagramSet,
        segment: bool,
        report: &mut SendReport,
    ) -> Retryable {
        let mut groups = [0; BATCH];
        let count = group_datagrams(datagram, chosen, segment, &mut groups);
        let mut sends = self.outbox.begin();
        for &group in &groups[..count] {
            let path = datagram(group.trailing_zeros() as usize).0;
            let datagrams = members(group).map(|nth| datagram(nth).1);
            sends.push(path.remote.as_ref(), path.local, datagrams);
        }
        let mut retryable = Retryable::default();
        sends.finish(socket, |send, error| match error.raw_os_error().unwrap_or(0) {
            libc::EIO | libc::EINVAL | libc::EMSGSIZE | libc::ENOPROTOOPT
                if groups[send].count_ones() > 1 =>
            {
                retryable.unsegmentable |= groups[send]
            }
            libc::EAGAIN => retryable.full |= groups[send],
            code => {
                report.unsent += groups[send].count_ones() as usize;
                report.unreachable |= !matches!(code, libc::ENOBUFS | libc::EINTR);
            }
        });
        retryable
    }
}

/// Sorts the `chosen` datagrams into groups that can each go as one send, and returns the number of
/// groups.
fn group_datagrams<'a>(
    datagram: &impl Fn(usize) -> Datagram<'a>,
    chosen: DatagramSet,
    segment: bool,
    groups: &mut [DatagramSet; BATCH],
) -> usize {
    /// The size of the hash table: twice the batch, so that linear probing soon finds a free slot.
    const SLOTS: usize = 2 * BATCH;
    const FREE: u8 = u8::MAX;
    // Maps a hash of the port and the length to an index into `groups`.
    let mut slots = [FREE; SLOTS];
    let mut count = 0;
    for nth in members(chosen) {
        let (path, bytes) = datagram(nth);
        let length = bytes.len();
        let joins = |group: DatagramSet| {
            let (other_path, other) = datagram(group.trailing_zeros() as usize);
            segment && length <= MAX_SEGMENT_BYTES && other.len() == length && other_path == path
        };
        let port = path.remote.map_or(0, |peer| peer.port());
        let mut slot = (usize::from(port) + length * 31) % SLOTS;
        while slots[slot] != FREE && !joins(groups[usize::from(slots[slot])]) {
            slot = (slot + 1) % SLOTS;
        }
        if slots[slot] == FREE {
            slots[slot] = count as u8;
            count += 1;
        }
        groups[usize::from(slots[slot])] |= 1 << nth;
    }
    count
}

/// A queue that copies datagrams, and sends them in batches when it is flushed.
#[derive(Default)]
pub struct SendQueue {
    bytes: Vec<u8>,
    datagrams: Vec<(Path, std::ops::Range<usize>)>,
    sender: BatchSender,
}

impl SendQueue {
    pub fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }

    pub fn push(&mut self, path: Path, datagram: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(datagram);
        self.datagrams.push((path, start..self.bytes.len()));
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.datagrams.clear();
    }

    pub fn flush(&mut self, socket: &UdpSocket, spares: Option<&Spares>) -> SendReport {
        let mut total = SendReport { datagrams: self.datagrams.len(), ..SendReport::default() };
        for batch in self.datagrams.chunks(BATCH) {
            let datagram = |nth: usize| (batch[nth].0, &self.bytes[batch[nth].1.clone()]);
            let report = self.sender.send(socket, spares, batch.len(), &datagram);
            total.unsent += report.unsent;
            total.unreachable |= report.unreachable;
        }
        self.clear();
        total
    }
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;
    use std::time::Duration;

    use super::*;
    use crate::udp::socket_for;

    #[test]
    fn coalesced_datagrams_of_any_size_come_out_whole_and_in_order() {
        let address = SocketAddr::from(([0; 4], 0));
        let server = socket_for(address).unwrap();
        server.bind(&address.into()).unwrap();
        let server = UdpSocket::from(server);
        let client = UdpSocket::bind("127.0.0.1:0").unwrap();
        client.connect(("127.0.0.7", server.local_addr().unwrap().port())).unwrap();
        // The bytes of each send, and of its segments.
        let sends =
            [(60 * 50, 50), (0, 0), (64, 1), (65_000, 1300), (65_507, 0), (2001, 1000), (7, 7)];
        let mut expected = Vec::new();
        for (length, segment) in sends {
            let bytes = Vec::from_iter((0..length).map(|nth: usize| (nth % 251) as u8));
            setsockopt(&client, sockopt::UdpGsoSegment, &(segment as i32)).unwrap();
            client.send(&bytes).unwrap();
            match segment {
                0 => expected.push(bytes),
                _ => expected.extend(bytes.chunks(segment).map(<[u8]>::to_vec)),
            }
        }

        let mut inbox = Inbox::default();
        let mut received = Vec::new();
        let mut batches = 0;
        server.set_nonblocking(false).unwrap();
        server.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        // A blocking socket waits for as many messages as are asked of it.
        inbox.receive(&server, sends.len()).unwrap();
        while inbox.count() > 0 {
            for nth in 0..inbox.count() {
                assert!(
                    inbox.local(nth).is_some()
                        && Path::reply_to(&inbox, nth) == Path::reply_to(&inbox, 0)
                );
                received.push(inbox.packet(nth).to_vec());
            }
            batches += 1;
            inbox.next_batch();
        }
        assert!(received == expected);
        assert_eq!(batches, expected.len().div_ceil(BATCH));
    }

    #[test]
    fn equal_replies_to_one_peer_go_together_and_arrive_apart_even_if_segments_are_refused() {
        for refused in [false, true] {
            let [server, clients @ ..] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
            let mut inbox = Inbox::default();
            let mut queue = SendQueue::default();
            for (nth, length) in [20, 20, 30, 20, 20, 0, 30, 20].into_iter().enumerate() {
                clients[nth % 2].send_to(&[0], server.local_addr().unwrap()).unwrap();
                inbox.receive(&server, 1).unwrap();
                queue.push(Path::reply_to(&inbox, 0), &vec![nth as u8; length]);
            }
            let queued = &queue.datagrams;
            let batch = |nth: usize| (queued[nth].0, &queue.bytes[queued[nth].1.clone()]);
            let mut groups = [0; BATCH];
            let count = group_datagrams(&batch, 0b1101_1111, true, &mut groups);
            assert_eq!(groups[..count], [0b0001_0001, 0b1000_1010, 0b0100_0100]);

            if refused {
                enumd_sys::spoil_segmentation(&server);
            }
            let mut sender = BatchSender::default();
            assert_eq!(
                sender.send(&server, None, 8, &batch),
                SendReport { datagrams: 7, ..SendReport::default() }
            );
            assert_eq!(sender.unsegmented_batches > 0, refused && sender.kernel_has_gso.unwrap());
            let expected =
                [&[(0, 20), (2, 30), (4, 20), (6, 30)][..], &[(1, 20), (3, 20), (7, 20)]];
            for (client, expected) in clients.iter().zip(expected) {
                client.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
                let mut reply = [0; 512];
                let mut receive = || client.recv(&mut reply).map(|length| (reply[0], length));
                let mut got: Vec<_> = expected.iter().map(|_| receive().unwrap()).collect();
                got.sort_unstable();
                assert_eq!(got, expected);
            }
        }
    }
}
