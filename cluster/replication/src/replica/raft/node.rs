//! One run of openraft. It is restarted after a disk failure or a reload, while the card goes on
//! answering queries.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use openraft::alias::SerdeInstantOf;
use openraft::async_runtime::WatchReceiver;
use openraft::metrics::RaftServerMetrics;
use openraft::{Config, Raft, RaftMetrics, ServerState, SnapshotPolicy};
use parking_lot::Mutex;

use super::election_timer::ElectionTimer;
use super::stall_timer::StallTimer;
use crate::consensus::Types;
use crate::environment::spawn_blocking;
use crate::format::{Member, MemberId, Membership, Position, Role, Vote};
use crate::peers::{MemberSet, Network};
use crate::replica::host::Stall;
use crate::storage::{Log, LogStore, Machine};

/// The most that a heartbeat or a vote may take: a round trip, and the other member's sync.
pub(crate) const REPLY_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct RaftNode {
    pub raft: Raft<Types, Machine>,
    pub log: LogStore,
    failing_appends: MemberSet,
    skip_heartbeat: MemberSet,
    election: Mutex<ElectionState>,
    stall_timer: Mutex<StallTimer>,
    /// For each member that has claimed a new address, the term at that time.
    moved_in_term: Mutex<HashMap<MemberId, u64>>,
}

struct ElectionState {
    timer: ElectionTimer,
    /// The latest acknowledgement by a majority, of this member as leader, that `timer` has seen.
    last_quorum_acked: Option<SerdeInstantOf<Types>>,
}

