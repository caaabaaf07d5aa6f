//! A DNS proxy that gives failover to a switch that cannot link this library.

mod tcp;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use enumd_net::udp::{self, BUFFER_BYTES, Spares};
use ipnet::IpNet;
use socket2::SockRef;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::acl::SourceAcl;
use crate::counters::Counters;
use crate::engine::{self, ClientSocket, Handle};
use crate::error::StartError;

/// With port 0, the port that TCP is given may be in use for UDP. A few tries find one that is free
/// for both.
const PORT_TRIES: usize = 16;

/// A running UDP and TCP proxy in front of a list of cards.
///
/// Each query gets one reply: a card's, or SERVFAIL. Clones share the one proxy, which stops when
/// the last of them is dropped.
#[derive(Clone)]
pub struct Balancer {
    address: SocketAddr,
    engine: Arc<Handle>,
    /// Its sender is dropped when both UDP and TCP have ended.
    running: watch::Receiver<()>,
}

impl Balancer {
    /// Starts to serve on `listen`. It admits the networks in `allow`, or loopback if there are
    /// none, and other sources get no reply.
    pub async fn start(
        listen: SocketAddr,
        cards: &[SocketAddr],
        allow: &[IpNet],
    ) -> Result<Self, StartError> {
        if let Some(&card) = cards.iter().find(|&&card| would_loop(card, listen)) {
            return Err(StartError::Loop(card));
        }
        let (listener, socket) = bind(enumd_net::with_interface(listen))
            .await
            .map_err(|source| StartError::Listen { address: listen, source })?;
        if SockRef::from(&socket).recv_buffer_size()? < BUFFER_BYTES {
            tracing::warn!("bursts may be dropped: raise net.core.rmem_max to {BUFFER_BYTES}");
        }
        let address = socket.local_addr()?;
        let acl = SourceAcl(allow.to_vec());
        let clients = ClientSocket { socket, spares: Spares::default(), acl: acl.clone() };
        let engine = engine::start(cards, Some(clients))?;
        let (running_sender, running) = watch::channel(());
        let serving = tcp::serve(listener, acl, engine.0.clone());
        tokio::spawn(async move {
            serving.await;
            drop(running_sender);
        });
        Ok(Self { address, engine: Arc::new(engine), running })
    }

    /// As [`Resolver::follow_names`](crate::Resolver::follow_names).
    pub fn follow_names(&self, names: &[String]) {
        let listen = self.address;
        let is_usable = move |card| !would_loop(card, listen);
        engine::follow_names(self.engine.0.clone(), names.to_vec(), is_usable);
    }

    /// The address that it listens on, by UDP and by TCP.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// A snapshot of the counts since the start.
    pub fn counters(&self) -> Counters {
        self.engine.0.counters()
    }

    /// Stops accepting queries, and returns when all that were accepted have their replies.
    pub async fn shutdown(&self) {
        self.engine.0.stop();
        self.stopped().await;
    }

    /// Returns when the balancer has stopped, after [`Self::shutdown`] or a fault that it has
    /// logged.
    pub async fn stopped(&self) {
        // Nothing is ever sent, so this returns only once the sender is gone.
        let _ = self.running.clone().changed().await;
    }
}

/// Whether a query sent to `card` would obviously come back to the balancer at `listen`.
fn would_loop(card: SocketAddr, listen: SocketAddr) -> bool {
    let is_wildcard = listen.ip().is_unspecified() && (listen.is_ipv6() || card.is_ipv4());
    card == listen || card.port() == listen.port() && is_wildcard && card.ip().is_loopback()
}

/// Binds TCP and UDP to the same port.
async fn bind(address: SocketAddr) -> io::Result<(TcpListener, UdpSocket)> {
    let bind_both = async || {
        let listener = TcpListener::bind(address).await?;
        let socket = udp::socket_for(address)?;
        socket.bind(&listener.local_addr()?.into())?;
        // The spare sockets need this. Setting it after the bind keeps the bind from sharing the
        // port of a server that is already there.
        socket.set_reuse_port(true)?;
        Ok((listener, socket.into()))
    };
    let mut bound = bind_both().await;
    for _ in 1..PORT_TRIES {
        if bound.is_err() && address.port() == 0 {
            bound = bind_both().await;
        }
    }
    bound
}
