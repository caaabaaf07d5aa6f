//! Who is alive, as this card hears for itself.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use enumd_sys::next_tick;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use crate::format::{HandshakeError, Heartbeat, MemberId, Reply, Request, Role};
use crate::peers::{LinkError, Purpose};
use crate::replica::context::Context;
use crate::replica::host::{Event, ReplicaHealth, StopReason, Unavailable};

/// A card that is not heard for this long is out of service.
pub(crate) const SILENCE: Duration = Duration::from_secs(3);
/// The beat of a member's chores. They share it, so that an idle card wakes once for them all.
pub(crate) const TICK: Duration = Duration::from_secs(1);
/// Two cards exchange heartbeats within this. If they have not, both call, and twice as often.
const OVERDUE: Duration = Duration::from_millis(1100);
/// Being behind for less than this is only the time that replication takes.
pub(crate) const LAG_GRACE: Duration = Duration::from_secs(2);
/// How long a report waits for a card that may be frozen.
const REFRESH_TIMEOUT: Duration = Duration::from_millis(300);

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Roster {
    context: &'static Context,
    #[new(default)]
    heard: Mutex<HashMap<MemberId, (Instant, Heartbeat)>>,
    #[new(default)]
    report: Mutex<Vec<u8>>,
    #[new(default)]
    leaving: AtomicBool,
    #[new(default)]
    news: Notify,
    /// Notified when a member has come to be loaded, and so may be due a vote.
    #[new(default)]
    pub(crate) newly_usable: Notify,
}

/// A member, this card's own among them.
#[derive(Clone, Debug)]
pub struct Peer {
    pub location: Location,
    pub address: Address,
    pub voter: bool,
    /// Nothing, if it is not heard.
    pub heartbeat: Option<Heartbeat>,
    /// The time since it said that it was stopping, if that was its last word.
    pub stopped_for: Option<Duration>,
}

/// One exchange serves both cards. The one with the lower id makes it, at the last tick before it is overdue.
fn is_call_due(has_lower_id: bool, silence: Duration, to_next_tick: Duration) -> bool {
    silence >= OVERDUE || has_lower_id && silence + to_next_tick >= OVERDUE
}

impl Roster {
    pub(crate) fn heartbeat_of(&self, id: MemberId) -> Option<Heartbeat> {
        let heard = self.heard.lock();
        let (at, heartbeat) = heard.get(&id)?;
        (at.elapsed() < SILENCE && !heartbeat.leaving).then(|| heartbeat.clone())
    }

    /// The heartbeats of the other members, as far as they are heard.
    pub(crate) fn heard(&self) -> impl Iterator<Item = Heartbeat> {
        self.context.others().into_iter().filter_map(|(id, _)| self.heartbeat_of(id))
    }

    /// Nothing, if this process has never heard it.
    fn silent_for(&self, id: MemberId) -> Option<Duration> {
        self.heard.lock().get(&id).map(|(at, _)| at.elapsed())
    }

    pub(crate) fn retain(&self, is_member: impl Fn(MemberId) -> bool) {
        self.heard.lock().retain(|id, (at, _)| is_member(*id) || at.elapsed() < SILENCE);
    }

    pub(crate) fn leave(&self) {
        self.leaving.store(true, Relaxed);
    }

    /// Has every peer told now, not at its turn.
    pub(crate) fn announce(&self) {
        self.news.notify_one();
    }

    pub fn set_report(&self, report: Vec<u8>, urgent: bool) {
        *self.report.lock() = report;
        if urgent {
            self.announce();
        }
    }

