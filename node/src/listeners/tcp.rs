//! DNS over TCP (RFC 7766), through the same steps as a lane, one query at a time.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use enumd_net::dns::{receive, send};
use enumd_net::{ConnectionLimiter, Permit};
use tokio::io::BufReader;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::dns::{Dns, MAX_REPLY_BYTES};
use crate::lane::Responder;

/// The most TCP clients at once, over all of a card's listeners.
pub(super) const MAX_CONNECTIONS: usize = 512;
/// How long a client may take to send each whole query, and to read its reply.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves until it is dropped, which ends its clients' connections too.
pub(super) async fn serve(
    listener: TcpListener,
    responder: Arc<Responder>,
    limiter: Arc<ConnectionLimiter>,
    closing: Arc<AtomicBool>,
) {
    let mut clients = JoinSet::new();
    loop {
        let (stream, source) = enumd_net::tcp::accept(&listener).await;
        while clients.try_join_next().is_some() {}
        let Some(data) = responder.served.get() else { continue };
        if data.routing.acl.find(source.ip()).is_none() {
            // The connection is counted, and traced, as one query that was never read.
            responder.answer_by_tcp::<Dns>(source, &[], false, &mut [0; MAX_REPLY_BYTES]);
        } else if let Some(permit) = limiter.take(source.ip()) {
            let responder = responder.clone();
            let closing = closing.clone();
            clients.spawn(async move {
                let served = serve_connection(stream, source, &permit, &responder, &closing);
                tokio::select! { _ = served => {}, () = permit.evicted() => {} }
            });
        }
    }
}

async fn serve_connection(
    stream: TcpStream,
    source: SocketAddr,
    permit: &Permit,
    responder: &Responder,
    closing: &AtomicBool,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::with_capacity(1024, stream);
    let mut reply = [0; MAX_REPLY_BYTES];
    loop {
        let packet = timeout(CLIENT_TIMEOUT, receive(&mut stream)).await??;
        permit.touch();
        let received_at = responder.uptime();
        let length =
            responder.answer_by_tcp::<Dns>(source, &packet, closing.load(Relaxed), &mut reply);
        if length > 0 {
            timeout(CLIENT_TIMEOUT, send(&mut stream, &reply[..length])).await??;
            responder.counters.tcp.count_replies(1, 0, responder.uptime() - received_at);
        }
    }
}
