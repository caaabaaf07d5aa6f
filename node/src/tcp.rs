//! DNS over TCP (RFC 7766), through the same steps as the lane, one query at a time.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use enumd_net::Permit;
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::answer::{Exchange, MAX_REPLY_BYTES, Transport};
use crate::local::Local;
use crate::measurements::{Disposition, Tally};

/// Over all of a card's connections.
pub(crate) const MAX_CONNECTIONS: usize = 512;
/// For each query to come whole, and for its reply to be taken.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves until it is dropped, which ends its clients' connections too.
pub(crate) async fn serve(listener: TcpListener, local: Arc<Local>, closing: Arc<AtomicBool>) {
    let mut clients = JoinSet::new();
    loop {
        let (stream, source) = enumd_net::tcp::accept(&listener).await;
        while clients.try_join_next().is_some() {}
        let Some(view) = local.view() else { continue };
        if view.plan.client(source.ip()).is_none() {
            let mut tally = Tally::default();
            tally.count(&view.plan, None, Disposition::AclDenied);
            tally.flush(&view.plan, &local.tcp_counters);
        } else if let Some(permit) = local.tcp_limiter.take(source.ip()) {
            let (local, closing) = (local.clone(), closing.clone());
            clients.spawn(async move {
                tokio::select! { _ = serve_connection(stream, source.ip(), &permit, &local, &closing) => {}, () = permit.lost() => {} }
            });
        }
    }
}

async fn serve_connection(
    stream: TcpStream,
    source: IpAddr,
    permit: &Permit,
    local: &Local,
    closing: &AtomicBool,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::with_capacity(1024, stream);
    let (mut packet, mut reply) = (Vec::new(), [0; MAX_REPLY_BYTES]);
    loop {
        let read = async {
            packet.resize(stream.read_u16().await?.into(), 0);
            stream.read_exact(&mut packet).await
        };
        timeout(CLIENT_TIMEOUT, read).await??;
        permit.touch();
        let received_at = local.clock();
        let length = answer(local, source, &packet, closing.load(Relaxed), &mut reply);
        if length > 0 {
            let framed = [&(length as u16).to_be_bytes(), &reply[..length]].concat();
            timeout(CLIENT_TIMEOUT, stream.write_all(&framed)).await??;
            local.tcp_counters.sent(1, 0, local.clock() - received_at);
        }
    }
}

fn answer(
    local: &Local,
    source: IpAddr,
    packet: &[u8],
    closing: bool,
    reply: &mut [u8; MAX_REPLY_BYTES],
) -> usize {
    let Some(view) = local.view() else { return 0 };
    let (mut exchange, mut tally, options) =
        (Exchange::default(), Tally::default(), &view.plan.options);
    if exchange.admit(&view, source) {
        match local.limiter.take(1, options, local.clock()) {
            0 => exchange.discard(local.limiter.notice_is_due(options), packet, Transport::Tcp),
            _ => exchange.screen(&view, local.service(&view, closing), packet, Transport::Tcp),
        }
    }
    let length = exchange.resolve(&view, packet, exchange.look_up(&view), reply, &mut tally);
    tally.flush(&view.plan, &local.tcp_counters);
    length
}
