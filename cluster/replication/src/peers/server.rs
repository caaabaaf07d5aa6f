//! Takes calls from other cards.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use enumd_net::{ConnectionLimiter, Permit, tls};
use enumd_sys::next_tick;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;

use super::{Dialer, OutgoingTransfer, frames};
use crate::format::{Greeting, HandshakeError, MemberId, Reply, Request};

/// Fifteen peers have up to four each; the rest is room for reconnections.
const MAX_CONNECTIONS: usize = 256;
/// Further calls on a connection are left unread until one ends.
const MAX_CALLS: usize = 1024;
const GREETING_TIMEOUT: Duration = Duration::from_secs(5);
const IDLE_TICKS: u32 = 60;
const TICK: Duration = Duration::from_secs(1);

pub(crate) trait PeerHandler: Send + Sync + 'static {
    fn welcome(&self, greeting: &Greeting, caller: SocketAddr) -> Result<(), HandshakeError>;
    /// A card that rejoins takes a new id, and must not answer on old connections under the old one.
    fn answers_to(&self, id: MemberId) -> bool;
    fn handle(
        self: Arc<Self>,
        request: Request,
        transfer: Arc<OutgoingTransfer>,
    ) -> impl Future<Output = Reply> + Send;
}

pub(crate) async fn serve(
    listener: TcpListener,
    dialer: Arc<Dialer>,
    service: Arc<impl PeerHandler>,
) {
    let limiter = ConnectionLimiter::new(MAX_CONNECTIONS);
    loop {
        let (stream, caller) = enumd_net::tcp::accept(&listener).await;
        if let Some(permit) = limiter.take(caller.ip()) {
            tokio::spawn(attend(stream, caller, permit, dialer.clone(), service.clone()));
        }
    }
}

async fn attend(
    stream: TcpStream,
    caller: SocketAddr,
    permit: Permit,
    dialer: Arc<Dialer>,
    service: Arc<impl PeerHandler>,
) {
    let greeted = tokio::select! {
        greeted = timeout(GREETING_TIMEOUT, greet(stream, caller, &dialer, &*service)) => greeted,
        () = permit.lost() => return,
    };
    match greeted {
        Ok(Ok((stream, greeting))) => {
            let _held = permit.hold();
            answer_calls(stream, &greeting, service).await;
        }
        Ok(Err(error)) => tracing::debug!("refused a call from {caller}: {error}"),
        Err(_) => tracing::debug!("{caller} connected and did not greet"),
    }
}

async fn greet(
    stream: TcpStream,
    caller: SocketAddr,
    dialer: &Dialer,
    service: &impl PeerHandler,
) -> io::Result<(TlsStream<TcpStream>, Greeting)> {
    stream.set_nodelay(true)?;
    let mut stream = dialer.security.acceptor().accept(stream).await?;
    let (host, ours) = (caller.ip().to_canonical().to_string(), dialer.identity.get().format);
    let opened = frames::open(&mut stream, ours).await;
    let theirs = opened.inspect_err(|error| dialer.versions.header_refused(&host, error))?;
    let greeting = frames::receive(&mut stream, &AtomicBool::default()).await;
    let greeting: Greeting =
        greeting.inspect_err(|_| _ = dialer.versions.hung_up(&host, theirs, ours))?;
    let verdict =
        match dialer.security.key.derived(&tls::challenge(stream.get_ref().1)?, &greeting.proof) {
            true => service.welcome(&greeting, caller),
            false => Err(HandshakeError::OtherKey),
        };
    frames::send_one(&mut stream, &verdict).await?;
    verdict.map(|()| (stream, greeting)).map_err(io::Error::other)
}

async fn answer_calls(
    stream: TlsStream<TcpStream>,
    greeting: &Greeting,
    service: Arc<impl PeerHandler>,
) {
    let (mut input, mut output) = tokio::io::split(stream);
    let (replies, mut ready) = mpsc::channel::<(u64, Reply)>(MAX_CALLS);
    let free = Arc::new(Semaphore::new(MAX_CALLS));
    let transfer = Arc::new(OutgoingTransfer::default());
    // Set while a frame is coming, and cleared once it is whole.
    let mid_frame = AtomicBool::new(false);
    let read = async {
        while let Ok(permit) = free.clone().acquire_owned().await
            && let Ok((tag, request)) =
                frames::receive::<(u64, Request)>(&mut input, &mid_frame).await
            && (greeting.cluster.is_some() || matches!(request, Request::Join(_)))
            && greeting.to.is_none_or(|id| service.answers_to(id))
        {
            mid_frame.store(false, Relaxed);
            let (handled, replies) =
                (service.clone().handle(request, transfer.clone()), replies.clone());
            tokio::spawn(async move {
                replies.send((tag, handled.await)).await.ok();
                drop(permit);
            });
        }
    };
    let write = async {
        let mut idle_ticks = 0;
        while idle_ticks < IDLE_TICKS {
            let mut bytes = Vec::new();
            tokio::select! {
                biased;
                first = ready.recv() => {
                    let all = first.into_iter().chain(std::iter::from_fn(|| ready.try_recv().ok()));
                    all.for_each(|reply| frames::push(&Some(reply), &mut bytes));
                }
                () = next_tick(TICK) => {
                    // The reader holds one permit while it waits.
                    if !mid_frame.load(Relaxed) && free.available_permits() + 1 >= MAX_CALLS {
                        idle_ticks += 1;
                        continue;
                    }
                    frames::push(&None::<()>, &mut bytes);
                }
            }
            idle_ticks = 0;
            timeout(TICK * IDLE_TICKS, frames::send(&mut output, &bytes)).await.ok()?.ok()?;
        }
        Some(())
    };
    tokio::select! { () = read => {}, _ = write => {} }
}
