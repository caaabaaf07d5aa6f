//! Opens and closes this card's listeners as the connection table says.

mod tcp;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use enumd_config::ConnectionName;
use enumd_config::tables::Connection;
use enumd_net::ConnectionLimiter;
use enumd_net::tcp::explain_bind;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinHandle;

use crate::lane::{Attach, Detach, Lane, LaneSocket, Responder};

/// A closing connection refuses queries this long, so that clients move on before its port goes dark.
const CLOSING: Duration = Duration::from_millis(400);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum ConnectionState {
    Open,
    Closing,
    Closed,
    /// It should be open, and its address cannot be bound.
    Failed(String),
}

/// An address, and whether an IPv6 wildcard leaves IPv4 to another connection.
type Binding = (SocketAddr, bool);

struct Listener {
    sockets: Vec<Arc<LaneSocket>>,
    tcp: JoinHandle<()>,
    closing: Arc<AtomicBool>,
    closing_since: Option<Instant>,
}

pub(crate) struct Listeners {
    responder: Arc<Responder>,
    tcp_limiter: Arc<ConnectionLimiter>,
    lanes: Vec<Lane>,
    /// Nothing, once the card is stopping.
    listeners: Mutex<Option<BTreeMap<Binding, Listener>>>,
    dropped_on_closed: AtomicU64,
}

/// Whether both protocols could listen on `address` now.
pub(crate) fn probe(address: SocketAddr) -> io::Result<()> {
    let udp = enumd_net::udp::socket_for(address)?;
    match address {
        // Tied to no real device, it cannot swallow a query that would have been refused.
        SocketAddr::V4(_) => _ = udp.bind_device_by_index_v4(NonZero::new(i32::MAX as u32)),
        SocketAddr::V6(_) => udp.set_only_v6(true)?,
    }
    enumd_net::tcp::listen(address, true)?;
    udp.bind(&enumd_net::with_interface(address).into())
}

impl Listeners {
    pub(crate) fn new(responder: Arc<Responder>, lanes: Vec<Lane>) -> Self {
        let tcp_limiter = ConnectionLimiter::new(tcp::MAX_CONNECTIONS);
        let listeners = Mutex::new(Some(BTreeMap::new()));
        Self { responder, tcp_limiter, lanes, listeners, dropped_on_closed: AtomicU64::new(0) }
    }

    /// Moves the listeners a step towards `wanted`, and gives each connection's state.
    pub(crate) async fn reconcile(
        &self,
        wanted: &[(&ConnectionName, &Connection)],
    ) -> Vec<(ConnectionName, ConnectionState)> {
        let open = || wanted.iter().filter(|(_, it)| it.open).map(|(_, it)| it.address);
        let binding = |address: SocketAddr| {
            let dual = address.is_ipv6() && address.ip().is_unspecified();
            (address, dual && open().any(|other| other.is_ipv4() && other.port() == address.port()))
        };
        let mut listeners = self.listeners.lock().await;
        let Some(listeners) = &mut *listeners else { return Vec::new() };
        for (key, listener) in listeners.iter_mut() {
            let closing = !open().any(|address| binding(address) == *key);
            listener.closing.store(closing, Relaxed);
            listener.closing_since =
                closing.then(|| listener.closing_since.unwrap_or_else(Instant::now));
        }
        let over = |_: &Binding, listener: &mut Listener| {
            listener.closing_since.is_some_and(|since| since.elapsed() >= CLOSING)
        };
        let ended: Vec<_> = listeners.extract_if(.., over).collect();
        join_all(ended.into_iter().map(|(_, listener)| self.close(listener))).await;

        let mut state_of = |connection: &Connection| {
            let key = binding(connection.address);
            match (connection.open, listeners.contains_key(&key)) {
                // The sockets stay, and serve again as soon as the address is back.
                (true, true) if !enumd_net::is_local(key.0) => ConnectionState::Failed(format!(
                    "this host no longer has the address {}",
                    key.0.ip()
                )),
                (true, true) => ConnectionState::Open,
                (false, true) => ConnectionState::Closing,
                (false, false) => ConnectionState::Closed,
                (true, false) => match self.open(key) {
                    Ok(listener) => {
                        listeners.insert(key, listener);
                        ConnectionState::Open
                    }
                    Err(error) => ConnectionState::Failed(explain_bind(key.0, &error)),
                },
            }
        };
        wanted.iter().map(|(name, connection)| ((*name).clone(), state_of(connection))).collect()
    }

    fn open(&self, (address, only_v6): Binding) -> io::Result<Listener> {
        let closing = Arc::default();
        let tcp = tokio::net::TcpListener::from_std(enumd_net::tcp::listen(address, only_v6)?)?;
        let sockets = LaneSocket::bind_all(address, only_v6, self.lanes.len(), &closing)?;
        for (lane, socket) in self.lanes.iter().zip(&sockets) {
            lane.tell(Attach(socket.clone()));
        }
        let (responder, limiter) = (self.responder.clone(), self.tcp_limiter.clone());
        let tcp = tokio::spawn(tcp::serve(tcp, responder, limiter, closing.clone()));
        Ok(Listener { sockets, tcp, closing, closing_since: None })
    }

    async fn close(&self, listener: Listener) {
        listener.tcp.abort();
        let drained = self.lanes.iter().zip(&listener.sockets).map(|(lane, socket)| {
            let (done, drained) = oneshot::channel();
            lane.tell(Detach(socket.clone(), done));
            drained
        });
        join_all(drained).await;
        self.dropped_on_closed.fetch_add(listener.dropped(), Relaxed);
        listener.tcp.await.ok();
    }

    /// Sends the replies that are owed, and closes everything for good.
    pub(crate) async fn stop(&self) {
        let listeners = self.listeners.lock().await.take().unwrap_or_default();
        join_all(listeners.into_values().map(|listener| self.close(listener))).await;
    }

    /// Ends when every lane has shown that it runs.
    pub(crate) async fn ping_lanes(&self) {
        join_all(self.lanes.iter().map(Lane::ping)).await;
    }

    /// Datagrams that the kernel dropped because a lane did not read in time.
    pub(crate) async fn dropped(&self) -> u64 {
        let listeners = self.listeners.lock().await;
        self.dropped_on_closed.load(Relaxed)
            + listeners.iter().flat_map(BTreeMap::values).map(Listener::dropped).sum::<u64>()
    }
}

impl Listener {
    fn dropped(&self) -> u64 {
        self.sockets.iter().map(|socket| enumd_sys::dropped(&socket.udp)).sum()
    }
}
