//! The log as openraft uses it. One thread syncs the appends, as many as are waiting at once, and
//! removes the segments that were purged.

use std::fmt::Debug;
use std::io;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use openraft::alias::{EntryOf, LogIdOf, VoteOf};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, RaftLogReader};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::Log;
use super::disk::copy_of;
use super::log::PendingSync;
use crate::consensus::Types;
use crate::environment::{block_in_place, spawn_thread, wait_for_disk};
use crate::format::{Entry, Format, Position};

/// A message to a follower ends with the entry that passes this size.
const BATCH_BYTES: u64 = 512 << 10;

#[derive(Clone)]
pub(crate) struct LogStore {
    shared: Arc<Shared>,
    /// Each message asks for a sync, and may carry a callback for its end.
    syncs: mpsc::UnboundedSender<Option<IOFlushed<Types>>>,
}

/// How the disk is keeping up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DiskWork {
    pub running: u32,
    pub ended: u64,
    /// How long the latest finished operation took.
    pub last: Duration,
}

#[derive(Default)]
struct Shared {
    /// `None` once the log has failed or been closed: nothing more may be written then.
    log: Mutex<Option<Log>>,
    /// Held while spent segments are removed.
    removing: Mutex<()>,
    work: Mutex<DiskWork>,
}

impl Shared {
    fn with<T>(&self, work: impl FnOnce(&mut Log) -> io::Result<T>) -> io::Result<T> {
        /// A lock that is held for longer is waiting for the disk, which must not block other async tasks.
        const MAX_ASYNC_WAIT: Duration = Duration::from_millis(2);
        let mut log = self
            .log
            .try_lock_for(MAX_ASYNC_WAIT)
            .unwrap_or_else(|| block_in_place(|| self.log.lock()));
        let result = work(
            log.as_mut()
                .ok_or_else(|| io::Error::other("the log is closed after a failed write"))?,
        );
        result.inspect_err(|_| *log = None)
    }

    async fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        self.work.lock().running += 1;
        let began = Instant::now();
        let result = wait_for_disk(work).await;
        let mut all = self.work.lock();
        *all = DiskWork { running: all.running - 1, ended: all.ended + 1, last: began.elapsed() };
        result
    }

    async fn sync(&self) -> io::Result<PendingSync> {
        let pending = self.with(|log| Ok(log.begin_sync()))?;
        let synced = self.timed(|| pending.run()).await;
        self.with(|log| synced.and_then(|()| log.end_sync(&pending))).map(|()| pending)
    }

    async fn sync_on_request(
        self: Arc<Self>,
        mut requests: mpsc::UnboundedReceiver<Option<IOFlushed<Types>>>,
    ) {
        let seconds = metrics::histogram!("enumd_log_sync_seconds");
        let failures = metrics::counter!("enumd_log_sync_failures_total");
        let mut callbacks = Vec::new();
        while requests.recv_many(&mut callbacks, usize::MAX).await > 0 {
            let began = Instant::now();
            let result = self.sync().await;
            seconds.record(began.elapsed());
            failures.increment(result.is_err().into());
            for callback in callbacks.drain(..).flatten() {
                callback.io_completed(result.as_ref().map(drop).map_err(copy_of));
            }
            let _removing = self.removing.lock();
            if let Ok(spent) = result.and_then(|done| self.with(|log| Ok(log.take_spent(&done))))
                && let Err(error) = spent.remove()
            {
                tracing::error!("cannot remove a trimmed segment of the log: {error}");
                // Removing later ones would leave a gap.
                *self.log.lock() = None;
            }
        }
    }
}

impl LogStore {
    pub(crate) fn new(log: Log) -> io::Result<Self> {
        let (syncs, requests) = mpsc::unbounded_channel();
        let shared = Arc::new(Shared { log: Mutex::new(Some(log)), ..Shared::default() });
        let store = Self { shared: shared.clone(), syncs };
        spawn_thread("log-sync", shared.sync_on_request(requests)).map(|()| store)
    }

    pub(crate) fn bytes_after(&self, index: u64) -> u64 {
        self.shared.with(|log| Ok(log.bytes_after(index))).unwrap_or(0)
    }

    pub(crate) fn last(&self) -> Option<Position> {
        self.shared.with(|log| Ok(log.last())).ok().flatten()
    }