    pub fn peers(&self) -> Vec<Peer> {
        let (Some(state), own) = (self.context.copy.state(), self.context.id()) else {
            return Vec::new();
        };
        let peer = |(id, member, voter): (MemberId, &crate::format::Member, bool)| {
            let heartbeat = if id == own { self.heartbeat() } else { self.heartbeat_of(id) };
            let stopped_for =
                self.heard.lock().get(&id).filter(|(_, it)| it.leaving).map(|(at, _)| at.elapsed());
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

    /// For a card with no state yet: the heartbeats that have come, and how many cards it knows of.
    pub fn overheard(&self) -> (Vec<Heartbeat>, usize) {
        let ids: Vec<_> = self.heard.lock().keys().copied().collect();
        let heartbeats: Vec<_> = ids.into_iter().filter_map(|id| self.heartbeat_of(id)).collect();
        let others = self.context.identity.get().peers.len().max(heartbeats.len());
        (heartbeats, others + 1)
    }

    /// Gets a fresh heartbeat from each card that answers promptly.
    pub async fn refresh(&self) {
        let others = self.context.others();
        let exchanges = others.iter().map(|(id, address)| self.exchange(*id, address));
        timeout(REFRESH_TIMEOUT, join_all(exchanges)).await.ok();
    }

    /// Nothing, until this card is a member and has a state.
    pub(crate) fn heartbeat(&self) -> Option<Heartbeat> {
        let identity = self.context.identity.get();
        let (id, joined_at) = (identity.id, identity.joined_at()?);
        let (published, health) = (self.context.copy.current(), self.health());
        let usable = published.as_ref().is_some_and(|published| published.usable);
        let state = published.map(|published| published.state).unwrap_or_default();
        Some(Heartbeat {
            id,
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

    pub(crate) async fn exchange_heartbeats(&'static self) {
        let mut period = TICK / 2;
        loop {
            let urgent = tokio::select! {
                () = next_tick(period) => false,
                () = self.news.notified() => true,
            };
            let others = self.context.others();
            let silence = |id| self.silent_for(id).unwrap_or(SILENCE);
            let is_any_overdue = others.iter().any(|(id, _)| silence(*id) >= OVERDUE);
            period = if is_any_overdue { TICK / 2 } else { TICK };
            for (id, address) in others {
                if urgent || is_call_due(self.context.id() < id, silence(id), period) {
                    tokio::spawn(
                        async move { timeout(SILENCE, self.exchange(id, &address)).await },
                    );
                }
            }
        }
    }

    /// Whether the member answered.
    pub(crate) async fn exchange(&self, id: MemberId, address: &Address) -> bool {
        let Some(own) = self.heartbeat_to_send() else { return false };
        let as_member = own.id;
        let link = self.context.links.to(id, address, Purpose::Control);
        match link.call(Request::Heartbeat(own)).await {
            Ok(Reply::Heartbeat(heartbeat)) => {
                self.note(heartbeat);
                return true;
            }
            Ok(Reply::Removed) if as_member == self.context.id() => {
                self.context.stop(StopReason::Removed)
            }
            Err(LinkError::Handshake(HandshakeError::OtherSystem)) => {
                if let Ok(ip) = address.host().parse() {
                    self.context.notice(Event::ForeignCard(ip));
                }
            }
            _ => {}
        }
        false
    }

    pub(crate) fn hear(&self, heartbeat: Heartbeat) -> Reply {
        let gone = |state: Arc<crate::state::State>| {
            state.index() >= heartbeat.joined_at
                && !state.applied.membership.members.contains_key(&heartbeat.id)
        };
        if self.context.copy.state().is_some_and(gone) {
            return Reply::Removed;
        }
        self.note(heartbeat);
        self.heartbeat_to_send()
            .map_or_else(|| Reply::later("this card is joining"), Reply::Heartbeat)
    }

    /// For a card that exchanges no heartbeats, and must yet know whether it is behind.
    pub(crate) fn overhear(&self, heartbeat: Heartbeat) {
        if self.heartbeat_to_send().is_none() && heartbeat.id != self.context.id() {
            self.note(heartbeat);
        }
    }

    fn note(&self, heartbeat: Heartbeat) {
        let usable = heartbeat.usable;
        let before = self.heard.lock().insert(heartbeat.id, (Instant::now(), heartbeat));
        if usable && before.is_none_or(|(_, before)| !before.usable) {
            self.newly_usable.notify_one();
        }
    }

    pub fn health(&self) -> ReplicaHealth {
        let engine = match self.context.engine() {
            Ok(engine) => engine,
            Err(why) => {
                let storage_failure =
                    matches!(why, Unavailable::Storage(_)).then(|| why.to_string());
                return ReplicaHealth { storage_failure, ..ReplicaHealth::default() };
            }
        };
        let leader = engine.leader();
        // A leader that has stalled or lost its majority still sends heartbeats to those it can reach.
        let stranded = |id| {
            self.heartbeat_of(id)
                .is_some_and(|heartbeat| heartbeat.role == Role::Leader && !heartbeat.in_touch)
        };
        let in_touch =
            engine.is_in_touch() && !leader.as_ref().is_some_and(|(id, _)| stranded(*id));
        let (role, term) = (engine.role(), engine.look(|now| now.current_term));
        let leader = leader.filter(|_| in_touch).map(|(_, member)| member.location);
        ReplicaHealth { role, term, leader, in_touch, storage_failure: None, stall: engine.stall() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exchange_between_ticks_does_not_make_the_next_one_overdue() {
        for period in [TICK / 2, TICK] {
            for before_tick in (0..period.as_millis() as u64).map(Duration::from_millis) {
                let mut silences = (0..).map(|ticks| before_tick + period * ticks);
                let gap = silences.find(|&silence| is_call_due(true, silence, period)).unwrap();
                assert!(gap < OVERDUE && !is_call_due(false, gap, period), "{gap:?}");
            }
        }
    }
}
