//! Listening for connections.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

const BACKLOG: i32 = 1024;

/// Names the cause of a failure to bind, and the remedy.
pub fn explain_bind(address: SocketAddr, error: &io::Error) -> String {
    let remedy = match error.kind() {
        io::ErrorKind::AddrInUse => {
            "another process has that port; stop it, or choose another port".into()
        }
        io::ErrorKind::AddrNotAvailable => "this host has no such address".into(),
        io::ErrorKind::PermissionDenied => {
            "a port below 1024 needs CAP_NET_BIND_SERVICE, which the systemd unit grants".into()
        }
        _ => error.to_string(),
    };
    format!("cannot listen on {address}: {remedy}")
}

/// A non-blocking listener. With `only_v6`, an IPv6 wildcard accepts no IPv4 clients.
pub fn listen(address: SocketAddr, only_v6: bool) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&crate::with_interface(address).into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Accepts the next connection, and retries after any error.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    /// The likeliest error is a lack of descriptors, and some may be closed in this time.
    const RETRY_DELAY: Duration = Duration::from_millis(100);
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(_) => tokio::time::sleep(RETRY_DELAY).await,
        }
    }
}
