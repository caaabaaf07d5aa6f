//! The PDBI port, for a provisioning system that was written for EPAP. It speaks TLS or plain text,
//! and tells which by the first byte.

mod link;
mod session;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use enumd_net::tls::Security;
use enumd_pdbi::{Code, Response};
use enumd_replication::{LockHolder, Replica};
use nix::sys::socket::{setsockopt, sockopt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsAcceptor;

use self::link::{HangUp, Link};
use self::session::Session;
use super::streams::{begins_tls, linger};

/// The most that EPAP can be set to.
const MAX_CLIENTS: usize = 128;
/// Further ones that are being told so.
const MAX_REFUSED: usize = 32;
/// From accepting a socket until its `connect`, as on EPAP.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A client whose host has gone loses its place about two minutes after this many idle seconds.
const KEEPALIVE_AFTER: u32 = 60;
/// A stranger who keeps knocking is logged this often.
const LOG_EVERY: Duration = Duration::from_secs(10);

fn admits(replica: &Replica, address: IpAddr) -> bool {
    let state = replica.state();
    state.is_some_and(|state| state.tables().pdbi_acl.keys().any(|entry| entry.holds(address)))
}

pub(crate) async fn serve(
    listener: TcpListener,
    security: Arc<Security>,
    replica: &'static Replica,
) {
    let [places, refusals] = [MAX_CLIENTS, MAX_REFUSED].map(|it| Arc::new(Semaphore::new(it)));
    let (mut last_id, mut quiet_until) = (0_u32, Instant::now());
    loop {
        let (stream, source) = enumd_net::tcp::accept(&listener).await;
        let address = SocketAddr::new(source.ip().to_canonical(), source.port());
        if !admits(replica, address.ip()) {
            if Instant::now() >= quiet_until {
                quiet_until = Instant::now() + LOG_EVERY;
                let ip = address.ip();
                tracing::warn!("a PDBI client at {ip} was turned away; ent-pdbi-acl admits one");
            }
            continue;
        }
        let (permit, client) = match places.clone().try_acquire_owned() {
            Ok(place) => {
                last_id = last_id.checked_add(1).unwrap_or(1);
                let card = replica.location().unwrap_or_default();
                (Ok(place), Some(LockHolder { card, id: last_id, address }))
            }
            Err(_) => (refusals.clone().try_acquire_owned(), None),
        };
        let (Ok(permit), tls) = (permit, security.admin()) else { continue };
        tokio::spawn(async move {
            let mut stream = stream;
            attend(&mut stream, tls, replica, client).await.ok();
            linger(stream).await.ok();
            drop(permit);
        });
    }
}

/// Without `client`, there is no place for this one.
async fn attend(
    stream: &mut TcpStream,
    tls: TlsAcceptor,
    replica: &'static Replica,
    client: Option<LockHolder>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    setsockopt(stream, sockopt::KeepAlive, &true)?;
    setsockopt(stream, sockopt::TcpKeepIdle, &KEEPALIVE_AFTER)?;
    setsockopt(stream, sockopt::TcpKeepInterval, &15)?;
    // One that is refused may be waiting to hear so before it sends anything.
    let deadline =
        Instant::now() + if client.is_some() { CONNECT_TIMEOUT } else { CONNECT_TIMEOUT / 10 };
    let hang_up = HangUp::of(&*stream)?;
    let session = client.map(|client| Session::new(replica, client, hang_up));
    match timeout_at(deadline, begins_tls(stream)).await {
        Ok(Ok(true)) => {
            let stream = timeout_at(deadline, tls.accept(stream)).await??;
            serve_connection(stream, deadline, session).await
        }
        _ => serve_connection(stream, deadline, session).await,
    }
}

async fn serve_connection(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    connect_by: Instant,
    session: Option<Session>,
) -> io::Result<()> {
    let mut link = Link::new(stream);
    match session {
        Some(session) => session.run(&mut link, connect_by).await?,
        None => link.send(&Response::from(Code::TooManyConnections)).await?,
    }
    link.close().await
}
