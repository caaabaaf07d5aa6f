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

/// A slow link passes this much after each delay, so it is narrow as well.
const PIECE: usize = 16 * 1024;

/// A black hole passes this much at once: a TLS handshake, and any heartbeat.
const SMALL: usize = 4096;

/// Bytes held back for this long end their connection, which bounds the threads of a long cut.
const HOLD_LIMIT: Duration = Duration::from_secs(10);

/// What happens to traffic from one card to another. The other direction has its own setting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Link {
    #[default]
    Open,
    /// Every 16 KiB or less wait this long.
    Slow(Duration),
    /// Nothing arrives, neither calls nor replies, and nobody is told.
    Cut,
    /// As behind a firewall: the card's own calls hang, but its replies to the other's arrive.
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
    /// Passes connections to `front` on to `card`.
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
    fn connect(&self, caller: &TcpStream, card: SocketAddr) -> io::Result<()> {
        let source = caller.peer_addr()?.ip();
        self.admit((source, card.ip()), true, 0)?;
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&SocketAddr::new(source, 0).into())?;
        socket.connect(&card.into())?;
        let callee = TcpStream::from(socket);
        caller.set_nodelay(true)?;
        callee.set_nodelay(true)?;
        let carry = |from: &TcpStream, to: &TcpStream, way, is_call| {
            _ = self.pump(from, to, way, is_call);
            _ = to.shutdown(Shutdown::Both);
        };
        thread::scope(|scope| {
            scope.spawn(|| carry(&callee, caller, (card.ip(), source), false));
            carry(caller, &callee, (source, card.ip()), true);
        });
        Ok(())
    }

    fn pump(
        &self,
        mut from: &TcpStream,
        mut to: &TcpStream,
        way: (IpAddr, IpAddr),
        is_call: bool,
    ) -> io::Result<()> {
        let mut piece = [0; PIECE];
        loop {
            // The end of a stream, too, has to cross the link.
            let length = from.read(&mut piece).unwrap_or(0);
            self.admit(way, is_call, length)?;
            if length == 0 {
                return Ok(());
            }
            to.write_all(&piece[..length])?;
        }
    }

    /// Returns when the link lets a piece through.
    fn admit(&self, way: (IpAddr, IpAddr), is_call: bool, length: usize) -> io::Result<()> {
        let deadline = Instant::now() + HOLD_LIMIT;
        let mut settings = self.settings.lock();
        loop {
            match settings.get(&way).copied().unwrap_or_default() {
                Link::Open => return Ok(()),
                Link::Barred if !is_call => return Ok(()),
                Link::BlackHole if length <= SMALL => return Ok(()),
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
        let (short, long) = (Duration::from_millis(100), Duration::from_secs(30));
        let subnet = Subnet::claim().unwrap();
        let (one, two) = (IpAddr::from(subnet.host(1)), IpAddr::from(subnet.host(2)));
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
