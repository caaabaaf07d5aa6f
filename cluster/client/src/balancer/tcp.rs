//! The balancer's TCP side. A connection may have many queries in flight (RFC 7766).

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use enumd_net::dns;
use tokio::io::BufReader;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Admission;
use crate::engine::Shared;
use crate::wire::{self, Query};

/// With the sockets to the cards this stays within the usual 1,024 descriptors. More clients wait.
const MAX_CONNECTIONS: usize = 256;
/// Queries in flight on one connection. All connections together can fill half the pending table.
const MAX_PIPELINED: usize = 64;
/// A client that neither sends a whole query nor takes a reply for this long loses its place.
const IDLE: Duration = Duration::from_secs(10);
/// `accept` fails when descriptors run out, and trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves until the engine has stopped and every reply that is owed has been written.
pub(super) async fn serve(listener: TcpListener, admission: Admission, engine: Arc<Shared>) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            () = engine.stopped() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, client)) if admission.admits(client.ip()) => {
                    connections.spawn(serve_connection(stream, engine.clone()));
                }
                Ok(_) => _ = engine.denied.fetch_add(1, Relaxed),
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a TCP connection");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
    drop(listener);
    connections.join_all().await;
}

async fn serve_connection(stream: TcpStream, engine: Arc<Shared>) {
    // Without it replies are only slower.
    let _ = stream.set_nodelay(true);
    let (reader, writer) = stream.into_split();
    let (replies, owed) = mpsc::channel(MAX_PIPELINED);
    let reading = async {
        tokio::select! {
            () = read_queries(reader, replies, &engine) => {}
            () = engine.stopped() => {}
        }
    };
    tokio::join!(reading, write_replies(writer, owed));
}

async fn read_queries(reader: OwnedReadHalf, replies: mpsc::Sender<Vec<u8>>, engine: &Arc<Shared>) {
    let mut reader = BufReader::new(reader);
    while let Ok(place) = replies.clone().reserve_owned().await
        && let Ok(Ok(message)) = timeout(IDLE, dns::receive(&mut reader)).await
    {
        if let Some(query) = Query::read(&message) {
            let engine = engine.clone();
            tokio::spawn(async move {
                place.send(engine.ask(query.clone()).await.unwrap_or_else(|_| query.servfail()));
            });
        } else {
            engine.malformed.fetch_add(1, Relaxed);
            let Some(reply) = wire::formerr(&message) else { return };
            place.send(reply);
        }
    }
}

async fn write_replies(mut writer: OwnedWriteHalf, mut owed: mpsc::Receiver<Vec<u8>>) {
    while let Some(reply) = owed.recv().await
        && let Ok(Ok(())) = timeout(IDLE, dns::send(&mut writer, &reply)).await
    {}
}
