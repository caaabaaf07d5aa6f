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
pub(crate) use enumd_replication::ConnectionState;
use futures_util::future::join_all;
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinHandle;

use crate::dns::Dns;
use crate::lane::{Attach, Detach, Lane, LaneSocket, Responder};

/// A closing connection refuses queries this long, so that clients move on before its port closes.
const CLOSING_TIME: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Binding {
    address: SocketAddr,
    /// Set for an IPv6 wildcard that leaves IPv4 to another connection on the same port.
    only_v6: bool,
}

struct OpenListener {
    sockets: Vec<Arc<LaneSocket>>,
    tcp: JoinHandle<()>,
    closing: Arc<AtomicBool>,
    closing_since: Option<Instant>,
}

pub(crate) struct Listeners {
    responder: Arc<Responder>,
    tcp_limiter: Arc<ConnectionLimiter>,
    lanes: Vec<Lane<Dns>>,
    /// `None` once the card is stopping.
    listeners: Mutex<Option<BTreeMap<Binding, OpenListener>>>,
    /// The kernel's drops on sockets that have since been closed.
    dropped_on_closed: AtomicU64,
}

/// Checks that both UDP and TCP could listen on `address` now.
pub(crate) fn try_binding(address: SocketAddr) -> io::Result<()> {
    let udp = enumd_net::udp::socket_for(address)?;
    match address {
        SocketAddr::V4(_) => {
            // Bound to a device that does not exist, the socket cannot swallow a query. So the client
            // still learns at once that the port is closed.
            udp.bind_device_by_index_v4(NonZero::new(i32::MAX as u32)).ok();
        }
        SocketAddr::V6(_) => udp.set_only_v6(true)?,
    }
    enumd_net::tcp::listen(address, true)?;
    udp.bind(&enumd_net::with_interface(address).into())
}

impl Listeners {
    pub(crate) fn new(responder: Arc<Responder>, lanes: Vec<Lane<Dns>>) -> Self {
        let tcp_limiter = ConnectionLimiter::new(tcp::MAX_CONNECTIONS);
        let listeners = Mutex::new(Some(BTreeMap::new()));
        Self { responder, tcp_limiter, lanes, listeners, dropped_on_closed: AtomicU64::new(0) }
    }

    /// Opens and closes listeners to match `wanted`, and returns each connection's state. Closing takes two
    /// calls, [`CLOSING_TIME`] apart.
    pub(crate) async fn reconcile(
        &self,
        wanted: &[(&ConnectionName, &Connection)],
    ) -> Vec<(ConnectionName, ConnectionState)> {
        let open_addresses = || {
            wanted
                .iter()
                .filter_map(|(_, connection)| connection.open.then_some(connection.address))
        };
        let binding_of = |address: SocketAddr| {
            let is_v6_wildcard = address.is_ipv6() && address.ip().is_unspecified();
            let has_v4_twin =
                open_addresses().any(|other| other.is_ipv4() && other.port() == address.port());
            Binding { address, only_v6: is_v6_wildcard && has_v4_twin }
        };
        let mut listeners = self.listeners.lock().await;
        let Some(listeners) = &mut *listeners else { return Vec::new() };
        for (binding, listener) in listeners.iter_mut() {
            let closing = !open_addresses().any(|address| binding_of(address) == *binding);
            listener.closing.store(closing, Relaxed);
            listener.closing_since =
                closing.then(|| listener.closing_since.unwrap_or_else(Instant::now));
        }
        let is_due_to_close = |_: &Binding, listener: &mut OpenListener| {
            listener.closing_since.is_some_and(|since| since.elapsed() >= CLOSING_TIME)
        };
        let ended: Vec<_> = listeners.extract_if(.., is_due_to_close).collect();
        join_all(ended.into_iter().map(|(_, listener)| self.close(listener))).await;

        let mut state_of = |connection: &Connection| {
            let binding = binding_of(connection.address);
            match (connection.open, listeners.contains_key(&binding)) {
                // The sockets stay, and serve again as soon as the address is back.
                (true, true) if !enumd_net::is_local(binding.address) => ConnectionState::Failed(
                    format!("this host no longer has the address {}", binding.address.ip()),
                ),
                (true, true) => ConnectionState::Open,
                (false, true) => ConnectionState::Closing,
                (false, false) => ConnectionState::Closed,
                (true, false) => match self.open(binding) {
                    Ok(listener) => {
                        listeners.insert(binding, listener);
                        ConnectionState::Open
                    }
                    Err(error) => ConnectionState::Failed(explain_bind(binding.address, &error)),
                },
            }
        };
        wanted.iter().map(|(name, connection)| ((*name).clone(), state_of(connection))).collect()
    }

    fn open(&self, Binding { address, only_v6 }: Binding) -> io::Result<OpenListener> {
        let closing = Arc::default();
        let tcp = tokio::net::TcpListener::from_std(enumd_net::tcp::listen(address, only_v6)?)?;
        let sockets = LaneSocket::bind_all(address, only_v6, self.lanes.len(), &closing)?;
        for (lane, socket) in self.lanes.iter().zip(&sockets) {
            lane.tell(Attach(socket.clone()));
        }
        let limiter = self.tcp_limiter.clone();
        let tcp = tokio::spawn(tcp::serve(tcp, self.responder.clone(), limiter, closing.clone()));
        Ok(OpenListener { sockets, tcp, closing, closing_since: None })
    }

    async fn close(&self, listener: OpenListener) {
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

    /// Answers the queries that are waiting, and closes every listener for good.
    pub(crate) async fn stop(&self) {
        let listeners = self.listeners.lock().await.take().unwrap_or_default();
        join_all(listeners.into_values().map(|listener| self.close(listener))).await;
    }

    /// Returns once every lane has shown that it runs.
    pub(crate) async fn ping_lanes(&self) {
        join_all(self.lanes.iter().map(Lane::ping)).await;
    }

    /// Datagrams that the kernel dropped because a lane did not read in time.
    pub(crate) async fn dropped(&self) -> u64 {
        let listeners = self.listeners.lock().await;
        let dropped_on_open = match &*listeners {
            Some(listeners) => listeners.values().map(OpenListener::dropped).sum(),
            None => 0,
        };
        self.dropped_on_closed.load(Relaxed) + dropped_on_open
    }
}

impl OpenListener {
    fn dropped(&self) -> u64 {
        self.sockets.iter().map(|socket| enumd_sys::receive_buffer_drops(&socket.udp)).sum()
    }
}
