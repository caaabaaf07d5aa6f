//! One run of the Raft node. It is replaced after a disk failure or a reload; the answers go on.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use openraft::{Config, Instant as _, Raft, RaftMetrics, ServerState, SnapshotPolicy};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::consensus::Types;
use crate::format::{Member, MemberId, Role};
use crate::peers::Network;
use crate::storage::{Log, LogStore, Machine};

/// openraft also gives a heartbeat this long to be answered, which bounds the round trip between cards.
const HEARTBEAT_MS: u64 = 150;
/// A follower waits the upper bound plus a random time in this range: 770 to 900 ms in all.
const ELECTION_MS: (u64, u64) = (320, 450);
/// Longer than an election, so that one raises no alarm.
pub(super) const OUT_OF_TOUCH: Duration = Duration::from_secs(2);

pub(super) struct Engine {
    pub raft: Raft<Types, Machine>,
    pub log: LogStore,
    /// When a leader last had this member's ear.
    led_at: Mutex<Option<Instant>>,
}

fn config() -> Config {
    Config {
        heartbeat_interval: HEARTBEAT_MS,
        election_timeout_min: ELECTION_MS.0,
        election_timeout_max: ELECTION_MS.1,
        enable_pre_vote: Some(true),
        quorum_loss_probe_interval: Some(2 * ELECTION_MS.1),
        // After a power cut the leader's own log may lack entries that it had sent out.
        enable_leader_restore: Some(false),
        // The followers' syncs then run beside the leader's, not after it.
        broadcast_submitted_on_append: Some(true),
        max_payload_entries: 4096,
        backoff: "50ms 100ms ...300ms".into(),
        // `upkeep` decides when to snapshot and what to purge, by bytes.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    }
}

impl Engine {
    pub(super) async fn start(
        id: MemberId,
        network: Network,
        machine: Machine,
        log: Log,
    ) -> io::Result<Self> {
        let alone = machine.state.applied.membership.voters.iter().flatten().eq([&id]);
        let log = LogStore::new(log)?;
        let config = Arc::new(config().validate().map_err(io::Error::other)?);
        let raft =
            Raft::new(id, config, network, log.clone(), machine).await.map_err(io::Error::other)?;
        if alone {
            raft.trigger().elect(false).await.map_err(io::Error::other)?;
        }
        Ok(Self { raft, log, led_at: Mutex::new(None) })
    }

    pub(super) async fn stop(&self) {
        self.raft.shutdown().await.ok();
        self.log.close();
    }

    /// Follows the node's changes until storage has failed and it has stopped itself, and gives the cause.
    pub(super) async fn failed(&self) -> String {
        // This channel changes seldom, and closes with the node.
        let mut changes = self.raft.server_metrics();
        let (leader_changes, mut last) =
            (metrics::counter!("enumd_raft_leader_changes_total"), None);
        while self.look(|now| now.running_state.is_ok()) && changes.changed().await.is_ok() {
            // A learner has no use for the timer, which is half of what it costs when idle.
            // A voter that is being removed may yet have to stand, for that to be committed.
            let learns = {
                let now = changes.borrow_watched();
                now.state == ServerState::Learner
                    && now.committed_membership_config.voter_ids().all(|id| id != now.id)
            };
            self.raft.runtime_config().tick(!learns);
            let leader = self.look(|now| now.current_leader.map(|id| (id, now.current_term)));
            if leader.is_some() && leader != last {
                leader_changes.increment(1);
                last = leader;
            }
        }
        let fatal = self.raft.with_raft_state(|_| ()).await.err();
        fatal.map_or_else(|| "the Raft node stopped".into(), |fatal| fatal.to_string())
    }

    pub(super) fn look<T>(&self, read: impl FnOnce(&RaftMetrics<Types>) -> T) -> T {
        read(&self.raft.metrics().borrow_watched())
    }

    pub(super) fn leader(&self) -> Option<(MemberId, Member)> {
        self.look(|now| {
            let id = now.current_leader?;
            Some((id, now.membership_config.membership().get_node(&id)?.clone()))
        })
    }

    /// Ends when the leader is no longer `known`.
    pub(super) async fn leader_changes(&self, known: Option<MemberId>) {
        let mut changes = self.raft.server_metrics();
        while changes.borrow_watched().current_leader == known && changes.changed().await.is_ok() {}
    }

    pub(super) fn role(&self) -> Role {
        match self.look(|now| now.state) {
            ServerState::Leader => Role::Leader,
            ServerState::Follower => Role::Follower,
            ServerState::Candidate => Role::Candidate,
            ServerState::Learner => Role::Learner,
            ServerState::Shutdown => Role::Stopped,
        }
    }

    pub(super) fn note_leader(&self) {
        *self.led_at.lock() = Some(Instant::now());
    }

    /// Whether a majority has lately answered this leader, or a leader has lately led this member.
    pub(super) fn has_contact(&self) -> bool {
        let acknowledged = self.look(|now| {
            let alone = now.membership_config.voter_ids().eq([now.id]);
            now.state.is_leader()
                && (alone || now.last_quorum_acked.is_some_and(|at| at.elapsed() < OUT_OF_TOUCH))
        });
        acknowledged || self.led_at.lock().is_some_and(|at| at.elapsed() < OUT_OF_TOUCH)
    }
}
