//! The PDBI port, for a provisioning system that was written for EPAP. It speaks TLS or plain text,
//! and tells which by the first byte.

mod link;
mod session;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use enumd_config::LayerName;
use enumd_net::tls::TlsContext;
use enumd_pdbi::{Response, ReturnCode};
use enumd_replication::{LockHolder, Replica};
use nix::sys::socket::{setsockopt, sockopt};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};
use tokio_rustls::TlsAcceptor;

use self::link::{HangUpDetector, Link};
use self::session::Session;
use super::streams::{linger, starts_with_tls};

/// The highest limit that EPAP can be set to.
const MAX_CLIENTS: usize = 128;
/// How many clients beyond the limit may be in the process of being told so.
const MAX_BEING_REFUSED: usize = 32;
/// The time allowed from accepting a socket until its `connect`, as on EPAP.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A client whose host has gone loses its slot about two minutes after this idle time.
const KEEPALIVE_IDLE_SECONDS: u32 = 60;
const KEEPALIVE_INTERVAL_SECONDS: u32 = 15;
/// Connections that the ACL denies are logged at most this often.
const DENIAL_LOG_INTERVAL: Duration = Duration::from_secs(10);

/// The layer of a client at `address`, if the ACL admits it.
fn layer_of(replica: &Replica, address: IpAddr) -> Option<LayerName> {
    let state = replica.state()?;
    let (_, client) = state.tables().pdbi_acl.iter().find(|(entry, _)| entry.holds(address))?;
    Some(client.layer.clone())
}

pub(crate) async fn serve(
    listener: TcpListener,
    security: Arc<TlsContext>,
    replica: &'static Replica,
) {
    let client_slots = Arc::new(Semaphore::new(MAX_CLIENTS));
    let refusal_slots = Arc::new(Semaphore::new(MAX_BEING_REFUSED));
    let mut last_id = 0_u32;
    let mut quiet_until = Instant::now();
    loop {
        let (stream, source) = enumd_net::tcp::accept(&listener).await;
        let address = SocketAddr::new(source.ip().to_canonical(), source.port());
        let Some(layer) = layer_of(replica, address.ip()) else {
            if Instant::now() >= quiet_until {
                quiet_until = Instant::now() + DENIAL_LOG_INTERVAL;
                let ip = address.ip();
                tracing::warn!("a PDBI client at {ip} was turned away; ent-pdbi-acl admits one");
            }
            continue;
        };
        let (permit, client) = match client_slots.clone().try_acquire_owned() {
            Ok(slot) => {
                last_id = last_id.checked_add(1).unwrap_or(1);
                let card = replica.location().unwrap_or_default();
                (Ok(slot), Some(LockHolder { card, id: last_id, address }))
            }
            Err(_) => (refusal_slots.clone().try_acquire_owned(), None),
        };
        let tls = security.admin();
        let Ok(permit) = permit else { continue };
        tokio::spawn(async move {
            let mut stream = stream;
            handle_socket(&mut stream, tls, replica, client, layer).await.ok();
            linger(stream).await.ok();
            drop(permit);
        });
    }
}

/// `client` is `None` if all slots are taken, and the connection is only to be told so.
async fn handle_socket(
    stream: &mut TcpStream,
    tls: TlsAcceptor,
    replica: &'static Replica,
    client: Option<LockHolder>,
    layer: LayerName,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    setsockopt(stream, sockopt::KeepAlive, &true)?;
    setsockopt(stream, sockopt::TcpKeepIdle, &KEEPALIVE_IDLE_SECONDS)?;
    setsockopt(stream, sockopt::TcpKeepInterval, &KEEPALIVE_INTERVAL_SECONDS)?;
    // A client that is being refused may wait to hear so before it sends anything.
    let deadline =
        Instant::now() + if client.is_some() { CONNECT_TIMEOUT } else { CONNECT_TIMEOUT / 10 };
    let hang_up = HangUpDetector::new(&*stream)?;
    let session = client.map(|client| Session::new(replica, client, layer, hang_up));
    match timeout_at(deadline, starts_with_tls(stream)).await {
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
        None => link.send(&Response::from(ReturnCode::TooManyConnections)).await?,
    }
    link.close().await
}
