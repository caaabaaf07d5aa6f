//! How cards reach each other: over TCP with mutual TLS or, in a simulation, in memory.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use enumd_config::Address;
use enumd_net::tls::{self, ClusterKey, TlsContext};
use futures_util::future::BoxFuture;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};

use crate::environment::spawn_blocking;

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(crate) struct Connection {
    pub stream: Box<dyn Stream>,
    /// Known to both ends alone. The caller proves on it that it has the cluster key.
    pub challenge: [u8; 32],
}

/// A connection that is being set up.
pub(crate) type Opening<'a> = BoxFuture<'a, io::Result<Connection>>;

pub(crate) trait Transport: Send + Sync {
    fn key(&self) -> &ClusterKey;
    fn connect<'a>(&'a self, address: &'a Address) -> Opening<'a>;
    /// Waits for the next caller.
    fn accept(&self) -> BoxFuture<'_, (SocketAddr, Opening<'static>)>;
}

pub(crate) struct TlsTransport {
    listener: TcpListener,
    security: Arc<TlsContext>,
    /// Calls come from this address, so that a firewall can tell whose they are.
    source: IpAddr,
}

impl TlsTransport {
    pub(crate) fn new(listener: TcpListener, security: Arc<TlsContext>) -> io::Result<Self> {
        Ok(Self { source: listener.local_addr()?.ip(), listener, security })
    }

    async fn open(&self, address: &Address) -> io::Result<Connection> {
        let host_name = address.clone();
        let target: SocketAddr = match address.as_str().parse() {
            Ok(literal) => literal,
            Err(_) => spawn_blocking(move || host_name.resolve()).await??,
        };
        let socket = if target.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        if self.source.is_loopback() && !target.ip().is_loopback() {
            return Err(io::Error::other(
                "this card's peer address is loopback; give --peer this host's address",
            ));
        }
        if self.source.is_ipv4() == target.is_ipv4() && !self.source.is_unspecified() {
            socket.bind((self.source, 0).into())?;
        }
        let stream = socket.connect(target).await?;
        stream.set_nodelay(true)?;
        let name = self.security.name_of(address.host())?;
        let stream = self.security.connector().connect(name, stream).await?;
        Ok(Connection { challenge: tls::challenge(stream.get_ref().1)?, stream: Box::new(stream) })
    }
}

impl Transport for TlsTransport {
    fn key(&self) -> &ClusterKey {
        &self.security.key
    }

    fn connect<'a>(&'a self, address: &'a Address) -> Opening<'a> {
        Box::pin(self.open(address))
    }

    fn accept(&self) -> BoxFuture<'_, (SocketAddr, Opening<'static>)> {
        Box::pin(async {
            let (stream, caller) = enumd_net::tcp::accept(&self.listener).await;
            let acceptor = self.security.acceptor();
            let opening: Opening = Box::pin(async move {
                stream.set_nodelay(true)?;
                let stream = acceptor.accept(stream).await?;
                let challenge = tls::challenge(stream.get_ref().1)?;
                Ok(Connection { stream: Box::new(stream), challenge })
            });
            (caller, opening)
        })
    }
}