fn config() -> Config {
    let reply_ms = REPLY_TIMEOUT.as_millis() as u64;
    Config {
        // `election::voting` runs the timers. openraft then uses these values only as timeouts for
        // its calls.
        enable_tick: false,
        enable_elect: false,
        heartbeat_interval: reply_ms,
        election_timeout_min: reply_ms + 1,
        election_timeout_max: 2 * reply_ms,
        // After a power cut the leader's own log may lack entries that it had sent out.
        enable_leader_restore: Some(false),
        // The followers' syncs then run beside the leader's, not after it.
        broadcast_submitted_on_append: Some(true),
        max_payload_entries: 4096,
        backoff: Some("50ms 100ms ...300ms".into()),
        // `maintenance::compaction` decides when to snapshot and what to purge, by size in bytes.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    }
}

impl RaftNode {
    pub(crate) async fn start(
        id: MemberId,
        network: Network,
        machine: Machine,
        log: Log,
    ) -> io::Result<Self> {
        let is_only_voter = machine.state.applied.membership.voters.iter().flatten().eq([&id]);
        let log = LogStore::new(log)?;
        let failing_appends = network.failing_appends.clone();
        let skip_heartbeat = network.skip_heartbeat.clone();
        let config = Arc::new(config().validate().map_err(io::Error::other)?);
        let raft =
            Raft::new(id, config, network, log.clone(), machine).await.map_err(io::Error::other)?;
        if is_only_voter {
            raft.trigger().elect(false).await.map_err(io::Error::other)?;
        }
        let election =
            Mutex::new(ElectionState { timer: ElectionTimer::new(), last_quorum_acked: None });
        let stall_timer = Mutex::default();
        Ok(Self {
            raft,
            log,
            failing_appends,
            skip_heartbeat,
            election,
            stall_timer,
            moved_in_term: Mutex::default(),
        })
    }

    pub(crate) async fn stop(&self) {
        self.raft.shutdown().await.ok();
        self.log.close();
    }

    /// Waits until openraft stops itself after a storage failure, and returns the cause. Meanwhile
    /// it counts the changes of leader.
    pub(crate) async fn wait_for_failure(&self) -> String {
        // This channel changes seldom, and closes with the node.
        let mut changes = self.raft.server_metrics();
        let leader_changes = metrics::counter!("enumd_raft_leader_changes_total");
        let mut last_leader = None;
        while self.read_metrics(|metrics| metrics.running_state.is_ok())
            && changes.changed().await.is_ok()
        {
            let leader = self.read_metrics(|metrics| {
                metrics.current_leader.map(|id| (id, metrics.current_term))
            });
            if leader.is_some() && leader != last_leader {
                leader_changes.increment(1);
                last_leader = leader;
            }
        }
        let fatal = self.raft.with_raft_state(|_| ()).await.err();
        fatal.map_or_else(|| "the Raft node stopped".into(), |fatal| fatal.to_string())
    }

    pub(crate) fn read_metrics<T>(&self, read: impl FnOnce(&RaftMetrics<Types>) -> T) -> T {
        read(&self.raft.metrics().borrow_watched())
    }

    /// The latest membership in the log.
    pub(crate) fn membership(&self) -> Membership {
        self.read_metrics(|metrics| metrics.membership_config.membership().into())
    }

    /// A hung disk holds the log's lock, so this waits for it on another thread.
    pub(crate) async fn last_in_log(&self) -> Option<Position> {
        let log = self.log.clone();
        spawn_blocking(move || log.last()).await.ok()?
    }

    /// Whether a leader's log, which has an entry at `theirs`, lacks one that this member knows to be
    /// committed. Raft rules that out, unless a voter's folder was put back from an older copy.
    pub(crate) fn is_contradicted_by(&self, theirs: Position) -> bool {
        let Some(committed) = self.read_metrics(|metrics| metrics.local_committed) else {
            return false;
        };
        let committed = Position::from(committed);
        match theirs.index.cmp(&committed.index) {
            Ordering::Greater => false,
            Ordering::Equal => theirs != committed,
            Ordering::Less => {
                theirs > committed
                    || self.log.position_at(theirs.index).is_some_and(|own| own != theirs)
            }
        }
    }

    /// Refuses `member` as the leader of any term so far. It has claimed a new address, so whatever leads
    /// under its id is an original that it was cloned from.
    pub(crate) fn disown_leadership_of(&self, member: MemberId) {
        let term = self.read_metrics(|metrics| metrics.current_term);
        self.moved_in_term.lock().entry(member).or_insert(term);
    }

    pub(crate) fn accept_leadership_of(&self, member: MemberId) {
        self.moved_in_term.lock().remove(&member);
    }

    pub(crate) fn is_disowned(&self, vote: Vote) -> bool {
        self.moved_in_term.lock().get(&vote.candidate).is_some_and(|term| vote.term <= *term)
    }

    pub(crate) fn leader(&self) -> Option<(MemberId, Member)> {
        self.read_metrics(|metrics| {
            let id = metrics.current_leader?;
            Some((id, metrics.membership_config.membership().get_node(&id)?.clone()))
        })
    }

    /// Waits until `condition` holds. Returns `None` if the node stops first.
    async fn wait_until(
        &self,
        condition: impl Fn(&RaftServerMetrics<Types>) -> bool,
    ) -> Option<()> {
        let mut changes = self.raft.server_metrics();
        while !condition(&changes.borrow_watched()) {
            changes.changed().await.ok()?;
        }
        Some(())
    }

    /// Waits until the leader is no longer `known`, or the node stops.
    pub(crate) async fn wait_for_leader_change(&self, known: Option<MemberId>) {
        self.wait_until(|metrics| metrics.current_leader != known).await;
    }

    /// Waits until this member is the leader. Returns `None` if the node stops first.
    pub(crate) async fn wait_until_leader(&self) -> Option<()> {
        self.wait_until(|metrics| metrics.state.is_leader()).await
    }

    /// Waits while this member is a learner, until it is promoted or removed. Returns `None` if the
    /// node stops first.
    pub(crate) async fn wait_while_learner(&self) -> Option<()> {
        self.wait_until(|metrics| {
            metrics.membership_config.membership().non_write_voter_ids().all(|id| id != metrics.id)
        })
        .await
    }

    pub(crate) fn role(&self) -> Role {
        match self.read_metrics(|metrics| metrics.state) {
            ServerState::Leader => Role::Leader,
            ServerState::Follower => Role::Follower,
            ServerState::Candidate => Role::Candidate,
            ServerState::Learner => Role::Learner,
            ServerState::Shutdown => Role::Stopped,
        }
    }

    /// Whether this member is a voter and not the leader. A voter whose removal is not yet
    /// committed counts: it may have to win an election to commit it.
    pub(crate) fn may_campaign(&self) -> bool {
        self.read_metrics(|metrics| {
            let memberships = [&metrics.membership_config, &metrics.committed_membership_config];
            let mut voters = memberships.into_iter().flat_map(|stored| stored.voter_ids());
            !metrics.state.is_leader() && voters.any(|id| id == metrics.id)
        })
    }

    /// Runs `update` on the election timer. On a leader, a new acknowledgement by a majority is
    /// first recorded as contact.
    pub(crate) fn update_timer<T>(&self, update: impl FnOnce(&mut ElectionTimer) -> T) -> T {
        let ElectionState { timer, last_quorum_acked } = &mut *self.election.lock();
        let (leads_alone, acknowledged) = self.read_metrics(|metrics| {
            let is_only_voter = metrics.membership_config.voter_ids().eq([metrics.id]);
            (is_only_voter && metrics.state.is_leader(), metrics.last_quorum_acked)
        });
        if leads_alone || acknowledged > *last_quorum_acked {
            *last_quorum_acked = acknowledged;
            timer.record_contact();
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
        self.read_metrics(|metrics| {
            metrics.membership_config.membership().non_write_voter_ids().collect()
        })
    }

    pub(crate) async fn send_heartbeat(&self, except: HashSet<MemberId>) {
        *self.skip_heartbeat.lock() = except;
        self.raft.trigger().heartbeat().await.ok();
    }

    /// Advances the election and stall timers by one tick.
    pub(crate) fn tick(&self, length: Duration) {
        self.update_timer(|timer| timer.tick(length));
        let appends_fail =
            !self.timer().has_expired() && self.read_metrics(|metrics| self.cannot_commit(metrics));
        self.stall_timer.lock().tick(length, self.log.disk_work(), appends_fail);
    }

    /// Whether this member leads, has uncommitted entries, and cannot send them to a majority.
    fn cannot_commit(&self, metrics: &RaftMetrics<Types>) -> bool {
        metrics.state.is_leader()
            && metrics.last_log_index > metrics.local_committed.map(|id| id.index)
            && !Membership::from(metrics.membership_config.membership())
                .is_majority(|id| !self.failing_appends.lock().contains(&id))
    }

    pub(crate) fn stall(&self) -> Option<Stall> {
        self.stall_timer.lock().stall()
    }

    /// Whether this member has not stalled, and has recently heard from a leader or, as the leader,
    /// from a majority.
    pub(crate) fn is_in_touch(&self) -> bool {
        self.timer().has_contact() && self.stall().is_none()
    }
}
