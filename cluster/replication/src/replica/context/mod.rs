//! What every part of a replica works with: who this member is, its copy of the state, its links to
//! the others, and the Raft node that is running.

pub(super) mod local_copy;
pub(super) mod lock_queue;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use derive_new::new;
use enumd_config::{Address, Location};
use parking_lot::Mutex;
use serde_bytes::ByteBuf;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use self::local_copy::LocalCopy;
use self::lock_queue::LockQueue;
use crate::format::{Format, MemberId, Origin, PeerQuery, Release, Reply, Request, codec};
use crate::peers::{Links, Purpose};
use crate::replica::host::{Event, StopReason, Unavailable};
use crate::replica::raft::node::Engine;
use crate::storage::IdentityFile;

/// What the supervisor is asked to do about this card's data.
pub(crate) enum Remedy {
    /// Load the data again: from a peer if one answers, else from this card's own files.
    Reload,
    /// Load it from one of these, whose copies are right where this one's is not.
    Heal(Vec<Address>),
    /// The leader has found that this member's log went back.
    Rejoin,
}

#[derive(new)]
pub(crate) struct Context {
    pub identity: Arc<IdentityFile>,
    pub copy: Arc<LocalCopy>,
    pub links: Arc<Links>,
    /// The running Raft node, or why there is none.
    #[new(value = "Mutex::new(Err(Unavailable::Loading))")]
    engine: Mutex<Result<Arc<Engine>, Unavailable>>,
    remedies: mpsc::Sender<Remedy>,
    /// Set while this process is not where the membership has its member. It may be a clone, so it
    /// neither speaks nor answers as that member.
    #[new(default)]
    displaced: AtomicBool,
    #[new(default)]
    stop_reason: watch::Sender<Option<StopReason>>,
    #[new(default)]
    lock_queue: Mutex<LockQueue>,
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

    pub(crate) fn others(&self) -> Vec<(MemberId, Address)> {
        let (Some(state), own) = (self.copy.state(), self.id()) else { return Vec::new() };
        let others = state.members().filter(|(id, ..)| *id != own);
        others.map(|(id, member, _)| (id, member.address.clone())).collect()
    }

    pub(crate) fn engine(&self) -> Result<Arc<Engine>, Unavailable> {
        self.engine.lock().clone()
    }

    pub(crate) fn set_engine(&self, engine: Result<Arc<Engine>, Unavailable>) {
        *self.engine.lock() = engine;
    }

    /// Brings the log and the identity, and so new connections, up to the active format. A card that
    /// learns of it from a snapshot has stored no entry that raised its log's.
    pub(crate) fn follow_format(&self, format: Format) {
        // If the disk is failing, the log will say so.
        if self.identity.get().format < format
            && self.engine().is_ok_and(|engine| engine.log.raise_format(format).is_ok())
            && self.identity.update(|identity| identity.format = format).is_ok()
        {
            tracing::info!("format {format} is active, so older releases cannot use this folder");
        }
    }

    pub(crate) fn notice(&self, event: Event) {
        self.copy.host.notice(event);
    }

    /// One remedy that is already waiting will do for both.
    pub(crate) fn want(&self, remedy: Remedy) {
        self.remedies.try_send(remedy).ok();
    }

    /// The first reason that is given stands.
    pub(crate) fn stop(&self, reason: StopReason) {
        if matches!(reason, StopReason::Removed) {
            self.identity.update(|identity| identity.origin = Origin::Removed).ok();
        }
        self.stop_reason.send_modify(|first| _ = first.get_or_insert(reason));
    }

    pub(crate) async fn stopped(&self) -> StopReason {
        let mut reasons = self.stop_reason.subscribe();
        let reason = reasons.wait_for(Option::is_some).await.ok().and_then(|first| first.clone());
        reason.expect("the context holds the sender")
    }

    pub(crate) async fn call_card(&self, card: Location, request: Request) -> Option<Reply> {
        let state = self.copy.state()?;
        let (id, member, _) = state.members().find(|(_, member, _)| member.location == card)?;
        self.links.to(id, &member.address, Purpose::Forward).call(request).await.ok()
    }

    pub(crate) async fn ask(&self, card: Location, query: PeerQuery) -> Option<Vec<u8>> {
        /// A report does not wait longer than this for a card that may be frozen.
        const ASK_TIMEOUT: Duration = Duration::from_secs(3);
        if self.location() == Some(card) {
            return Some(self.answer(query));
        }
        let request = Request::Ask(ByteBuf::from(codec::encode(&query)));
        match timeout(ASK_TIMEOUT, self.call_card(card, request)).await.ok()?? {
            Reply::Answer(answer) => Some(answer.into_vec()),
            _ => None,
        }
    }

    pub(crate) fn answer(&self, query: PeerQuery) -> Vec<u8> {
        match query {
            PeerQuery::Counts => tokio::task::block_in_place(|| self.copy.host.counts()),
            PeerQuery::ResetPeak => {
                self.copy.host.reset_peak();
                Vec::new()
            }
            PeerQuery::Trace(question) => self.copy.host.trace(&question),
            // `whereabouts` answers this.
            PeerQuery::Whereabouts(_) => Vec::new(),
            PeerQuery::WriteLock(step) => {
                codec::encode(&self.lock_queue.lock().take(step, Instant::now()))
            }
            PeerQuery::Clock => codec::encode(&enumd_sys::now_ms()),
            PeerQuery::Version => {
                let version = env!("CARGO_PKG_VERSION").into();
                codec::encode(&Release { version, format: Format::NEWEST.into() })
            }
        }
    }
}
