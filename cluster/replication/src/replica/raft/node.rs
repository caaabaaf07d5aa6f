//! One run of the Raft node. It is replaced after a disk failure or a reload; the answers go on.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use openraft::alias::SerdeInstantOf;
use openraft::async_runtime::WatchReceiver;
use openraft::metrics::RaftServerMetrics;
use openraft::{Config, Raft, RaftMetrics, ServerState, SnapshotPolicy};
use parking_lot::Mutex;

use super::timers::{ElectionTimer, StallTimer};
use crate::consensus::Types;
use crate::format::{Member, MemberId, Membership, Role};
use crate::peers::{MemberSet, Network};
use crate::replica::host::Stall;
use crate::storage::{Log, LogStore, Machine};

/// The most that a heartbeat or a vote may take: a round trip, and the other member's sync.
pub(crate) const REPLY_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Engine {
    pub raft: Raft<Types, Machine>,
    pub log: LogStore,
    failing_appends: MemberSet,
    skip_heartbeat: MemberSet,
    /// With the last reply of a majority to this member as leader that it has been told of.
    election_timer: Mutex<(ElectionTimer, Option<SerdeInstantOf<Types>>)>,
    stall_timer: Mutex<StallTimer>,
}

fn config() -> Config {
    let reply_ms = REPLY_TIMEOUT.as_millis() as u64;
    Config {
        // `elections` keeps the time. To openraft these are then only the limits on its calls.
        enable_tick: false,
        heartbeat_interval: reply_ms,
        election_timeout_min: reply_ms + 1,
        election_timeout_max: 2 * reply_ms,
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
    pub(crate) async fn start(
        id: MemberId,
        network: Network,
        machine: Machine,
        log: Log,
    ) -> io::Result<Self> {
        let alone = machine.state.applied.membership.voters.iter().flatten().eq([&id]);
        let log = LogStore::new(log)?;
        let (failing_appends, skip_heartbeat) =
            (network.failing_appends.clone(), network.skip_heartbeat.clone());
        let config = Arc::new(config().validate().map_err(io::Error::other)?);
        let raft =
            Raft::new(id, config, network, log.clone(), machine).await.map_err(io::Error::other)?;
        if alone {
            raft.trigger().elect(false).await.map_err(io::Error::other)?;
        }
        let election_timer = Mutex::new((ElectionTimer::new(), None));
        let stall_timer = Mutex::default();
        Ok(Self { raft, log, failing_appends, skip_heartbeat, election_timer, stall_timer })
    }

    pub(crate) async fn stop(&self) {
        self.raft.shutdown().await.ok();
        self.log.close();
    }

    /// Follows the node's changes until storage has failed and it has stopped itself, and gives the cause.
    pub(crate) async fn failed(&self) -> String {
        // This channel changes seldom, and closes with the node.
        let mut changes = self.raft.server_metrics();
        let (leader_changes, mut last) =
            (metrics::counter!("enumd_raft_leader_changes_total"), None);
        while self.look(|now| now.running_state.is_ok()) && changes.changed().await.is_ok() {
            let leader = self.look(|now| now.current_leader.map(|id| (id, now.current_term)));
            if leader.is_some() && leader != last {
                leader_changes.increment(1);
                last = leader;
            }
        }
        let fatal = self.raft.with_raft_state(|_| ()).await.err();
        fatal.map_or_else(|| "the Raft node stopped".into(), |fatal| fatal.to_string())
    }

    pub(crate) fn look<T>(&self, read: impl FnOnce(&RaftMetrics<Types>) -> T) -> T {
        read(&self.raft.metrics().borrow_watched())
    }

    pub(crate) fn leader(&self) -> Option<(MemberId, Member)> {
        self.look(|now| {
            let id = now.current_leader?;
            Some((id, now.membership_config.membership().get_node(&id)?.clone()))
        })
    }

    /// Waits until `holds`. Nothing, if the node stops first.
    async fn until(&self, holds: impl Fn(&RaftServerMetrics<Types>) -> bool) -> Option<()> {
        let mut changes = self.raft.server_metrics();
        while !holds(&changes.borrow_watched()) {
            changes.changed().await.ok()?;
        }
        Some(())
    }

    /// Ends when the leader is no longer `known`, or the node stops.
    pub(crate) async fn leader_changes(&self, known: Option<MemberId>) {
        self.until(|now| now.current_leader != known).await;
    }

    /// Ends once this member leads. Nothing, if the node stops first.
    pub(crate) async fn takes_lead(&self) -> Option<()> {
        self.until(|now| now.state.is_leader()).await
    }

    /// Waits while this member is a learner: until it is given a vote or removed. Nothing, if the node stops first.
    pub(crate) async fn stops_learning(&self) -> Option<()> {
        self.until(|now| now.membership_config.membership().learner_ids().all(|id| id != now.id))
            .await
    }

    pub(crate) fn role(&self) -> Role {
        match self.look(|now| now.state) {
            ServerState::Leader => Role::Leader,
            ServerState::Follower => Role::Follower,
            ServerState::Candidate => Role::Candidate,
            ServerState::Learner => Role::Learner,
            ServerState::Shutdown => Role::Stopped,
        }
    }

    /// A voter that is being removed may yet have to stand, for that to be committed.
    pub(crate) fn may_stand(&self) -> bool {
        self.look(|now| {
            let memberships = [&now.membership_config, &now.committed_membership_config];
            let mut voters = memberships.into_iter().flat_map(|stored| stored.voter_ids());
            !now.state.is_leader() && voters.any(|id| id == now.id)
        })
    }

    /// First tells the timer of what a majority has acknowledged since the last call.
    pub(crate) fn update_timer<T>(&self, update: impl FnOnce(&mut ElectionTimer) -> T) -> T {
        let (timer, told) = &mut *self.election_timer.lock();
        let (leads_alone, acknowledged) = self.look(|now| {
            let alone = now.membership_config.voter_ids().eq([now.id]);
            (alone && now.state.is_leader(), now.last_quorum_acked)
        });
        if leads_alone || acknowledged > *told {
            *told = acknowledged;
            timer.hear();
        }
        update(timer)
    }

    pub(crate) fn timer(&self) -> ElectionTimer {
        self.update_timer(|timer| *timer)
    }

    pub(crate) fn begin_election(&self) {
        self.update_timer(|timer| timer.begin_election(self.log.disk_work().last));
    }

    pub(crate) fn learners(&self) -> HashSet<MemberId> {
        self.look(|now| now.membership_config.membership().learner_ids().collect())
    }

    pub(crate) async fn send_heartbeat(&self, except: HashSet<MemberId>) {
        *self.skip_heartbeat.lock() = except;
        self.raft.trigger().heartbeat().await.ok();
    }

    pub(crate) fn tick(&self, length: Duration) {
        self.update_timer(|timer| timer.tick(length));
        let appends_fail = !self.timer().has_expired() && self.look(|now| self.cannot_commit(now));
        self.stall_timer.lock().tick(length, self.log.disk_work(), appends_fail);
    }

    fn cannot_commit(&self, now: &RaftMetrics<Types>) -> bool {
        now.state.is_leader()
            && now.last_log_index > now.local_committed.map(|id| id.index)
            && !Membership::from(now.membership_config.membership())
                .is_majority(|id| !self.failing_appends.lock().contains(&id))
    }

    pub(crate) fn stall(&self) -> Option<Stall> {
        self.stall_timer.lock().stall()
    }

    /// Whether this member can take part in a change, and a majority has lately answered it or a
    /// leader has lately led it.
    pub(crate) fn is_in_touch(&self) -> bool {
        self.timer().has_contact() && self.stall().is_none()
    }
}
