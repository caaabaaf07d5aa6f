//! How tasks reach the engine's thread.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::sys::eventfd::{EfdFlags, EventFd};
use tokio::sync::{mpsc, oneshot};

use crate::counters::Counters;
use crate::error::ResolveError;
use crate::wire::Query;

/// Senders wait when this many requests are queued. The engine takes them all in one turn.
pub(super) const QUEUE: usize = 1024;

pub(super) type Answer = Result<Vec<u8>, ResolveError>;

pub(super) enum Request {
    Query(Query, oneshot::Sender<Answer>),
    /// Puts another address in a card's place, or in the place after the last.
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

/// What the engine shares with the tasks round it.
pub(crate) struct Shared {
    requests: mpsc::Sender<Request>,
    pub(super) bell: EventFd,
    pub(super) stopping: AtomicBool,
    counters: Mutex<Counters>,
    pub(crate) denied: AtomicU64,
    pub(crate) malformed: AtomicU64,
    pub(super) unsent_replies: AtomicU64,
}

impl Shared {
    pub(super) fn new() -> io::Result<(Arc<Self>, mpsc::Receiver<Request>)> {
        let (requests, receiver) = mpsc::channel(QUEUE);
        let bell = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        let (stopping, counters, denied, malformed, unsent_replies) = Default::default();
        let shared = Self { requests, bell, stopping, counters, denied, malformed, unsent_replies };
        Ok((Arc::new(shared), receiver))
    }

    pub(crate) async fn ask(&self, query: Query) -> Answer {
        let (asker, answer) = oneshot::channel();
        self.request(Request::Query(query, asker)).await;
        answer.await.unwrap_or(Err(ResolveError::Stopped))
    }

    pub(super) async fn request(&self, request: Request) {
        if self.requests.send(request).await.is_ok() {
            self.ring();
        }
    }

    fn ring(&self) {
        // It fails only when the count is full, and then the engine is sure to wake.
        let _ = self.bell.write(1);
    }

    /// Has the engine take no more datagrams, finish its pending queries and end.
    pub(crate) fn stop(&self) {
        self.stopping.store(true, Relaxed);
        self.ring();
    }

    pub(crate) async fn stopped(&self) {
        self.requests.closed().await;
    }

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
pub(crate) struct Handle(pub(crate) Arc<Shared>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.stop();
    }
}
