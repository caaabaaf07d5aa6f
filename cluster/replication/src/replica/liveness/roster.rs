//! Which cards are alive, judged from the heartbeats that this card exchanges with each of them.
//!
//! These are not Raft's heartbeats: they pass between every pair of cards, with or without a
//! leader.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use crate::environment::next_tick;
use crate::format::{HandshakeError, Heartbeat, Member, MemberId, Reply, Request, Role};
use crate::peers::{LinkError, Purpose};
use crate::replica::context::Context;
use crate::replica::host::{Event, ReplicaHealth, StopReason, Unavailable};
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::state::State;

/// A card that is not heard for this long is out of service.
pub(crate) const SILENCE_TIMEOUT: Duration = Duration::from_secs(3);

/// Two cards normally exchange heartbeats within this time. Once it has passed, both call, and
/// twice as often.
const OVERDUE_AFTER: Duration = Duration::from_millis(1100);
/// A member that is behind for less than this does not count as lagging: replication takes time.
pub(crate) const LAG_GRACE: Duration = Duration::from_secs(2);
/// How long a report waits for a card that may be frozen.
const REFRESH_TIMEOUT: Duration = Duration::from_millis(300);

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Roster {
    context: Arc<Context>,
    /// Each member's last heartbeat, and when it arrived.
    #[new(default)]
    last_heartbeats: Mutex<HashMap<MemberId, (Instant, Heartbeat)>>,
    /// The host's payload for this card's heartbeats.
    #[new(default)]
    report: Mutex<Vec<u8>>,
    #[new(default)]
    leaving: AtomicBool,
    /// Notified when the peers should get a heartbeat at once.
    #[new(default)]
    send_now: Notify,
    /// Wakes the leader to review the voters, as when a member has finished loading.
    #[new(default)]
    pub(crate) review_voters: Notify,
}

/// A member as this card sees it. It may be this card itself.
#[derive(Clone, Debug)]
pub struct Peer {
    pub location: Location,
    pub address: Address,
    pub voter: bool,
    /// `None` if the member is silent, or has said that it is stopping.
    pub heartbeat: Option<Heartbeat>,
    /// The time since its last heartbeat, if that said that it was stopping.
    pub stopped_for: Option<Duration>,
}

/// Whether this card should call a peer now. One exchange serves both cards, so normally only the
/// one with the lower id calls, at the last tick before the exchange would be overdue.
fn is_call_due(has_lower_id: bool, silence: Duration, to_next_tick: Duration) -> bool {
    silence >= OVERDUE_AFTER || (has_lower_id && silence + to_next_tick >= OVERDUE_AFTER)
}

impl Roster {
    /// The member's last heartbeat, unless it is silent or stopping.
    pub(crate) fn heartbeat_of(&self, id: MemberId) -> Option<Heartbeat> {
        let last_heartbeats = self.last_heartbeats.lock();
        let (at, heartbeat) = last_heartbeats.get(&id)?;
        (at.elapsed() < SILENCE_TIMEOUT && !heartbeat.leaving).then(|| heartbeat.clone())
    }

    /// The last heartbeat of each other member that is alive.
    pub(crate) fn live_heartbeats(&self) -> impl Iterator<Item = Heartbeat> {
        self.context.other_members().into_iter().filter_map(|(id, _)| self.heartbeat_of(id))
    }

    /// `None` if this process has never heard from the member.
    fn silent_for(&self, id: MemberId) -> Option<Duration> {
        self.last_heartbeats.lock().get(&id).map(|(at, _)| at.elapsed())
    }

    /// The member's level when it was last heard.
    pub(crate) fn last_level(&self, id: MemberId) -> Option<u64> {
        self.last_heartbeats.lock().get(&id).map(|(_, heartbeat)| heartbeat.level)
    }

    /// Forgets the silent cards that are no longer members.
    pub(crate) fn retain(&self, is_member: impl Fn(MemberId) -> bool) {
        self.last_heartbeats
            .lock()
            .retain(|id, (at, _)| is_member(*id) || at.elapsed() < SILENCE_TIMEOUT);
    }

