//! TCP in memory. Bytes arrive in order or not at all: a lost packet is sent again after a growing
//! pause, and holds up those behind it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use enumd_chaos::history::Card;
use enumd_config::Address;
use enumd_net::tls::ClusterKey;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use rand::RngExt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::mpsc;
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use crate::environment::simulator::draw;
use crate::peers::{Connection, Opening, Transport};

/// Linux's first pause before it sends a packet again. Each later one is twice as long.
const RETRANSMIT_AFTER: Duration = Duration::from_millis(200);

/// The way from one card's host to another's.
#[derive(Clone, Debug)]
pub(super) struct Path {
    pub delay_ms: Range<u64>,
    /// The share of packets that is lost. At 1 the path is cut.
    pub loss: f64,
}

impl Path {
    pub(super) const LAN: Self = Self { delay_ms: 0..3, loss: 0.0 };
    pub(super) const CUT: Self = Self { loss: 1.0, ..Self::LAN };
}

#[derive(Default)]
struct Wiring {
    /// Those that are not listed are [`Path::LAN`].
    paths: BTreeMap<(Card, Card), Path>,
    /// Whose host has each address, and the process that listens there, if it is still alive.
    addresses: BTreeMap<Address, (Card, mpsc::UnboundedSender<(SocketAddr, Socket)>)>,
    unpowered: BTreeSet<Card>,
    pipes: Vec<Weak<Mutex<Pipe>>>,
}

#[derive(Clone, Default)]
pub(super) struct Network(Arc<Mutex<Wiring>>);

impl Network {
    pub(super) fn listen(&self, card: Card, address: &Address) -> Box<dyn Transport> {
        let (sender, callers) = mpsc::unbounded_channel();
        let mut wiring = self.0.lock();
        wiring.unpowered.remove(&card);
        wiring.addresses.insert(address.clone(), (card, sender));
        Box::new(Port {
            network: self.clone(),
            card,
            address: address.as_str().parse().unwrap(),
            key: ClusterKey::new(&"k".repeat(32)).unwrap(),
            callers: callers.into(),
        })
    }

    /// Until the card listens again, its host sends nothing, not even a refusal.
    pub(super) fn power_off(&self, card: Card) {
        self.0.lock().unpowered.insert(card);
    }

    /// Sets the paths in one direction. One that is cut stays so until [`Self::heal`].
    pub(super) fn set_paths(&self, from: &[Card], to: &[Card], path: &Path) {
        let paths = &mut self.0.lock().paths;
        for ends in from.iter().flat_map(|from| to.iter().map(move |to| (*from, *to))) {
            if paths.get(&ends).is_none_or(|old| old.loss < 1.0) {
                paths.insert(ends, path.clone());
            }
        }
    }

    pub(super) fn heal(&self) {
        self.0.lock().paths.clear();
    }

    /// Resets every connection of `card`, as a firewall does that has lost its state.
    pub(super) fn reset_connections(&self, card: Card) {
        for pipe in self.0.lock().pipes.iter().filter_map(Weak::upgrade) {
            let mut pipe = pipe.lock();
            if pipe.from == card || pipe.to == card {
                pipe.packets.clear();
                pipe.push(Instant::now(), Vec::new());
            }
        }
    }

    fn path(&self, from: Card, to: Card) -> Path {
        self.0.lock().paths.get(&(from, to)).cloned().unwrap_or(Path::LAN)
    }

    fn delay(&self, from: Card, to: Card) -> Duration {
        let delay_ms = self.path(from, to).delay_ms;
        Duration::from_millis(draw(|random| random.random_range(delay_ms)))
    }

    fn loses_packet(&self, from: Card, to: Card) -> bool {
        let loss = self.path(from, to).loss;
        !self.is_powered(from) || !self.is_powered(to) || draw(|random| random.random_bool(loss))
    }

    pub(super) fn is_powered(&self, card: Card) -> bool {
        !self.0.lock().unpowered.contains(&card)
    }

    fn pipe(&self, from: Card, to: Card) -> Arc<Mutex<Pipe>> {
        let pipe = Arc::new(Mutex::new(Pipe { from, to, ..Pipe::default() }));
        let pipes = &mut self.0.lock().pipes;
        pipes.retain(|pipe| pipe.strong_count() > 0);
        pipes.push(Arc::downgrade(&pipe));
        pipe
    }
}

