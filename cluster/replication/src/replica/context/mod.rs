//! What all parts of a replica share: this member's identity, its copy of the state, its links to
//! the others, and the running Raft node.

pub(super) mod departure;
pub(super) mod local_copy;
pub(super) mod lock_queue;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, timeout};

use self::departure::{PendingOrder, Successor};
use self::local_copy::LocalCopy;
use self::lock_queue::LockQueue;
use crate::environment::{block_in_place, now_ms};
use crate::format::{
    Format, Member, MemberId, MemberStage, PeerQuery, Release, Reply, Request, codec,
};
use crate::peers::{Links, Purpose};
use crate::replica::host::{Event, StopReason, Unavailable};
use crate::replica::raft::node::RaftNode;
use crate::storage::IdentityFile;

/// Nobody waits longer than this for the answer of a card that may be frozen.
pub(crate) const ASK_TIMEOUT: Duration = Duration::from_secs(3);

/// What the supervisor is asked to do about this card's data.
pub(crate) enum RecoveryRequest {
    /// Load the data again: from a peer if one answers, otherwise from this card's own files.
    Reload,
    /// This copy has diverged: load the data from one of these peers, which form a majority.
    Heal(Vec<Address>),
    /// Join again under a new id: the leader has found that this member lost log entries.
    Rejoin,
}

#[derive(new)]
pub(crate) struct Context {
    pub identity: Arc<IdentityFile>,
    pub copy: Arc<LocalCopy>,
    pub links: Arc<Links>,
    /// The running Raft node, or why there is none.
    #[new(value = "Mutex::new(Err(Unavailable::Loading))")]
    node: Mutex<Result<Arc<RaftNode>, Unavailable>>,
    recovery_requests: mpsc::Sender<RecoveryRequest>,
    /// Set while this process runs at another address than the membership gives for it, so that it may
    /// be a clone, or is leaving its history for another. It must neither call nor answer as that member.
    #[new(default)]
    displaced: AtomicBool,
    #[new(default)]
    stop_reason: watch::Sender<Option<StopReason>>,
    #[new(default)]
    lock_queue: Mutex<LockQueue>,
    /// It is also marked as changed when `takeover_order` is set.
    #[new(default)]
    successor: watch::Sender<Option<Successor>>,
    #[new(default)]
    takeover_order: Mutex<Option<PendingOrder>>,
}

impl Context {
    pub(crate) fn id(&self) -> MemberId {
        self.identity.get().id
    }

    pub(crate) fn is_displaced(&self) -> bool {
        self.displaced.load(Relaxed)
    }

    pub(crate) fn set_displaced(&self, displaced: bool) {
        self.displaced.store(displaced, Relaxed);
    }

    pub(crate) fn location(&self) -> Option<Location> {
        self.identity.get().location
    }

    /// The members, including any that only the log has so far: after a power cut, the state may be from
    /// before all of them joined.
    pub(crate) fn members(&self) -> BTreeMap<MemberId, Member> {
        let Some(state) = self.copy.state() else { return BTreeMap::new() };
        let mut members =
            self.raft_node().map(|node| node.membership().members).unwrap_or_default();
        members.extend(state.applied.membership.members.clone());
        members
    }

    /// The other members, with their peer addresses.
    pub(crate) fn other_members(&self) -> Vec<(MemberId, Address)> {
        let own_id = self.id();
        let others = self.members().into_iter().filter(|(id, _)| *id != own_id);
        others.map(|(id, member)| (id, member.address)).collect()
    }

    pub(crate) fn raft_node(&self) -> Result<Arc<RaftNode>, Unavailable> {
        self.node.lock().clone()
    }

    pub(crate) fn set_raft_node(&self, node: Result<Arc<RaftNode>, Unavailable>) {
        *self.node.lock() = node;
    }

    /// Raises the format of the log and of the identity file, and so of new connections, to the
    /// active one. This is needed because a card that learns of a new format from a snapshot never
    /// stores the entry that raises its log's format.
    pub(crate) fn raise_file_formats(&self, format: Format) {
        // Errors are ignored: the next write to the Raft log reports a failing disk.
        if self.identity.get().format < format
            && self.raft_node().is_ok_and(|node| node.log.raise_format(format).is_ok())
            && self.identity.update(|identity| identity.format = format).is_ok()
        {
            tracing::info!("format {format} is active, so older releases cannot use this folder");
        }
    }

    pub(crate) fn emit(&self, event: Event) {
        self.copy.host.on_event(event);
    }

    /// Asks the supervisor to act. The request is dropped if another is already waiting.
    pub(crate) fn request_recovery(&self, request: RecoveryRequest) {
        self.recovery_requests.try_send(request).ok();
    }

    /// Stops the replica for good. Only the first reason is kept.
    pub(crate) fn stop(&self, reason: StopReason) {
        if matches!(reason, StopReason::Removed) {
            self.identity.update(|identity| identity.stage = MemberStage::Removed).ok();
        }
        self.stop_reason.send_modify(|first| {
            first.get_or_insert(reason);
        });
    }

    pub(crate) async fn stopped(&self) -> StopReason {
        let mut reasons = self.stop_reason.subscribe();
        let reason = reasons.wait_for(Option::is_some).await.ok().and_then(|first| first.clone());
        reason.expect("the context holds the sender")
    }

    fn member_at(&self, card: Location) -> Option<(MemberId, Address)> {
        let state = self.copy.state()?;
        let (id, member, _) = state.members().find(|(_, member, _)| member.location == card)?;
        Some((id, member.address.clone()))
    }

    pub(crate) async fn call_card(&self, card: Location, request: Request) -> Option<Reply> {
        let (id, address) = self.member_at(card)?;
        self.links.to(id, &address, Purpose::Forward).call(request).await.ok()
    }

    /// Asks any card, this one included. Returns `None` if it does not answer promptly.
    pub(crate) async fn ask(&self, card: Location, query: PeerQuery) -> Option<Vec<u8>> {
        if self.location() == Some(card) {
            return Some(self.answer(query));
        }
        let (id, address) = self.member_at(card)?;
        timeout(ASK_TIMEOUT, self.links.to(id, &address, Purpose::Forward).ask(&query))
            .await
            .ok()?
    }

    pub(crate) fn answer(&self, query: PeerQuery) -> Vec<u8> {
        match query {
            PeerQuery::Counts => block_in_place(|| self.copy.host.counts()),
            PeerQuery::ResetPeak => {
                self.copy.host.reset_peak();
                Vec::new()
            }
            PeerQuery::Trace(question) => self.copy.host.trace(&question),
            // The request handler passes these to other parts instead.
            PeerQuery::Whereabouts(_)
            | PeerQuery::PrepareUndo(_)
            | PeerQuery::Standing
            | PeerQuery::TakeOver(_)
            | PeerQuery::AcknowledgeLostChanges => Vec::new(),
            PeerQuery::WriteLock(step) => {
                codec::encode(&self.lock_queue.lock().apply(step, Instant::now()))
            }
            PeerQuery::Clock => codec::encode(&now_ms()),
            PeerQuery::Version => {
                let version = env!("CARGO_PKG_VERSION").into();
                codec::encode(&Release { version, format: Format::NEWEST.into() })
            }
        }
    }
}
