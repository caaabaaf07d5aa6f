//! TCP relays in front of the cards' peer ports, which can cut or slow each direction of a link.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use socket2::{Domain, SockRef, Socket, Type};

/// A slow link passes this many bytes after each delay, which also limits its bandwidth.
const CHUNK_BYTES: usize = 16 * 1024;

/// The largest read that a black hole passes: enough for a TLS handshake, and for any heartbeat.
const MAX_BLACK_HOLE_BYTES: usize = 4096;

/// A connection is closed once its bytes have been held for this long, which bounds the threads
/// during a long cut.
const HOLD_LIMIT: Duration = Duration::from_secs(10);

/// What happens to traffic from one card to another. The other direction has its own setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Link {
    #[default]
    Open,
    /// Each chunk of up to 16 KiB is delayed by this long.
    Slow(Duration),
    /// Nothing arrives, neither requests nor replies, and the sender gets no error.
    Cut,
    /// As behind a firewall: connections that the card opens hang, but its replies on the other's
    /// connections arrive.
    Barred,
    /// As with a wrong MTU: small messages arrive, and a large one hangs its connection.
    BlackHole,
}

#[derive(Default)]
struct Links {
    settings: Mutex<HashMap<(IpAddr, IpAddr), Link>>,
    changed: Condvar,
    closed: AtomicBool,
}

#[derive(Default)]
pub(super) struct Relays {
    links: Arc<Links>,
    listeners: Vec<TcpListener>,
}

impl Relays {
    /// Listens at `front`, and forwards each connection to `card`.
    pub(super) fn open(&mut self, front: SocketAddr, card: SocketAddr) -> io::Result<()> {
        let listener = TcpListener::bind(front)?;
        self.listeners.push(listener.try_clone()?);
        let links = self.links.clone();
        thread::spawn(move || {
            while !links.closed.load(Ordering::Relaxed) {
                if let Ok((caller, _)) = listener.accept() {
                    let links = links.clone();
                    thread::spawn(move || links.connect(&caller, card));
                }
            }
        });
        Ok(())
    }

    pub(super) fn set(&self, from: IpAddr, to: IpAddr, link: Link) {
        self.links.settings.lock().insert((from, to), link);
        self.links.changed.notify_all();
    }

    pub(super) fn heal(&self) {
        self.links.settings.lock().clear();
        self.links.changed.notify_all();
    }
}

impl Drop for Relays {
    fn drop(&mut self) {
        self.links.closed.store(true, Ordering::Relaxed);
        self.heal();
        for listener in &self.listeners {
            // This wakes the thread that waits in `accept`.
            _ = SockRef::from(listener).shutdown(Shutdown::Both);
        }
    }
}

impl Links {
    /// Relays one connection until it ends. The card sees the caller's own source address.
    fn connect(&self, caller: &TcpStream, card: SocketAddr) -> io::Result<()> {
        let source = caller.peer_addr()?.ip();
        self.wait_for_link((source, card.ip()), true, 0)?;
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&SocketAddr::new(source, 0).into())?;
        socket.connect(&card.into())?;
        let callee = TcpStream::from(socket);
        caller.set_nodelay(true)?;
        callee.set_nodelay(true)?;
        let forward = |from: &TcpStream, to: &TcpStream, direction, from_caller| {
            _ = self.pump(from, to, direction, from_caller);
            _ = to.shutdown(Shutdown::Both);
        };
        thread::scope(|scope| {
            scope.spawn(|| forward(&callee, caller, (card.ip(), source), false));
            forward(caller, &callee, (source, card.ip()), true);
        });
        Ok(())
    }

    /// Copies one direction of a connection. `direction` is its source and destination, and `from_caller`
    /// says whether the source opened the connection.
    fn pump(
        &self,
        mut from: &TcpStream,
        mut to: &TcpStream,
        direction: (IpAddr, IpAddr),
        from_caller: bool,
    ) -> io::Result<()> {
        let mut chunk = [0; CHUNK_BYTES];
        loop {
            // The end of the stream must also wait for the link.
            let length = from.read(&mut chunk).unwrap_or(0);
            self.wait_for_link(direction, from_caller, length)?;
            if length == 0 {
                return Ok(());
            }
            to.write_all(&chunk[..length])?;
        }
    }

    /// Blocks until the link lets `length` bytes through.
    fn wait_for_link(
        &self,
        direction: (IpAddr, IpAddr),
        from_caller: bool,
        length: usize,
    ) -> io::Result<()> {
        let deadline = Instant::now() + HOLD_LIMIT;
        let mut settings = self.settings.lock();
        loop {
            match settings.get(&direction).copied().unwrap_or_default() {
                Link::Open => return Ok(()),
                Link::Barred if !from_caller => return Ok(()),
                Link::BlackHole if length <= MAX_BLACK_HOLE_BYTES => return Ok(()),
                Link::Slow(delay) => {
                    drop(settings);
                    thread::sleep(delay);
                    return Ok(());
                }
                Link::Cut | Link::Barred | Link::BlackHole => {
                    if self.changed.wait_until(&mut settings, deadline).timed_out() {
                        return Err(io::ErrorKind::TimedOut.into());
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::subnet::Subnet;
    use super::*;

    fn arrives(mut stream: &TcpStream, limit: Duration) -> bool {
        stream.set_read_timeout(Some(limit)).unwrap();
        stream.read_exact(&mut [0]).is_ok()
    }

    #[test]
    fn each_direction_is_cut_and_healed_by_itself() {
        let short = Duration::from_millis(100);
        let long = Duration::from_secs(30);
        let subnet = Subnet::claim().unwrap();
        let one = IpAddr::from(subnet.host(1));
        let two = IpAddr::from(subnet.host(2));
        let card = TcpListener::bind((two, 7053)).unwrap();
        let mut relays = Relays::default();
        relays.open((two, 7054).into(), (two, 7053).into()).unwrap();
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::new(one, 0).into()).unwrap();
        socket.connect(&SocketAddr::new(two, 7054).into()).unwrap();
        let mut caller = TcpStream::from(socket);
        let (mut callee, source) = card.accept().unwrap();
        assert_eq!(source.ip(), one);

        for (from, to, link, call_arrives, reply_arrives) in [
            (one, two, Link::Cut, false, true),
            (two, one, Link::Cut, true, false),
            (one, two, Link::Barred, false, true),
            (two, one, Link::Barred, true, true),
        ] {
            relays.set(from, to, link);
            caller.write_all(b"?").unwrap();
            callee.write_all(b"!").unwrap();
            let ends = [(&callee, call_arrives), (&caller, reply_arrives)];
            for (end, expected) in ends {
                assert_eq!(arrives(end, if expected { long } else { short }), expected, "{link:?}");
            }
            relays.heal();
            assert!(ends.iter().all(|(end, arrived)| *arrived || arrives(end, long)));
        }
    }
}
