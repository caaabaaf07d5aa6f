//! The log as openraft uses it. Appends are synced by one thread, as many as are waiting at once.

use std::fmt::Debug;
use std::ops::RangeBounds;
use std::sync::{Arc, mpsc};
use std::time::Instant;
use std::{io, thread};

use openraft::alias::{EntryOf, LogIdOf, VoteOf};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use parking_lot::Mutex;
use tokio::task::block_in_place;

use super::Log;
use crate::consensus::Types;
use crate::format::{Entry, Format};

/// The most that goes to a follower in one message, beyond its last entry.
const BATCH_BYTES: u64 = 512 << 10;

#[derive(Clone)]
pub(crate) struct LogStore {
    /// Empty once the log has failed or been closed: nothing more may be written then.
    log: Arc<Mutex<Option<Log>>>,
    syncs: mpsc::Sender<IOFlushed<Types>>,
}

fn with<T>(
    log: &Mutex<Option<Log>>,
    work: impl FnOnce(&mut Log) -> io::Result<T>,
) -> io::Result<T> {
    let mut log = log.lock();
    let result = work(
        log.as_mut().ok_or_else(|| io::Error::other("the log is closed after a failed write"))?,
    );
    result.inspect_err(|_| *log = None)
}

impl LogStore {
    pub(crate) fn new(log: Log) -> io::Result<Self> {
        let (syncs, waiting) = mpsc::channel::<IOFlushed<Types>>();
        let store = Self { log: Arc::new(Mutex::new(Some(log))), syncs };
        let log = store.log.clone();
        let seconds = metrics::histogram!("enumd_log_sync_seconds");
        thread::Builder::new().name("log-sync".into()).spawn(move || {
            while let Ok(first) = waiting.recv() {
                let callbacks: Vec<_> = [first].into_iter().chain(waiting.try_iter()).collect();
                let began = Instant::now();
                let result = with(&log, |log| Ok(log.begin_sync())).and_then(|pending| {
                    let synced = pending.run();
                    with(&log, |log| synced.and_then(|()| log.end_sync(&pending)))
                });
                seconds.record(began.elapsed());
                for callback in callbacks {
                    let copy = |error: &io::Error| io::Error::new(error.kind(), error.to_string());
                    callback.io_completed(result.as_ref().map_err(copy).copied());
                }
            }
        })?;
        Ok(store)
    }

    pub(crate) fn bytes_after(&self, index: u64) -> u64 {
        with(&self.log, |log| Ok(log.bytes_after(index))).unwrap_or(0)
    }

    pub(crate) fn raise_format(&self, format: Format) -> io::Result<()> {
        self.blocking(|log| log.raise_format(format))
    }

    /// After this no straggler writes to the files, so they can be opened again.
    pub(crate) fn close(&self) {
        *self.log.lock() = None;
    }

    fn blocking(&self, work: impl FnOnce(&mut Log) -> io::Result<()>) -> io::Result<()> {
        block_in_place(|| with(&self.log, work))
    }

    fn read(
        &self,
        indexes: impl RangeBounds<u64>,
        most_bytes: u64,
    ) -> io::Result<Vec<EntryOf<Types>>> {
        let entries = with(&self.log, |log| log.read(indexes, most_bytes))?;
        Ok(entries.into_iter().map(Into::into).collect())
    }
}

impl RaftLogReader<Types> for LogStore {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<EntryOf<Types>>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.read(range, u64::MAX)
    }

    async fn limited_get_log_entries(
        &mut self,
        start: u64,
        end: u64,
    ) -> io::Result<Vec<EntryOf<Types>>> {
        self.read(start..end, BATCH_BYTES)
    }

    /// Reads a batch at a time: a card that catches up on a load applies hundreds of megabytes.
    async fn entries_stream<R>(
        &mut self,
        range: R,
    ) -> impl futures_util::Stream<Item = io::Result<EntryOf<Types>>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let (store, mut from, to) =
            (self.clone(), range.start_bound().cloned(), range.end_bound().cloned());
        let batches = std::iter::from_fn(move || match store.read((from, to), BATCH_BYTES) {
            Ok(batch) => {
                from = std::ops::Bound::Excluded(batch.last()?.log_id.index);
                Some(batch.into_iter().map(Ok).collect())
            }
            Err(error) => Some(vec![Err(error)]),
        });
        futures_util::stream::iter(batches.flatten())
    }

    async fn read_vote(&mut self) -> io::Result<Option<VoteOf<Types>>> {
        with(&self.log, |log| Ok(log.vote().map(Into::into)))
    }
}

impl RaftLogStorage<Types> for LogStore {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        with(&self.log, |log| {
            Ok(LogState {
                last_purged_log_id: log.purged().map(Into::into),
                last_log_id: log.last().map(Into::into),
            })
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &VoteOf<Types>) -> io::Result<()> {
        self.blocking(|log| log.save_vote((*vote).into()))
    }

    /// openraft calls this before it applies, so a killed card never restarts behind its answers.
    async fn save_committed(&mut self, committed: Option<LogIdOf<Types>>) -> io::Result<()> {
        with(&self.log, |log| log.save_committed(committed.map(Into::into)))
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogIdOf<Types>>> {
        with(&self.log, |log| Ok(log.committed().map(Into::into)))
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = EntryOf<Types>> + Send,
    {
        let entries: Vec<Entry> = entries.into_iter().map(Into::into).collect();
        if entries.iter().any(Entry::is_heavy)
            || with(&self.log, |log| Ok(log.needs_new_segment()))?
        {
            self.blocking(|log| log.append(entries))?;
        } else {
            with(&self.log, |log| log.append(entries))?;
        }
        self.syncs.send(callback).map_err(|_| io::Error::other("the log's sync thread has stopped"))
    }

    async fn truncate_after(&mut self, last: Option<LogIdOf<Types>>) -> io::Result<()> {
        self.blocking(|log| log.truncate_from(last.map_or(0, |id| id.index + 1)))
    }

    async fn purge(&mut self, through: LogIdOf<Types>) -> io::Result<()> {
        self.blocking(|log| log.purge(through.into()))
    }
}
