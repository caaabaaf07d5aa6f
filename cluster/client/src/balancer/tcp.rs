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

use crate::acl::Admission;
use crate::engine::Shared;
use crate::wire::{self, Query};

/// With the sockets to the cards this stays within the usual 1,024 descriptors.
const MAX_CONNECTIONS: usize = 256;
/// Queries in flight on one connection. All connections together can fill half the pending table.
const MAX_PIPELINED: usize = 64;
/// A client that neither sends a whole query nor takes a reply for this long loses its place.
const IDLE: Duration = Duration::from_secs(10);

/// Serves until the engine has stopped and every reply that is owed has been written.
pub(super) async fn serve(listener: TcpListener, admission: Admission, engine: Arc<Shared>) {
    let (mut connections, limiter) = (JoinSet::new(), ConnectionLimiter::new(MAX_CONNECTIONS));
    loop {
        tokio::select! {
            () = engine.stopped() => break,
            Some(_) = connections.join_next() => {}
            (stream, client) = tcp::accept(&listener) => {
                if !admission.admits(client.ip()) {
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

async fn serve_connection(stream: TcpStream, permit: Permit, engine: Arc<Shared>) {
    // Without it replies are only slower.
    let _ = stream.set_nodelay(true);
    let (reader, writer) = stream.into_split();
    let (replies, owed) = mpsc::channel(MAX_PIPELINED);
    let reading = async {
        tokio::select! {
            () = read_queries(reader, replies, &permit, &engine) => {}
            () = permit.lost() => {}
            () = engine.stopped() => {}
        }
    };
    tokio::join!(reading, write_replies(writer, owed));
}

async fn read_queries(
    reader: OwnedReadHalf,
    replies: mpsc::Sender<Vec<u8>>,
    permit: &Permit,
    engine: &Arc<Shared>,
) {
    let mut reader = BufReader::new(reader);
    while let Ok(place) = replies.clone().reserve_owned().await
        && let Ok(Ok(message)) = timeout(IDLE, dns::receive(&mut reader)).await
    {
        permit.touch();
        if let Some(query) = Query::read(&message) {
            let engine = engine.clone();
            tokio::spawn(async move {
                place.send(engine.ask(query.clone()).await.unwrap_or_else(|_| query.servfail()));
            });
        } else {
            engine.malformed.fetch_add(1, Relaxed);
            let Some(reply) = wire::rejection(&message) else { return };
            place.send(reply);
        }
    }
}

async fn write_replies(mut writer: OwnedWriteHalf, mut owed: mpsc::Receiver<Vec<u8>>) {
    while let Some(reply) = owed.recv().await
        && let Ok(Ok(())) = timeout(IDLE, dns::send(&mut writer, &reply)).await
    {}
}
