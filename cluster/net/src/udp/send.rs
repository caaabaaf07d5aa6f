//! Sending in batches. Datagrams of one size on one path go as one send, which
//! the kernel segments.

use std::net::UdpSocket;

use enumd_sys::{BATCH, Inbox, LocalAddress, Outbox, Peer};
use nix::sys::socket::{setsockopt, sockopt};

use super::spares::Spares;

/// A batch of these fits in one IP packet, and each fits any link.
const MAX_SEGMENT_BYTES: usize = 1000;
/// After a refusal, this many batches go unsegmented before it is tried again.
const BATCHES_AFTER_REFUSAL: u32 = 10_000;

/// The two ends of a datagram. What is `None` is left to the socket.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Path {
    pub remote: Option<Peer>,
    local: Option<LocalAddress>,
}

impl Path {
    /// The way back to the sender of a datagram, from the address that it asked.
    #[inline]
    pub fn back(inbox: &Inbox, nth: usize) -> Self {
        Self { remote: Some(*inbox.peer(nth)), local: inbox.local(nth) }
    }
}

pub type Datagram<'a> = (Path, &'a [u8]);

#[derive(Debug, Default, PartialEq, Eq)]
pub struct SendReport {
    pub datagrams: usize,
    /// Those that the kernel would not take.
    pub unsent: usize,
    /// Whether a cause was worse than a full buffer.
    pub unreachable: bool,
}

/// A set of a batch's datagrams, one bit each.
type Group = u64;

fn members(mut group: Group) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let nth = (group != 0).then(|| group.trailing_zeros() as usize)?;
        group &= group - 1;
        Some(nth)
    })
}

/// Datagrams that are worth another attempt.
#[derive(Default)]
struct Left {
    /// They may have been refused only for being segments.
    unsegmentable: Group,
    /// The socket's buffer had no room.
    full: Group,
}

#[derive(Default)]
pub struct BatchSender {
    outbox: Outbox,
    /// Whether the kernel knows `UDP_SEGMENT`. An older one would send the segments as one datagram.
    kernel_segments: Option<bool>,
    unsegmented_batches: u32,
}

impl BatchSender {
    /// Sends the first `count` datagrams, up to a batch. An empty one is passed over.
    pub fn send<'a>(
        &mut self,
        socket: &UdpSocket,
        spares: Option<&Spares>,
        count: usize,
        datagram: &impl Fn(usize) -> Datagram<'a>,
    ) -> SendReport {
        let all = (0..count)
            .filter(|nth| !datagram(*nth).1.is_empty())
            .fold(0, |all: Group, nth| all | 1 << nth);
        let mut report = SendReport { datagrams: all.count_ones() as usize, ..Default::default() };
        let can_segment = || setsockopt(socket, sockopt::UdpGsoSegment, &0).is_ok();
        let segment = report.datagrams > 1
            && self.unsegmented_batches == 0
            && *self.kernel_segments.get_or_insert_with(can_segment);
        self.unsegmented_batches = self.unsegmented_batches.saturating_sub(1);
        let Left { mut full, unsegmentable } =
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

    fn attempt<'a>(
        &mut self,
        socket: &UdpSocket,
        datagram: &impl Fn(usize) -> Datagram<'a>,
        chosen: Group,
        segment: bool,
        report: &mut SendReport,
    ) -> Left {
        let mut groups = [0; BATCH];
        let count = gather(datagram, chosen, segment, &mut groups);
        let mut sends = self.outbox.begin();
        for &group in &groups[..count] {
            let path = datagram(group.trailing_zeros() as usize).0;
            let datagrams = members(group).map(|nth| datagram(nth).1);
            sends.push(path.remote.as_ref(), path.local, datagrams);
        }
        let mut left = Left::default();
        sends.finish(socket, |send, error| match error.raw_os_error().unwrap_or(0) {
            libc::EIO | libc::EINVAL | libc::EMSGSIZE | libc::ENOPROTOOPT
                if groups[send].count_ones() > 1 =>
            {
                left.unsegmentable |= groups[send]
            }
            libc::EAGAIN => left.full |= groups[send],
            code => {
                report.unsent += groups[send].count_ones() as usize;
                report.unreachable |= !matches!(code, libc::ENOBUFS | libc::EINTR);
            }
        });
        left
    }
}

/// Sorts datagrams into groups that can each go as one send. Gives how many groups there are.
fn gather<'a>(
    datagram: &impl Fn(usize) -> Datagram<'a>,
    chosen: Group,
    segment: bool,
    groups: &mut [Group; BATCH],
) -> usize {
    /// Twice the batch, so that probing soon meets a free place.
    const PLACES: usize = 2 * BATCH;
    const FREE: u8 = u8::MAX;
    let (mut places, mut count) = ([FREE; PLACES], 0);
    for nth in members(chosen) {
        let (path, bytes) = datagram(nth);
        let length = bytes.len();
        let joins = |group: Group| {
            let (other_path, other) = datagram(group.trailing_zeros() as usize);
            segment && length <= MAX_SEGMENT_BYTES && other.len() == length && other_path == path
        };
        let port = path.remote.map_or(0, |peer| peer.port());
        let mut place = (usize::from(port) + length * 31) % PLACES;
        while places[place] != FREE && !joins(groups[usize::from(places[place])]) {
            place = (place + 1) % PLACES;
        }
        if places[place] == FREE {
            places[place] = count as u8;
            count += 1;
        }
        groups[usize::from(places[place])] |= 1 << nth;
    }
    count
}

/// Datagrams that were copied, to be sent later.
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
        let (server, client) = (UdpSocket::from(server), UdpSocket::bind("127.0.0.1:0").unwrap());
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

        let (mut inbox, mut received, mut batches) = (Inbox::default(), Vec::new(), 0);
        server.set_nonblocking(false).unwrap();
        server.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        // A blocking socket waits for as many messages as are asked of it.
        inbox.receive(&server, sends.len()).unwrap();
        while inbox.count() > 0 {
            for nth in 0..inbox.count() {
                assert!(
                    inbox.local(nth).is_some() && Path::back(&inbox, nth) == Path::back(&inbox, 0)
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
            let (mut inbox, mut queue) = (Inbox::default(), SendQueue::default());
            for (nth, length) in [20, 20, 30, 20, 20, 0, 30, 20].into_iter().enumerate() {
                clients[nth % 2].send_to(&[0], server.local_addr().unwrap()).unwrap();
                inbox.receive(&server, 1).unwrap();
                queue.push(Path::back(&inbox, 0), &vec![nth as u8; length]);
            }
            let queued = &queue.datagrams;
            let batch = |nth: usize| (queued[nth].0, &queue.bytes[queued[nth].1.clone()]);
            let mut groups = [0; BATCH];
            let count = gather(&batch, 0b1101_1111, true, &mut groups);
            assert_eq!(groups[..count], [0b0001_0001, 0b1000_1010, 0b0100_0100]);

            if refused {
                enumd_sys::spoil_segmentation(&server);
            }
            let mut sender = BatchSender::default();
            assert_eq!(
                sender.send(&server, None, 8, &batch),
                SendReport { datagrams: 7, ..SendReport::default() }
            );
            assert_eq!(sender.unsegmented_batches > 0, refused && sender.kernel_segments.unwrap());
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
