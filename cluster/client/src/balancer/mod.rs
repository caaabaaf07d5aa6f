//! A DNS proxy that gives failover to a switch that cannot link this library.

mod tcp;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use enumd_net::udp::{self, BUFFER_BYTES};
use ipnet::IpNet;
use socket2::SockRef;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::acl::Admission;
use crate::counters::Counters;
use crate::engine::{self, Clients, Handle};
use crate::error::StartError;

/// With port 0, the port that TCP is given may be taken on UDP. A few tries find one that is not.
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
        if let Some(&card) = cards.iter().find(|&&card| reaches(card, listen)) {
            return Err(StartError::Loop(card));
        }
        let (listener, socket) = bind(enumd_net::with_interface(listen))
            .await
            .map_err(|source| StartError::Listen { address: listen, source })?;
        if SockRef::from(&socket).recv_buffer_size()? < BUFFER_BYTES {
            tracing::warn!("bursts may be dropped: raise net.core.rmem_max to {BUFFER_BYTES}");
        }
        let address = socket.local_addr()?;
        let admission = Admission(allow.to_vec());
        let engine = engine::start(
            cards,
            Some(Clients { socket, spares: Default::default(), admission: admission.clone() }),
        )?;
        let (alive, running) = watch::channel(());
        let serving = tcp::serve(listener, admission, engine.0.clone());
        tokio::spawn(async move {
            serving.await;
            drop(alive);
        });
        Ok(Self { address, engine: Arc::new(engine), running })
    }

    /// As [`Resolver::follow_names`](crate::Resolver::follow_names).
    pub fn follow_names(&self, names: &[String]) {
        let listen = self.address;
        engine::follow_names(self.engine.0.clone(), names.to_vec(), move |it| !reaches(it, listen));
    }

    /// The address that it listens on, by UDP and by TCP.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    pub fn counters(&self) -> Counters {
        self.engine.0.counters()
    }

    /// Takes no more queries, and returns when those that it took have their replies.
    pub async fn shutdown(&self) {
        self.engine.0.stop();
        self.stopped().await;
    }

    /// Returns when it no longer serves, after [`Self::shutdown`] or a fault that it has logged.
    pub async fn stopped(&self) {
        // Nothing is ever sent, so this returns only once the sender is gone.
        let _ = self.running.clone().changed().await;
    }
}

/// Whether a query sent to `card` would plainly arrive at `listen`.
fn reaches(card: SocketAddr, listen: SocketAddr) -> bool {
    let covered = listen.ip().is_unspecified() && (listen.is_ipv6() || card.is_ipv4());
    card == listen || card.port() == listen.port() && covered && card.ip().is_loopback()
}

async fn bind(address: SocketAddr) -> io::Result<(TcpListener, UdpSocket)> {
    let both = async || {
        let listener = TcpListener::bind(address).await?;
        let socket = udp::socket_for(address)?;
        socket.bind(&listener.local_addr()?.into())?;
        // For its spares. Set after the bind, it shares the port with no server that was there.
        socket.set_reuse_port(true)?;
        Ok((listener, socket.into()))
    };
    let mut bound = both().await;
    for _ in 1..PORT_TRIES {
        if bound.is_err() && address.port() == 0 {
            bound = both().await;
        }
    }
    bound
}