/// One direction of a connection.
#[derive(Default)]
struct Pipe {
    from: Card,
    to: Card,
    /// Each with the time at which it arrives. An empty one ends the stream.
    packets: VecDeque<(Instant, Vec<u8>)>,
    /// How often the first has been lost.
    losses: u32,
    reader: Option<Waker>,
}

impl Pipe {
    fn push(&mut self, arrives_at: Instant, bytes: Vec<u8>) {
        self.packets.push_back((arrives_at, bytes));
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }
}

struct Socket {
    network: Network,
    input: Arc<Mutex<Pipe>>,
    output: Arc<Mutex<Pipe>>,
    arrived: io::Cursor<Vec<u8>>,
    timer: Pin<Box<Sleep>>,
}

impl Socket {
    fn new(network: &Network, input: &Arc<Mutex<Pipe>>, output: &Arc<Mutex<Pipe>>) -> Self {
        Self {
            network: network.clone(),
            input: input.clone(),
            output: output.clone(),
            arrived: io::Cursor::default(),
            timer: Box::pin(sleep_until(Instant::now())),
        }
    }

    fn send(&self, pipe: &Mutex<Pipe>, bytes: &[u8]) {
        let mut pipe = pipe.lock();
        let arrives_at = Instant::now() + self.network.delay(pipe.from, pipe.to);
        pipe.push(arrives_at, bytes.to_vec());
    }

    fn poll_packet(&mut self, context: &mut Context<'_>) -> Poll<Vec<u8>> {
        let pipe = &mut *self.input.lock();
        pipe.reader = Some(context.waker().clone());
        while let Some((arrives_at, bytes)) = pipe.packets.front_mut() {
            if *arrives_at > Instant::now() {
                self.timer.as_mut().reset(*arrives_at);
                ready!(self.timer.as_mut().poll(context));
            } else if self.network.loses_packet(pipe.from, pipe.to) {
                *arrives_at = Instant::now() + RETRANSMIT_AFTER * (1 << pipe.losses.min(6));
                pipe.losses += 1;
            } else if bytes.is_empty() {
                return Poll::Ready(Vec::new());
            } else {
                pipe.losses = 0;
                return Poll::Ready(pipe.packets.pop_front().unwrap().1);
            }
        }
        Poll::Pending
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.arrived.position() == self.arrived.get_ref().len() as u64 {
            self.arrived = io::Cursor::new(ready!(self.poll_packet(context)));
        }
        Pin::new(&mut self.arrived).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let is_other_end_gone = Arc::strong_count(&self.output) == 1;
        if is_other_end_gone {
            self.send(&self.input, &[]);
        } else if !bytes.is_empty() {
            self.send(&self.output, bytes);
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let own = self.output.lock().from;
        if self.network.is_powered(own) {
            self.send(&self.output, &[]);
        }
    }
}

struct Port {
    network: Network,
    card: Card,
    address: SocketAddr,
    key: ClusterKey,
    callers: tokio::sync::Mutex<mpsc::UnboundedReceiver<(SocketAddr, Socket)>>,
}

impl Socket {
    fn into_connection(self) -> Connection {
        Connection { stream: Box::new(self), challenge: [0; 32] }
    }
}

impl Transport for Port {
    fn key(&self) -> &ClusterKey {
        &self.key
    }

    fn connect<'a>(&'a self, address: &'a Address) -> Opening<'a> {
        let Self { network, card: from, .. } = self;
        Box::pin(async move {
            loop {
                let host = network.0.lock().addresses.get(address).cloned();
                if let Some((to, listener)) = host
                    && !network.loses_packet(*from, to)
                    && !network.loses_packet(to, *from)
                {
                    sleep(network.delay(*from, to) + network.delay(to, *from)).await;
                    let (out, back) = (network.pipe(*from, to), network.pipe(to, *from));
                    return match listener.send((self.address, Socket::new(network, &out, &back))) {
                        Ok(()) => Ok(Socket::new(network, &back, &out).into_connection()),
                        Err(_) => Err(io::ErrorKind::ConnectionRefused.into()),
                    };
                }
                sleep(Duration::from_secs(1)).await;
            }
        })
    }

    fn accept(&self) -> BoxFuture<'_, (SocketAddr, Opening<'static>)> {
        Box::pin(async {
            let (caller, socket) = self.callers.lock().await.recv().await.unwrap();
            (caller, Box::pin(async { Ok(socket.into_connection()) }) as Opening)
        })
    }
}