    pub(crate) fn position_at(&self, index: u64) -> Option<Position> {
        self.shared.with(|log| Ok(log.position_at(index))).ok().flatten()
    }

    pub(crate) fn disk_work(&self) -> DiskWork {
        *self.shared.work.lock()
    }

    pub(crate) fn raise_format(&self, format: Format) -> io::Result<()> {
        block_in_place(|| self.shared.with(|log| log.raise_format(format)))
    }

    /// After this no leftover task writes to the files, so they can be opened again.
    pub(crate) fn close(&self) {
        block_in_place(|| {
            let _removing = self.shared.removing.lock();
            *self.shared.log.lock() = None;
        });
    }

    async fn blocking(&self, work: impl FnOnce(&mut Log) -> io::Result<()>) -> io::Result<()> {
        self.shared.timed(|| self.shared.with(work)).await
    }

    fn request_sync(&self, callback: Option<IOFlushed<Types>>) -> io::Result<()> {
        self.syncs.send(callback).map_err(|_| io::Error::other("the log's sync thread has stopped"))
    }

    fn read(
        &self,
        indexes: impl RangeBounds<u64>,
        most_bytes: u64,
    ) -> io::Result<Vec<EntryOf<Types>>> {
        let entries = self.shared.with(|log| log.read(indexes, most_bytes))?;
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

    /// Reads a batch at a time, and lets other tasks run in between: a card that catches up on a load
    /// reads hundreds of megabytes.
    async fn entries_stream<R>(
        &mut self,
        range: R,
    ) -> impl Stream<Item = io::Result<EntryOf<Types>>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let store = self.clone();
        let mut from = Some(range.start_bound().cloned());
        let to = range.end_bound().cloned();
        // An error ends it, for openraft goes on reading after one.
        let batches =
            std::iter::from_fn(move || match store.read((from.take()?, to), BATCH_BYTES) {
                Ok(batch) => {
                    from = Some(std::ops::Bound::Excluded(batch.last()?.log_id.index));
                    Some(batch.into_iter().map(Ok).collect())
                }
                Err(error) => Some(vec![Err(error)]),
            });
        let with_pause = async |(nth, batch): (usize, Vec<_>)| {
            if nth > 0 {
                tokio::task::yield_now().await;
            }
            stream::iter(batch)
        };
        stream::iter(batches.enumerate()).then(with_pause).flatten()
    }

    async fn read_vote(&mut self) -> io::Result<Option<VoteOf<Types>>> {
        self.shared.with(|log| Ok(log.vote().map(Into::into)))
    }
}

impl RaftLogStorage<Types> for LogStore {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        self.shared.with(|log| {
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
        self.blocking(|log| log.save_vote((*vote).into())).await
    }

    /// openraft calls this before it applies, so a killed card never restarts behind its answers.
    async fn save_committed(&mut self, committed: Option<LogIdOf<Types>>) -> io::Result<()> {
        self.shared.with(|log| log.save_committed(committed.map(Into::into)))
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogIdOf<Types>>> {
        self.shared.with(|log| Ok(log.committed().map(Into::into)))
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = EntryOf<Types>> + Send,
    {
        let entries: Vec<Entry> = entries.into_iter().map(Into::into).collect();
        if entries.iter().any(Entry::is_heavy)
            || self.shared.with(|log| Ok(log.needs_new_segment()))?
        {
            self.blocking(|log| log.append(entries)).await?;
        } else {
            self.shared.with(|log| log.append(entries))?;
        }
        self.request_sync(Some(callback))
    }

    async fn truncate_after(&mut self, last: Option<LogIdOf<Types>>) -> io::Result<()> {
        self.blocking(|log| log.truncate_from(last.map_or(0, |id| id.index + 1))).await
    }

    async fn purge(&mut self, through: LogIdOf<Types>) -> io::Result<()> {
        self.blocking(|log| log.begin_purge(through.into())).await?;
        self.request_sync(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::simulated::SimulatedDisk;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_stream_of_entries_ends_with_its_first_error() {
        let mut store = LogStore::new(Log::create(SimulatedDisk::holding([])).unwrap()).unwrap();
        store.close();
        let items: Vec<_> = store.entries_stream(1..9).await.take(3).collect().await;
        assert!(matches!(items[..], [Err(_)]));
    }
}
