//! The balancer's TCP side. A connection may have many queries in flight (RFC 7766).

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use enumd_net::{ConnectionLimiter, Permit, dns, tcp};
use tokio::io::BufReader;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::acl::SourceAcl;
use crate::engine::EngineShared;
use crate::wire::{self, Query};

/// With the sockets to the cards this stays within the usual 1,024 descriptors.
const MAX_CONNECTIONS: usize = 256;
/// Queries in flight on one connection. All connections together can fill half the pending table.
const MAX_PIPELINED: usize = 64;
/// A client that neither sends a whole query nor reads a reply for this long is disconnected.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves until the engine has stopped and every outstanding reply has been written.
pub(super) async fn serve(listener: TcpListener, acl: SourceAcl, engine: Arc<EngineShared>) {
    let mut connections = JoinSet::new();
    let limiter = ConnectionLimiter::new(MAX_CONNECTIONS);
    loop {
        tokio::select! {
            () = engine.stopped() => break,
            Some(_) = connections.join_next() => {}
            (stream, client) = tcp::accept(&listener) => {
                if !acl.admits(client.ip()) {
                    engine.denied.fetch_add(1, Relaxed);
                } else if let Some(permit) = limiter.take(client.ip()) {
                    connections.spawn(serve_connection(stream, permit, engine.clone()));
                }
            }
        }
    }
    drop(listener);
    connections.join_all().await;
}

async fn serve_connection(stream: TcpStream, permit: Permit, engine: Arc<EngineShared>) {
    // If this fails, replies are only slower.
    let _ = stream.set_nodelay(true);
    let (reader, writer) = stream.into_split();
    let (replies, reply_queue) = mpsc::channel(MAX_PIPELINED);
    let reading = async {
        tokio::select! {
            () = read_queries(reader, replies, &permit, &engine) => {}
            () = permit.evicted() => {}
            () = engine.stopped() => {}
        }
    };
    tokio::join!(reading, write_replies(writer, reply_queue));
}

async fn read_queries(
    reader: OwnedReadHalf,
    replies: mpsc::Sender<Vec<u8>>,
    permit: &Permit,
    engine: &Arc<EngineShared>,
) {
    let mut reader = BufReader::new(reader);
    // Room for the reply is reserved before a query is read, which bounds the queries in flight.
    while let Ok(reply_slot) = replies.clone().reserve_owned().await
        && let Ok(Ok(message)) = timeout(IDLE_TIMEOUT, dns::receive(&mut reader)).await
    {
        permit.touch();
        if let Some(query) = Query::read(&message) {
            let engine = engine.clone();
            tokio::spawn(async move {
                let reply = engine.ask(query.clone()).await.unwrap_or_else(|_| query.servfail());
                reply_slot.send(reply);
            });
        } else {
            engine.malformed.fetch_add(1, Relaxed);
            let Some(reply) = wire::rejection(&message) else { return };
            reply_slot.send(reply);
        }
    }
}

async fn write_replies(mut writer: OwnedWriteHalf, mut reply_queue: mpsc::Receiver<Vec<u8>>) {
    while let Some(reply) = reply_queue.recv().await
        && let Ok(Ok(())) = timeout(IDLE_TIMEOUT, dns::send(&mut writer, &reply)).await
    {}
}
