//! DNS over TCP (RFC 7766), through the same steps as the lane, one query at a time.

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

use crate::counters::{Disposition, Tally};
use crate::dns::{self, MAX_REPLY_BYTES, Request, Transport};
use crate::lane::Responder;
use crate::trace::Traced;

/// Over all of a card's connections.
pub(super) const MAX_CONNECTIONS: usize = 512;
/// For each query to come whole, and for its reply to be taken.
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
        let Some(view) = responder.view.get() else { continue };
        if view.plan.acl.find(source.ip()).is_none() {
            // It is counted, and traced, as one query that was never read.
            answer(&responder, source, &[], false, &mut [0; MAX_REPLY_BYTES]);
        } else if let Some(permit) = limiter.take(source.ip()) {
            let (responder, closing) = (responder.clone(), closing.clone());
            clients.spawn(async move {
                let served = serve_connection(stream, source, &permit, &responder, &closing);
                tokio::select! { _ = served => {}, () = permit.lost() => {} }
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
    let (counters, mut reply) = (&responder.counters.tcp, [0; MAX_REPLY_BYTES]);
    loop {
        let packet = timeout(CLIENT_TIMEOUT, receive(&mut stream)).await??;
        permit.touch();
        let received_at = responder.clock();
        let length = answer(responder, source, &packet, closing.load(Relaxed), &mut reply);
        if length > 0 {
            timeout(CLIENT_TIMEOUT, send(&mut stream, &reply[..length])).await??;
            counters.sent(1, 0, responder.clock() - received_at);
        }
    }
}

/// Answers and counts one query. Gives the reply's length, or 0 for none.
fn answer(
    responder: &Responder,
    source: SocketAddr,
    packet: &[u8],
    closing: bool,
    out: &mut [u8; MAX_REPLY_BYTES],
) -> usize {
    let Some(view) = responder.view.get() else { return 0 };
    let request = Request { source: Some(source.ip()), packet, transport: Transport::Tcp };
    let (gate, mut tally) = (responder.gate(&view, responder.clock(), closing), Tally::default());
    let length = dns::answer(&view, &gate, request, out, |resolution, reply| {
        resolution.count(&view, &mut tally);
        if responder.tracer.is_on() {
            responder
                .tracer
                .record(&view, Traced { source, by_tcp: true, packet, reply, resolution });
        }
    });
    if tally.has(Disposition::AclDenied) {
        responder.counters.denied.note([source.ip()].into_iter());
    }
    tally.flush(&view.plan.acl.counters, &responder.counters.tcp);
    length
}
