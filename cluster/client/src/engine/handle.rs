//! The interface between async tasks and the engine's thread.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::{mpsc, oneshot};

use crate::counters::Counters;
use crate::error::ResolveError;
use crate::wire::Query;

/// Senders wait when this many requests are queued. The engine takes them all in one pass of its
/// loop.
pub(super) const REQUEST_QUEUE_SIZE: usize = 1024;

pub(super) type Answer = Result<Vec<u8>, ResolveError>;

pub(super) enum Request {
    Query(Query, oneshot::Sender<Answer>),
    /// Changes the address of the card at index `card`, or adds a card if that is one past the
    /// last.
    SetCard {
        card: usize,
        address: SocketAddr,
    },
    /// A TCP exchange with a card is over, with or without a reply.
    TcpClosed {
        card: usize,
        id: u16,
        reply: Option<Vec<u8>>,
    },
}

/// The state that the engine's thread shares with async tasks.
pub(crate) struct EngineShared {
    requests: mpsc::Sender<Request>,
    /// Wakes the engine from `epoll`.
    pub(super) waker: EventFd,
    pub(super) stopping: AtomicBool,
    counters: Mutex<Counters>,
    pub(crate) denied: AtomicU64,
    pub(crate) malformed: AtomicU64,
    pub(super) unsent_replies: AtomicU64,
}

impl EngineShared {
    pub(super) fn new() -> io::Result<(Arc<Self>, mpsc::Receiver<Request>)> {
        let (requests, receiver) = mpsc::channel(REQUEST_QUEUE_SIZE);
        let waker = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        let shared = Self {
            requests,
            waker,
            stopping: AtomicBool::new(false),
            counters: Mutex::default(),
            denied: AtomicU64::new(0),
            malformed: AtomicU64::new(0),
            unsent_replies: AtomicU64::new(0),
        };
        Ok((Arc::new(shared), receiver))
    }

    pub(crate) async fn ask(&self, query: Query) -> Answer {
        let (sender, answer) = oneshot::channel();
        self.request(Request::Query(query, sender)).await;
        answer.await.unwrap_or(Err(ResolveError::Stopped))
    }

    pub(super) async fn request(&self, request: Request) {
        if self.requests.send(request).await.is_ok() {
            self.wake();
        }
    }

    fn wake(&self) {
        // The write fails only if the eventfd's count is full, and then the engine is sure to wake.
        let _ = self.waker.write(1);
    }

    /// Tells the engine to read no more queries, finish those that are pending, and exit.
    pub(crate) fn stop(&self) {
        self.stopping.store(true, Relaxed);
        self.wake();
    }

    /// Returns when the engine has exited.
    pub(crate) async fn stopped(&self) {
        self.requests.closed().await;
    }

    /// The counters as the engine last published them.
    pub(super) fn published(&self) -> MutexGuard<'_, Counters> {
        self.counters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn counters(&self) -> Counters {
        Counters {
            denied: self.denied.load(Relaxed),
            malformed: self.malformed.load(Relaxed),
            unsent_replies: self.unsent_replies.load(Relaxed),
            ..self.published().clone()
        }
    }
}

/// Owns a running engine, and stops it when dropped.
pub(crate) struct Handle(pub(crate) Arc<EngineShared>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.stop();
    }
}
