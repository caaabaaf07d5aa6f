//! The state as openraft drives it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, TryStreamExt};
use openraft::alias::{LogIdOf, SnapshotMetaOf, SnapshotOf, StoredMembershipOf};
use openraft::storage::{ApplyResponder, EntryResponder, RaftStateMachine};
use openraft::{RaftSnapshotBuilder, Snapshot};

use super::Snapshots;
use crate::consensus::Types;
use crate::environment::{block_in_place, spawn_blocking, wait_for_disk};
use crate::format::{Applied, Entry, ProposalResult};
use crate::state::{Prepared, State};

/// A card that catches up shows its progress at least this often.
const ENTRIES_PER_PUBLICATION: usize = 1024;
/// Each try fills the disk for a moment.
const SNAPSHOT_RETRY_PAUSE: Duration = Duration::from_secs(30);

/// Where new states go.
pub(crate) trait StateSink: Send + Sync {
    /// The large transactions that have been worked out ahead.
    fn prepared(&self) -> Arc<Prepared>;
    /// Called after each entry.
    fn on_applied(&self, state: &State);
    /// Called before the entries that led to `state` are acknowledged.
    fn publish(&self, state: Arc<State>);
}

pub(crate) enum SnapshotSource {
    File(Arc<Snapshots>),
    Received(Box<State>),
}

#[derive(Clone)]
pub(crate) struct Machine {
    pub state: State,
    pub snapshots: Arc<Snapshots>,
    pub sink: Arc<dyn StateSink>,
}

/// The replies that are due once the present state is published.
type PendingReplies = Vec<(Option<ApplyResponder<Types>>, Option<ProposalResult>)>;

impl Machine {
    fn publish(&self, replies: &mut PendingReplies) {
        self.sink.publish(Arc::new(self.state.clone()));
        for (responder, outcome) in replies.drain(..) {
            if let Some(responder) = responder {
                responder.send(outcome);
            }
        }
    }

    fn step(
        &mut self,
        entry: &Entry,
        responder: Option<ApplyResponder<Types>>,
        replies: &mut PendingReplies,
    ) {
        replies.push((responder, self.state.apply_prepared(entry, &self.sink.prepared())));
        self.sink.on_applied(&self.state);
    }

    fn on_disk(&self, applied: &Applied) -> SnapshotOf<Types, SnapshotSource> {
        Snapshot { meta: applied.meta(), snapshot: SnapshotSource::File(self.snapshots.clone()) }
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = SnapshotSource;
    type SnapshotBuilder = Self;

    async fn applied_state(
        &mut self,
    ) -> io::Result<(Option<LogIdOf<Types>>, StoredMembershipOf<Types>)> {
        Ok((self.state.applied.last.map(Into::into), self.state.applied.membership()))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let mut replies = PendingReplies::new();
        while let Some((entry, responder)) = entries.try_next().await? {
            let entry = Entry::from(entry);
            if entry.is_heavy() {
                block_in_place(|| {
                    self.step(&entry, responder, &mut replies);
                    self.publish(&mut replies);
                });
            } else {
                self.step(&entry, responder, &mut replies);
                if replies.len() == ENTRIES_PER_PUBLICATION {
                    self.publish(&mut replies);
                    tokio::task::yield_now().await;
                }
            }
        }
        if !replies.is_empty() {
            self.publish(&mut replies);
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMetaOf<Types>,
        image: SnapshotSource,
    ) -> io::Result<()> {
        wait_for_disk(|| {
            let state = match image {
                SnapshotSource::Received(state) => *state,
                SnapshotSource::File(other) => other.load()?.ok_or(io::ErrorKind::NotFound)?,
            };
            self.snapshots.save(&state)?;
            self.state = state;
            self.sink.on_applied(&self.state);
            self.publish(&mut PendingReplies::new());
            Ok(())
        })
        .await
    }

    async fn get_current_snapshot(
        &mut self,
    ) -> io::Result<Option<SnapshotOf<Types, SnapshotSource>>> {
        Ok(self.snapshots.current().map(|(applied, _)| self.on_disk(&applied)))
    }
}

impl RaftSnapshotBuilder<Types> for Machine {
    type SnapshotData = SnapshotSource;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, SnapshotSource>> {
        let snapshots = self.snapshots.clone();
        let state = self.state.clone();
        if let Err(error) = spawn_blocking(move || snapshots.save(&state)).await? {
            // An error would stop the node, though the log may have room for many changes yet.
            tracing::error!("cannot write a snapshot, so the log cannot be trimmed: {error}");
            tokio::time::sleep(SNAPSHOT_RETRY_PAUSE).await;
            return Ok(self.on_disk(&self.snapshots.current().unwrap_or_default().0));
        }
        Ok(self.on_disk(&self.state.applied))
    }
}

#[cfg(test)]
mod tests {
    use openraft::StorageError;
    use openraft::testing::log::{StoreBuilder, Suite};
    use tempfile::TempDir;

    use super::*;
    use crate::storage::{Folder, Log, LogStore};

    struct Nowhere;

    impl StateSink for Nowhere {
        fn prepared(&self) -> Arc<Prepared> {
            Arc::default()
        }
        fn on_applied(&self, _: &State) {}
        fn publish(&self, _: Arc<State>) {}
    }

    struct OnRealFiles;

    impl StoreBuilder<Types, LogStore, Machine, TempDir> for OnRealFiles {
        async fn build(&self) -> Result<(TempDir, LogStore, Machine), StorageError<Types>> {
            let data = tempfile::tempdir().unwrap();
            let disk = Folder::open(data.path()).unwrap().disk;
            let log = LogStore::new(Log::create(disk.clone()).unwrap()).unwrap();
            let snapshots = Arc::new(Snapshots::new(disk));
            Ok((data, log, Machine { state: State::default(), snapshots, sink: Arc::new(Nowhere) }))
        }
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn openrafts_storage_suite_passes() {
        Suite::test_all(OnRealFiles).await.unwrap();
    }
}