    pub(crate) fn mark_leaving(&self) {
        self.leaving.store(true, Relaxed);
    }

    /// Sends every peer a heartbeat now, without waiting for the next tick.
    pub(crate) fn announce(&self) {
        self.send_now.notify_one();
    }

    /// Sets the host's payload for this card's heartbeats. If `urgent`, it is sent at once.
    pub fn set_report(&self, report: Vec<u8>, urgent: bool) {
        *self.report.lock() = report;
        if urgent {
            self.announce();
        }
    }

    pub fn peers(&self) -> Vec<Peer> {
        let Some(state) = self.context.copy.state() else { return Vec::new() };
        let own_id = self.context.id();
        let peer = |(id, member, voter): (MemberId, &Member, bool)| {
            let heartbeat = if id == own_id { self.heartbeat() } else { self.heartbeat_of(id) };
            let stopped_for = self
                .last_heartbeats
                .lock()
                .get(&id)
                .filter(|(_, last)| last.leaving)
                .map(|(at, _)| at.elapsed());
            Peer {
                location: member.location,
                address: member.address.clone(),
                voter,
                heartbeat,
                stopped_for,
            }
        };
        state.members().map(peer).collect()
    }

    /// For a card that has no state yet: the heartbeats that it has received, and how many cards it
    /// knows of, itself included.
    pub fn heartbeats_before_load(&self) -> (Vec<Heartbeat>, usize) {
        let ids: Vec<_> = self.last_heartbeats.lock().keys().copied().collect();
        let heartbeats: Vec<_> = ids.into_iter().filter_map(|id| self.heartbeat_of(id)).collect();
        let others = self.context.identity.get().peers.len().max(heartbeats.len());
        (heartbeats, others + 1)
    }

    /// Gets a fresh heartbeat from each card that answers promptly.
    pub async fn refresh(&self) {
        let others = self.context.other_members();
        let exchanges = others.iter().map(|(id, address)| self.exchange(*id, address));
        timeout(REFRESH_TIMEOUT, join_all(exchanges)).await.ok();
    }

    /// This card's own heartbeat. `None` until it has joined.
    pub(crate) fn heartbeat(&self) -> Option<Heartbeat> {
        let identity = self.context.identity.get();
        let joined_at = identity.joined_at()?;
        let published = self.context.copy.current();
        let health = self.health();
        let usable = published.as_ref().is_some_and(|published| published.usable);
        let state = published.map(|published| published.state).unwrap_or_default();
        Some(Heartbeat {
            id: identity.id,
            joined_at,
            applied: state.index(),
            usable,
            leaving: self.leaving.load(Relaxed),
            in_touch: health.in_touch,
            role: health.role,
            level: state.level(),
            digest: state.digest(),
            changed_at_ms: state.changed_at_ms(),
            numbers: state.numbers().numbers(),
            blocks: state.numbers().blocks(),
            report: self.report.lock().clone(),
        })
    }

    fn heartbeat_to_send(&self) -> Option<Heartbeat> {
        self.heartbeat().filter(|_| !self.context.is_displaced())
    }

    pub(crate) async fn exchange_heartbeats(self: Arc<Self>) {
        let mut period = MAINTENANCE_INTERVAL / 2;
        loop {
            let urgent = tokio::select! {
                biased;
                () = next_tick(period) => false,
                () = self.send_now.notified() => true,
            };
            let others = self.context.other_members();
            let silence = |id| self.silent_for(id).unwrap_or(SILENCE_TIMEOUT);
            let is_any_overdue = others.iter().any(|(id, _)| silence(*id) >= OVERDUE_AFTER);
            period = if is_any_overdue { MAINTENANCE_INTERVAL / 2 } else { MAINTENANCE_INTERVAL };
            for (id, address) in others {
                if urgent || is_call_due(self.context.id() < id, silence(id), period) {
                    let roster = self.clone();
                    self.context.links.dialer.tasks.spawn(async move {
                        timeout(SILENCE_TIMEOUT, roster.exchange(id, &address)).await
                    });
                }
            }
        }
    }

