//! Decides when to take a snapshot, and how much of the log behind it to purge.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use openraft::alias::LogIdOf;
use tokio::time::Instant;

use crate::consensus::Types;
use crate::replica::liveness::roster::Roster;
use crate::replica::raft::node::RaftNode;
use crate::replica::recovery::transfers::Transfers;
use crate::state::State;
use crate::storage::Snapshots;

/// A snapshot is taken after this many entries, which bounds what a restart must replay.
const SNAPSHOT_ENTRIES: u64 = 50_000;
/// One is also taken after this much log, or a quarter of the snapshot's size if that is more.
const SNAPSHOT_BYTES: u64 = 32 << 20;
/// Replaying this many changed rows adds nearly half to the restart of a national database. So a snapshot is
/// taken then too: as soon as the changes pause, or else at most this often.
const SNAPSHOT_ROWS: u64 = 5000;
const SNAPSHOT_ROWS_INTERVAL: Duration = Duration::from_secs(60);
/// Entries kept behind the snapshot, so that a card that was briefly away needs no full reload.
const KEPT_ENTRIES: u64 = 20_000;
/// Log is retained for a live member that lags, up to this plus twice the snapshot's size.
const RETAINED_BYTES: u64 = 256 << 20;
/// A card that has pulled this card's state needs the log from there on, once it has saved it.
const TRANSFER_GRACE: Duration = Duration::from_secs(15);

#[derive(new)]
pub(crate) struct LogCompactor {
    roster: Arc<Roster>,
    transfers: Arc<Transfers>,
    snapshots: Arc<Snapshots>,
    /// How far the log was last seen to be purged. openraft purges when it can, not at once.
    #[new(default)]
    last_purged: Option<u64>,
    #[new(value = "ReplayMeter::new(Instant::now())")]
    replay: ReplayMeter,
}

/// Counts the changed rows that a restart would have to replay.
struct ReplayMeter {
    /// The state's count of changed rows at the last snapshot, and at the last round.
    at_snapshot: u64,
    at_last_round: u64,
    snapshot_at: Instant,
}

impl ReplayMeter {
    fn new(now: Instant) -> Self {
        Self { at_snapshot: 0, at_last_round: 0, snapshot_at: now }
    }

    fn calls_for_snapshot(&mut self, changed_rows: u64, now: Instant) -> bool {
        if changed_rows < self.at_last_round {
            // The state has been read anew.
            self.at_snapshot = 0;
        }
        let has_paused = std::mem::replace(&mut self.at_last_round, changed_rows) == changed_rows;
        changed_rows - self.at_snapshot >= SNAPSHOT_ROWS
            && (has_paused || now - self.snapshot_at >= SNAPSHOT_ROWS_INTERVAL)
    }

    fn note_snapshot(&mut self, now: Instant) {
        self.at_snapshot = self.at_last_round;
        self.snapshot_at = now;
    }
}

impl LogCompactor {
    pub(super) async fn compact(&mut self, node: &RaftNode, state: &State) {
        let snapshot_bytes = self.snapshots.current().map_or(0, |(_, size)| size);
        let max_retained_bytes = RETAINED_BYTES + 2 * snapshot_bytes;
        let index_of = |id: Option<LogIdOf<Types>>| id.map_or(0, |id| id.index);
        let (snapshot, purged, applied) = node.read_metrics(|metrics| {
            (index_of(metrics.snapshot), index_of(metrics.purged), index_of(metrics.last_applied))
        });
        if self.last_purged.replace(purged).is_some_and(|before| before < purged) {
            tracing::info!("the log is trimmed up to index {purged}, which the snapshot holds");
        }

        // While a load is staged, a snapshot would only write it a second time.
        let is_loading = state.loads().next().is_some();
        let max_new_bytes =
            if is_loading { max_retained_bytes } else { SNAPSHOT_BYTES.max(snapshot_bytes / 4) };
        let is_replay_long = self.replay.calls_for_snapshot(state.changed_rows, Instant::now());
        let is_snapshot_due = state.load_ended_at > snapshot
            || (is_replay_long && !is_loading)
            || applied.saturating_sub(snapshot) > SNAPSHOT_ENTRIES
            || node.log.bytes_after(snapshot) > max_new_bytes;
        // openraft ignores the trigger while it builds one.
        if is_snapshot_due && applied > snapshot && !self.snapshots.is_writing() {
            self.replay.note_snapshot(Instant::now());
            node.raft.trigger().snapshot().await.ok();
        }

        let purgeable_bytes =
            node.log.bytes_after(purged).saturating_sub(node.log.bytes_after(snapshot));
        let mut purge_through = if purgeable_bytes > SNAPSHOT_BYTES {
            snapshot
        } else {
            snapshot.saturating_sub(KEPT_ENTRIES)
        };
        purge_through = purge_through.max(state.load_ended_at).min(snapshot);
        if purgeable_bytes < max_retained_bytes {
            if self.transfers.was_pulled_from_within(TRANSFER_GRACE)
                && purge_through > state.load_ended_at
            {
                return;
            }
            // Keep the entries of every live member that can still catch up from the log.
            let others_applied = self.roster.live_heartbeats().map(|heartbeat| heartbeat.applied);
            purge_through =
                others_applied.filter(|index| *index >= purged).fold(purge_through, u64::min);
        }
        if purge_through > purged {
            node.raft.trigger().purge_log(purge_through).await.ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_changed_rows_call_for_a_snapshot_when_they_pause_or_after_a_minute() {
        let start = Instant::now();
        let mut meter = ReplayMeter::new(start);
        let rounds = [
            (1, 4999),
            (2, 4999),
            (3, 5000),
            (4, 5000),
            (5, 5000),
            (6, 30_000),
            (64, 30_001),
            (65, 5),
            (66, 5),
        ];
        let due = rounds.into_iter().filter(|&(second, changed_rows)| {
            let now = start + Duration::from_secs(second);
            let is_due = meter.calls_for_snapshot(changed_rows, now);
            if is_due {
                meter.note_snapshot(now);
            }
            is_due
        });
        assert_eq!(Vec::from_iter(due.map(|(second, _)| second)), [4, 64]);
    }
}
