//! DNS over TCP (RFC 7766), through the same steps as the lane, one query at a time.

use std::io;
use std::net::IpAddr;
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
            let mut tally = Tally::default();
            tally.count(&[], None, Disposition::AclDenied);
            tally.flush(&[], &responder.counters.tcp);
        } else if let Some(permit) = limiter.take(source.ip()) {
            let (responder, closing) = (responder.clone(), closing.clone());
            clients.spawn(async move {
                let served = serve_connection(stream, source.ip(), &permit, &responder, &closing);
                tokio::select! { _ = served => {}, () = permit.lost() => {} }
            });
        }
    }
}

async fn serve_connection(
    stream: TcpStream,
    source: IpAddr,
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
        let length = responder.view.get().map_or(0, |view| {
            let request =
                Request { source: Some(source), packet: &packet, transport: Transport::Tcp };
            let gate = responder.gate(&view, received_at, closing.load(Relaxed));
            let mut tally = Tally::default();
            let length = dns::answer(&view, &gate, request, &mut reply, |resolution| {
                resolution.count(&view, &mut tally)
            });
            tally.flush(&view.plan.acl.counters, counters);
            length
        });
        if length > 0 {
            timeout(CLIENT_TIMEOUT, send(&mut stream, &reply[..length])).await??;
            counters.sent(1, 0, responder.clock() - received_at);
        }
    }
}