    /// Exchanges heartbeats with one member. Returns whether it answered.
    pub(crate) async fn exchange(&self, id: MemberId, address: &Address) -> bool {
        let Some(own) = self.heartbeat_to_send() else { return false };
        let sent_as = own.id;
        let link = self.context.links.to(id, address, Purpose::Control);
        match link.call(Request::Heartbeat(own)).await {
            Ok(Reply::Heartbeat(heartbeat)) => {
                self.record(heartbeat);
                return true;
            }
            Ok(Reply::Removed) if sent_as == self.context.id() => {
                self.context.stop(StopReason::Removed)
            }
            Err(LinkError::Handshake(HandshakeError::OtherSystem)) => {
                if let Ok(ip) = address.host().parse() {
                    self.context.emit(Event::ForeignCard(ip));
                }
            }
            _ => {}
        }
        false
    }

    /// Serves another card's `exchange`.
    pub(crate) fn answer_heartbeat(&self, heartbeat: Heartbeat) -> Reply {
        // Only a card that follows the present leader can tell: another may be on a fork of the log.
        let is_current = |state: &State| {
            let health = self.health();
            health.in_touch && state.applied.last.is_some_and(|last| last.term == health.term)
        };
        let was_removed = |state: Arc<State>| {
            state.index() >= heartbeat.joined_at
                && !state.applied.membership.members.contains_key(&heartbeat.id)
                && is_current(&state)
        };
        if self.context.copy.state().is_some_and(was_removed) {
            return Reply::Removed;
        }
        self.record(heartbeat);
        self.heartbeat_to_send()
            .map_or_else(|| Reply::later("this card is joining"), Reply::Heartbeat)
    }

    /// Records a heartbeat that peer discovery found, if this card is joining or displaced. It then
    /// exchanges none itself, but still needs to know whether it is behind.
    pub(crate) fn record_indirect(&self, heartbeat: Heartbeat) {
        if self.heartbeat_to_send().is_none() && heartbeat.id != self.context.id() {
            self.record(heartbeat);
        }
    }

    fn record(&self, heartbeat: Heartbeat) {
        let usable = heartbeat.usable;
        let before = self.last_heartbeats.lock().insert(heartbeat.id, (Instant::now(), heartbeat));
        if usable && before.is_none_or(|(_, before)| !before.usable) {
            self.review_voters.notify_one();
        }
    }

    pub fn health(&self) -> ReplicaHealth {
        let node = match self.context.raft_node() {
            Ok(node) => node,
            Err(why) => {
                let storage_failure =
                    matches!(why, Unavailable::Storage(_)).then(|| why.to_string());
                return ReplicaHealth { storage_failure, ..ReplicaHealth::default() };
            }
        };
        let leader = node.leader();
        // A leader that has stalled or lost its majority still sends heartbeats to those it can reach.
        let is_stranded_leader = |id| {
            self.heartbeat_of(id)
                .is_some_and(|heartbeat| heartbeat.role == Role::Leader && !heartbeat.in_touch)
        };
        let in_touch =
            node.is_in_touch() && !leader.as_ref().is_some_and(|(id, _)| is_stranded_leader(*id));
        let role = node.role();
        let term = node.read_metrics(|metrics| metrics.current_term);
        let leader = leader.filter(|_| in_touch).map(|(_, member)| member.location);
        ReplicaHealth { role, term, leader, in_touch, storage_failure: None, stall: node.stall() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exchange_between_ticks_does_not_make_the_next_one_overdue() {
        for period in [MAINTENANCE_INTERVAL / 2, MAINTENANCE_INTERVAL] {
            for before_tick in (0..period.as_millis() as u64).map(Duration::from_millis) {
                let mut silences = (0..).map(|ticks| before_tick + period * ticks);
                let gap = silences.find(|&silence| is_call_due(true, silence, period)).unwrap();
                assert!(gap < OVERDUE_AFTER && !is_call_due(false, gap, period), "{gap:?}");
            }
        }
    }
}
