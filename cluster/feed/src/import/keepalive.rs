//! Keeps a load alive from a thread, and tells the cards whether it is getting anywhere.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use super::Cards;

/// The leader ends a load after five such intervals without a keepalive.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(2);

/// What the threads of one import share.
pub(super) struct Session<E> {
    /// It is reading, sorting or sending, as opposed to waiting for its input or its user.
    is_working: AtomicBool,
    has_worked: AtomicBool,
    /// An error of the cards, which ends the reading.
    failure: Mutex<Option<E>>,
}

impl<E> Default for Session<E> {
    fn default() -> Self {
        Self { is_working: false.into(), has_worked: false.into(), failure: None.into() }
    }
}

impl<E> Session<E> {
    pub(super) fn set_working(&self, is_working: bool) {
        self.is_working.store(is_working, Relaxed);
        self.has_worked.fetch_or(is_working, Relaxed);
    }

    fn failure(&self) -> MutexGuard<'_, Option<E>> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps `error` for the driver, and returns one that stops the reader.
    pub(super) fn fail(&self, error: E) -> io::Error {
        self.failure().get_or_insert(error);
        io::ErrorKind::ConnectionAborted.into()
    }

    pub(super) fn take_failure(&self) -> Option<E> {
        self.failure().take()
    }

    pub(super) fn watch(&self, input: impl Read) -> impl Read {
        WatchedInput { input, session: self }
    }
}

struct WatchedInput<'a, R, E> {
    input: R,
    session: &'a Session<E>,
}

impl<R: Read, E> Read for WatchedInput<'_, R, E> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.session.failure().is_some() {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        self.session.set_working(false);
        let read = self.input.read(buffer);
        self.session.set_working(true);
        read
    }
}

/// Sends keepalives until the returned sender is dropped, or the load is ended.
pub(super) fn start<C: Cards>(
    cards: Arc<C>,
    load: u128,
    session: Arc<Session<C::Error>>,
) -> mpsc::Sender<()> {
    let (running, dropped) = mpsc::channel();
    thread::spawn(move || {
        while dropped.recv_timeout(KEEPALIVE_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            let has_advanced =
                session.has_worked.swap(false, Relaxed) || session.is_working.load(Relaxed);
            if let Err(ended) = cards.keep_load(load, has_advanced) {
                session.fail(ended);
                return;
            }
        }
    });
    running
}
