//! The client's side of a load: it is kept alive while it lasts, and abandoned unless it is finished.

use std::sync::{Mutex, Once, PoisonError, mpsc};
use std::time::Duration;
use std::{io, process, thread};

use enumd_node::api::{LoadBeginning, LoadBegun, LoadEnding, Written};
use enumd_numbers::Chunk;
use enumd_replication::codec;
use tokio::signal::unix::{SignalKind, signal};

use crate::admin::Admin;
use crate::output;

/// The leader ends a load after five times this.
const SIGN_EVERY: Duration = Duration::from_secs(2);

/// The load to abandon if this process is interrupted.
static OPEN: Mutex<Option<(Admin, String)>> = Mutex::new(None);

pub(super) struct Load<'a> {
    admin: &'a Admin,
    path: String,
    chunks: u64,
    /// Dropping this stops the signs of life.
    _alive: mpsc::Sender<()>,
}

fn set_open(load: Option<(Admin, String)>) -> Option<(Admin, String)> {
    std::mem::replace(&mut OPEN.lock().unwrap_or_else(PoisonError::into_inner), load)
}

/// If the cards cannot be told, the leader ends the load by itself.
fn abandon() {
    if let Some((admin, path)) = set_open(None) {
        admin.call("DELETE", &path, &[]).ok();
    }
}

fn abandon_on_interrupt() -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let number = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        io::Result::Ok(tokio::select! { _ = interrupt.recv() => 2, _ = terminate.recv() => 15 })
    })?;
    abandon();
    output::note("interrupted");
    process::exit(128 + number)
}

impl<'a> Load<'a> {
    pub(super) fn begin(admin: &'a Admin, description: &str) -> anyhow::Result<Self> {
        static WATCHING: Once = Once::new();
        WATCHING.call_once(|| drop(thread::spawn(abandon_on_interrupt)));
        let begun: LoadBegun =
            admin.send_json("POST", "loads", &LoadBeginning { description: description.into() })?;
        let path = format!("loads/{}", begun.load);
        set_open(Some((admin.with_short_timeout(), path.clone())));
        let (alive, dropped) = mpsc::channel();
        let (signs, signed) = (admin.with_short_timeout(), path.clone());
        thread::spawn(move || {
            while dropped.recv_timeout(SIGN_EVERY) == Err(mpsc::RecvTimeoutError::Timeout) {
                // If the load has been ended, its next step says so.
                signs.call("POST", &signed, &[]).ok();
            }
        });
        Ok(Self { admin, path, chunks: 0, _alive: alive })
    }

    pub(super) fn send(&mut self, chunk: &Chunk) -> anyhow::Result<()> {
        self.admin.call(
            "PUT",
            &format!("{}/chunks/{}", self.path, self.chunks),
            &codec::encode_chunk(chunk),
        )?;
        self.chunks += 1;
        Ok(())
    }

    pub(super) fn finish(self, ending: LoadEnding) -> anyhow::Result<Written> {
        let written = self.admin.send_json(
            "POST",
            &format!("{}/finish", self.path),
            &LoadEnding { chunks: self.chunks, ..ending },
        )?;
        set_open(None);
        Ok(written)
    }
}

impl Drop for Load<'_> {
    fn drop(&mut self) {
        abandon();
    }
}
