//! Accepts connections from other cards, and serves their calls.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use enumd_net::{ConnectionLimiter, Permit};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;

use super::frames;
use super::link::Dialer;
use super::transfer::OutgoingTransfer;
use super::transport::{Connection, Opening, Stream};
use crate::environment::{Tasks, next_tick};
use crate::format::{Greeting, HandshakeError, Reply, Request};

/// Fifteen peers have up to four each; the rest is room for reconnections.
const MAX_CONNECTIONS: usize = 256;
/// Further calls on a connection are left unread until one ends.
const MAX_CALLS: usize = 1024;
const GREETING_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection is closed after this many intervals without a call.
const MAX_IDLE_TICKS: u32 = 60;
/// While a call is being received or served, the caller gets a keep-alive this often.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) trait PeerHandler: Send + Sync + 'static {
    /// Decides whether to accept a caller that has proved that it has the cluster key.
    fn accept_greeting(
        &self,
        greeting: &Greeting,
        caller: SocketAddr,
    ) -> Result<(), HandshakeError>;
    /// Whether this card is still the one that `greeting` was meant for. One that takes a new id or
    /// joins another system must stop answering on the connections that were made before.
    fn is_addressed_by(&self, greeting: &Greeting) -> bool;
    fn handle(
        self: Arc<Self>,
        request: Request,
        transfer: Arc<OutgoingTransfer>,
    ) -> impl Future<Output = Reply> + Send;
}

pub(crate) async fn serve(dialer: Arc<Dialer>, handler: Arc<impl PeerHandler>) {
    let limiter = ConnectionLimiter::new(MAX_CONNECTIONS);
    loop {
        let (caller, opening) = dialer.transport.accept().await;
        if let Some(permit) = limiter.take(caller.ip()) {
            let served = serve_connection(opening, caller, permit, dialer.clone(), handler.clone());
            dialer.tasks.spawn(served);
        }
    }
}

async fn serve_connection(
    opening: Opening<'_>,
    caller: SocketAddr,
    permit: Permit,
    dialer: Arc<Dialer>,
    handler: Arc<impl PeerHandler>,
) {
    let greeted = tokio::select! {
        biased;
        result = timeout(GREETING_TIMEOUT, handshake(opening, caller, &dialer, &*handler)) => result,
        () = permit.evicted() => return,
    };
    match greeted {
        Ok(Ok((stream, greeting))) => {
            let _held = permit.hold();
            answer_calls(stream, &greeting, &dialer.tasks, handler).await;
        }
        Ok(Err(error)) => tracing::debug!("refused a call from {caller}: {error}"),
        Err(_) => tracing::debug!("{caller} connected and did not greet"),
    }
}

async fn handshake(
    opening: Opening<'_>,
    caller: SocketAddr,
    dialer: &Dialer,
    handler: &impl PeerHandler,
) -> io::Result<(Box<dyn Stream>, Greeting)> {
    let Connection { mut stream, challenge } = opening.await?;
    let host = caller.ip().to_canonical().to_string();
    let ours = dialer.identity.get().format;
    let opened = frames::exchange_headers(&mut stream, ours).await;
    let theirs = opened.inspect_err(|error| dialer.versions.header_refused(&host, error))?;
    let greeting = frames::receive(&mut stream, &AtomicBool::default()).await;
    let greeting: Greeting = greeting.inspect_err(|_| {
        dialer.versions.hung_up(&host, theirs, ours);
    })?;
    let verdict = if dialer.transport.key().verify(&challenge, &greeting.proof) {
        handler.accept_greeting(&greeting, caller)
    } else {
        Err(HandshakeError::OtherKey)
    };
    frames::send_one(&mut stream, &verdict).await?;
    verdict.map(|()| (stream, greeting)).map_err(io::Error::other)
}

async fn answer_calls(
    stream: Box<dyn Stream>,
    greeting: &Greeting,
    tasks: &Tasks,
    handler: Arc<impl PeerHandler>,
) {
    let (mut input, mut output) = tokio::io::split(stream);
    let (replies, mut ready) = mpsc::channel::<(u64, Reply)>(MAX_CALLS);
    let call_slots = Arc::new(Semaphore::new(MAX_CALLS));
    let transfer = Arc::new(OutgoingTransfer::default());
    // Set while a frame is arriving, and cleared once it is complete.
    let mid_frame = AtomicBool::new(false);
    let read = async {
        while let Ok(permit) = call_slots.clone().acquire_owned().await
            && let Ok((tag, request)) =
                frames::receive::<(u64, Request)>(&mut input, &mid_frame).await
            && (greeting.cluster.is_some()
                || matches!(request, Request::Join(_) | Request::Introduce(_)))
            && handler.is_addressed_by(greeting)
        {
            mid_frame.store(false, Relaxed);
            let handled = handler.clone().handle(request, transfer.clone());
            let replies = replies.clone();
            tasks.spawn(async move {
                replies.send((tag, handled.await)).await.ok();
                drop(permit);
            });
        }
    };
    let write = async {
        let mut idle_ticks = 0;
        while idle_ticks < MAX_IDLE_TICKS {
            let mut bytes = Vec::new();
            tokio::select! {
                biased;
                mut next = ready.recv() => {
                    while let Some(reply) = next {
                        frames::append(&Some(reply), &mut bytes);
                        next = ready.try_recv().ok();
                    }
                }
                () = next_tick(KEEP_ALIVE_INTERVAL) => {
                    // The reader holds one permit while it waits.
                    if !mid_frame.load(Relaxed) && call_slots.available_permits() + 1 >= MAX_CALLS {
                        idle_ticks += 1;
                        continue;
                    }
                    // An empty frame is a keep-alive.
                    frames::append(&None::<()>, &mut bytes);
                }
            }
            idle_ticks = 0;
            let sent = frames::send(&mut output, &bytes);
            timeout(KEEP_ALIVE_INTERVAL * MAX_IDLE_TICKS, sent).await.ok()?.ok()?;
        }
        Some(())
    };
    tokio::select! { biased; _ = write => {}, () = read => {} }
}
