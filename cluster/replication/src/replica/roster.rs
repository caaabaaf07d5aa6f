//! Who is alive, as this card hears for itself.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use enumd_config::{Address, Location};
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::{Replica, StopReason};
use crate::peers::{HandshakeError, LinkError, Purpose, Reply, Request, next_tick};
use crate::{Event, Heartbeat, MemberId};

/// A card that is not heard for this long is out of service.
pub(super) const SILENCE: Duration = Duration::from_secs(3);
pub(super) const TICK: Duration = Duration::from_millis(500);
/// One exchange serves both cards, so whichever finds the last one this old makes the next.
const STALE: Duration = Duration::from_millis(900);
/// How long a report waits for a card that may be frozen.
const REFRESH_TIMEOUT: Duration = Duration::from_millis(300);

#[derive(Default)]
pub(super) struct Roster {
    heard: Mutex<HashMap<MemberId, (Instant, Heartbeat)>>,
    report: Mutex<Vec<u8>>,
    leaving: AtomicBool,
    news: Notify,
}

/// A member, this card's own among them.
#[derive(Clone, Debug)]
pub struct Peer {
    pub location: Location,
    pub address: Address,
    pub voter: bool,
    /// Nothing, if it is not heard.
    pub heartbeat: Option<Heartbeat>,
}

impl Roster {
    pub(super) fn heartbeat_of(&self, id: MemberId) -> Option<Heartbeat> {
        let heard = self.heard.lock();
        heard
            .get(&id)
            .filter(|(at, heartbeat)| at.elapsed() < SILENCE && !heartbeat.leaving)
            .map(|(_, heartbeat)| heartbeat.clone())
    }

    /// Nothing, if this process has never heard it.
    pub(super) fn silent_for(&self, id: MemberId) -> Option<Duration> {
        self.heard.lock().get(&id).map(|(at, _)| at.elapsed())
    }

    pub(super) fn retain(&self, is_member: impl Fn(MemberId) -> bool) {
        self.heard.lock().retain(|id, (at, _)| is_member(*id) || at.elapsed() < SILENCE);
    }

    pub(super) fn leave(&self) {
        self.leaving.store(true, Relaxed);
    }

    pub(super) fn is_leaving(&self) -> bool {
        self.leaving.load(Relaxed)
    }

    /// Has every peer told now, not at its turn.
    pub(super) fn announce(&self) {
        self.news.notify_one();
    }
}

impl Replica {
    /// Sets what this card's heartbeats carry for its host.
    pub fn set_report(&self, report: Vec<u8>, urgent: bool) {
        *self.roster.report.lock() = report;
        if urgent {
            self.roster.announce();
        }
    }

    pub fn peers(&self) -> Vec<Peer> {
        let (Some(state), own) = (self.state(), self.id()) else { return Vec::new() };
        let peer = |(id, member, voter): (MemberId, &crate::Member, bool)| {
            let heartbeat = if id == own { self.heartbeat() } else { self.roster.heartbeat_of(id) };
            Peer { location: member.location, address: member.address.clone(), voter, heartbeat }
        };
        state.members().map(peer).collect()
    }

    /// For a card with no state yet: the heartbeats that have come, and how many cards it knows of.
    pub fn overheard(&self) -> (Vec<Heartbeat>, usize) {
        let ids: Vec<_> = self.roster.heard.lock().keys().copied().collect();
        let heartbeats: Vec<_> =
            ids.into_iter().filter_map(|id| self.roster.heartbeat_of(id)).collect();
        let others = self.identity.lock().peers.len().max(heartbeats.len());
        (heartbeats, others + 1)
    }

    /// Gets a fresh heartbeat from each card that answers promptly.
    pub async fn refresh_peers(&self) {
        let others = self.others();
        let exchanges = others.iter().map(|(id, address)| self.exchange(*id, address));
        timeout(REFRESH_TIMEOUT, join_all(exchanges)).await.ok();
    }

    pub(super) fn others(&self) -> Vec<(MemberId, Address)> {
        let (Some(state), own) = (self.state(), self.id()) else { return Vec::new() };
        state
            .members()
            .filter(|(id, ..)| *id != own)
            .map(|(id, member, _)| (id, member.address.clone()))
            .collect()
    }

    /// Nothing, until this card is a member and has a state.
    pub(super) fn heartbeat(&self) -> Option<Heartbeat> {
        let (id, joined_at) = {
            let identity = self.identity.lock();
            (identity.id, identity.joined_at()?)
        };
        let (published, health) = (self.copy.current(), self.health());
        let usable = published.as_ref().is_some_and(|published| published.usable);
        let state = published.map(|published| published.state).unwrap_or_default();
        Some(Heartbeat {
            id,
            joined_at,
            applied: state.index(),
            usable,
            leaving: self.roster.is_leaving(),
            in_touch: health.in_touch,
            role: health.role,
            level: state.level(),
            digest: state.digest(),
            changed_at_ms: state.changed_at_ms(),
            numbers: state.numbers().numbers(),
            blocks: state.numbers().blocks(),
            report: self.roster.report.lock().clone(),
        })
    }

    pub(super) async fn exchange_heartbeats(self: Arc<Self>) {
        loop {
            let urgent = tokio::select! { () = next_tick(TICK) => false, () = self.roster.news.notified() => true };
            for (id, address) in self.others() {
                if urgent || self.roster.silent_for(id).is_none_or(|silence| silence >= STALE) {
                    let replica = self.clone();
                    tokio::spawn(
                        async move { timeout(SILENCE, replica.exchange(id, &address)).await },
                    );
                }
            }
        }
    }

    /// Whether the member answered.
    pub(super) async fn exchange(&self, id: MemberId, address: &Address) -> bool {
        let Some(own) = self.heartbeat() else { return false };
        let as_member = own.id;
        match self.links.to(id, address, Purpose::Control).call(Request::Heartbeat(own)).await {
            Ok(Reply::Heartbeat(heartbeat)) => {
                self.note(heartbeat);
                return true;
            }
            Ok(Reply::Removed) if as_member == self.id() => self.end(StopReason::Removed),
            Err(LinkError::HandshakeError(HandshakeError::OtherSystem)) => {
                address
                    .host()
                    .parse()
                    .into_iter()
                    .for_each(|ip| self.notice(Event::ForeignCard(ip)));
            }
            _ => {}
        }
        false
    }

    pub(super) fn hear(&self, heartbeat: Heartbeat) -> Reply {
        let gone = |state: Arc<crate::State>| {
            state.index() >= heartbeat.joined_at
                && !state.applied.membership.members.contains_key(&heartbeat.id)
        };
        if self.state().is_some_and(gone) {
            return Reply::Removed;
        }
        self.note(heartbeat);
        self.heartbeat().map_or_else(|| Reply::later("this card is joining"), Reply::Heartbeat)
    }

    fn note(&self, heartbeat: Heartbeat) {
        let usable = heartbeat.usable;
        let before = self.roster.heard.lock().insert(heartbeat.id, (Instant::now(), heartbeat));
        if usable && before.is_none_or(|(_, before)| !before.usable) {
            // It may be due a vote.
            self.upkeep_due.notify_one();
        }
    }
}
