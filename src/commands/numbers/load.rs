//! The client's side of a load: it is kept alive while it lasts, and abandoned unless it is finished.

use std::sync::{Mutex, Once, PoisonError, mpsc};
use std::time::Duration;
use std::{process, thread};

use anyhow::Context;
use enumd_api::{
    Client, ClientError, LoadEnding, LoadFacts, LoadReview, Preview, TimedPort, Written,
};
use enumd_numbers::{Chunk, Timed};
use enumd_replication::codec;

use crate::{output, signals};

/// The leader ends a load after five such intervals without a keepalive.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(2);

/// About 2 MB of JSON, and a log entry of the size of a chunk.
const TIMED_ROWS_PER_REQUEST: usize = 16_384;

/// The load to abandon if this process is interrupted.
static OPEN_LOAD: Mutex<Option<(Client, String)>> = Mutex::new(None);

pub(super) struct OpenLoad<'a> {
    admin: &'a Client,
    id: String,
    chunks: u64,
    /// How many future-dated rows were sent.
    timed: u64,
    /// Dropping this stops the keepalive thread.
    _keepalive: mpsc::Sender<()>,
}

fn replace_open_load(load: Option<(Client, String)>) -> Option<(Client, String)> {
    std::mem::replace(&mut OPEN_LOAD.lock().unwrap_or_else(PoisonError::into_inner), load)
}

/// If the cards cannot be told, the leader ends the load by itself.
fn abandon() {
    if let Some((admin, id)) = replace_open_load(None) {
        admin.abandon_load(&id).ok();
    }
}

fn abandon_and_exit(signal: i32) {
    abandon();
    output::note("interrupted");
    process::exit(128 + signal)
}

impl<'a> OpenLoad<'a> {
    pub(super) fn begin(admin: &'a Client, description: &str) -> anyhow::Result<Self> {
        static CATCH_SIGNALS: Once = Once::new();
        CATCH_SIGNALS.call_once(|| drop(signals::catch(signals::STOP, abandon_and_exit)));
        let id = admin.begin_load(description)?.load;
        replace_open_load(Some((admin.clone(), id.clone())));
        let (keepalive, dropped) = mpsc::channel();
        let keepalive_client = admin.clone();
        let load_id = id.clone();
        thread::spawn(move || {
            while dropped.recv_timeout(KEEPALIVE_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                // If the load has been ended, its next step says so.
                keepalive_client.keep_load(&load_id).ok();
            }
        });
        Ok(Self { admin, id, chunks: 0, timed: 0, _keepalive: keepalive })
    }

    pub(super) fn send(&mut self, chunk: &Chunk) -> anyhow::Result<()> {
        self.admin.stage_chunk(&self.id, self.chunks, &codec::encode_chunk(chunk))?;
        self.chunks += 1;
        Ok(())
    }

    pub(super) fn send_timed(&mut self, rows: &[Timed]) -> anyhow::Result<()> {
        for rows in rows.chunks(TIMED_ROWS_PER_REQUEST) {
            let ports = Vec::from_iter(rows.iter().copied().map(TimedPort::from));
            let staged = self.admin.stage_timed(&self.id, self.timed, &ports);
            staged.context(
                "the file has rows that are still to come, and they cannot be scheduled",
            )?;
            self.timed += rows.len() as u64;
        }
        Ok(())
    }

    pub(super) fn preview(&self, replace: bool) -> Result<Preview, ClientError> {
        self.admin.preview_load(&self.id, replace)
    }

    pub(super) fn review(&self, facts: &LoadFacts) -> Result<LoadReview, ClientError> {
        self.admin.review_load(&self.id, facts)
    }

    pub(super) fn finish(self, ending: LoadEnding) -> anyhow::Result<Written> {
        let chunks = self.chunks;
        let timed = Some(self.timed).filter(|rows| *rows > 0);
        let written = self.admin.finish_load(&self.id, &LoadEnding { chunks, timed, ..ending })?;
        replace_open_load(None);
        Ok(written)
    }
}

impl Drop for OpenLoad<'_> {
    fn drop(&mut self) {
        abandon();
    }
}
