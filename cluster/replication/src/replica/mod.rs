//! One card's part in the system. Each file here adds one duty to [`Replica`].

mod admission;
mod audit;
mod calls;
mod copy;
mod engine;
mod entry;
mod health;
mod leading;
mod roster;
mod supervisor;
mod upkeep;
mod voters;
mod writes;

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use enumd_config::{Address, Location};
use enumd_net::tls::Security;
use parking_lot::Mutex;
use serde_bytes::ByteBuf;
use tokio::net::TcpListener;
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::{Instant, timeout};

pub use audit::Audit;
use copy::LocalCopy;
use engine::Engine;
pub use health::{Event, Integrity, LoadFault, Progress, ReplicaHealth, Role};
pub use roster::Peer;
use roster::Roster;
use supervisor::Remedy;
pub use writes::Unavailable;

use crate::peers::{self, Dialer, Links, PeerQuery, Purpose, Reply, Request};
use crate::storage::{Identity, Snapshots};
use crate::{Folder, State};

/// The card round a replica.
pub trait Host: Send + Sync + 'static {
    /// Answer from this state from now on, or with SERVFAIL if it is not `usable`.
    /// No change in it is acknowledged before this returns.
    fn publish(&self, state: &Arc<State>, location: Location, usable: bool);
    fn notice(&self, event: Event);
    /// The answer to [`PeerQuery::Counts`].
    fn counts(&self) -> Vec<u8>;
    fn reset_peak(&self);
}

/// What to do with an unused data folder. A used one is simply resumed.
#[derive(Clone, Debug)]
pub enum Start {
    Init,
    Join(Vec<Address>),
    Resume,
}

pub struct Setup {
    pub folder: Folder,
    pub start: Start,
    pub location: Option<Location>,
    /// Where other cards call this one.
    pub advertised: Address,
    /// Entered as open connections at the first start.
    pub listeners: Vec<SocketAddr>,
    /// Entered if the card would have no connection otherwise.
    pub default_listener: Option<SocketAddr>,
    pub security: Arc<Security>,
}

/// Why a replica cannot go on.
#[derive(Clone, Debug, thiserror::Error)]
pub enum StopReason {
    #[error(
        "this card was deleted, or another process took its location; to use it again, empty its data folder and start it with --join"
    )]
    Removed,
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unreachable(String),
}

fn refused(cause: impl ToString) -> StopReason {
    StopReason::Refused(cause.to_string())
}

pub struct Replica {
    setup: Setup,
    identity: Mutex<Identity>,
    writing_identity: Mutex<()>,
    copy: Arc<LocalCopy>,
    snapshots: Arc<Snapshots>,
    links: Arc<Links>,
    roster: Roster,
    /// The running Raft node, or why there is none.
    engine: watch::Sender<Result<Arc<Engine>, Unavailable>>,
    remedies: mpsc::Sender<Remedy>,
    stop_reason: watch::Sender<Option<StopReason>>,
    /// Membership changes wait their turn.
    changing_members: tokio::sync::Mutex<()>,
    /// Held while a state is being pulled.
    pulling: tokio::sync::Mutex<()>,
    /// When a piece of our state was last pulled.
    pulled_from_at: Mutex<Option<Instant>>,
    /// Has the upkeep run now rather than at its next tick.
    upkeep_due: Notify,
}

impl Replica {
    /// Starts the replica's tasks on the current runtime, which must be multi-threaded.
    pub fn start(
        setup: Setup,
        listener: TcpListener,
        host: Arc<dyn Host>,
    ) -> Result<Arc<Self>, StopReason> {
        let identity = entry::identify(&setup)?;
        let source = listener.local_addr().map_err(refused)?.ip();
        let cluster = identity.cluster.map_or_else(OnceLock::new, OnceLock::from);
        let (remedies, wanted) = mpsc::channel(1);
        let replica = Arc::new(Self {
            identity: Mutex::new(identity),
            writing_identity: Mutex::default(),
            copy: Arc::new(LocalCopy::new(host)),
            snapshots: Arc::new(Snapshots::new(setup.folder.disk.clone())),
            links: Arc::new(Links::new(Dialer {
                security: setup.security.clone(),
                source,
                cluster,
                runtime: tokio::runtime::Handle::current(),
            })),
            roster: Roster::default(),
            engine: watch::Sender::new(Err(Unavailable::Loading)),
            remedies,
            stop_reason: watch::Sender::new(None),
            changing_members: tokio::sync::Mutex::default(),
            pulling: tokio::sync::Mutex::default(),
            pulled_from_at: Mutex::default(),
            upkeep_due: Notify::new(),
            setup,
        });
        tokio::spawn(peers::serve(listener, replica.setup.security.clone(), replica.clone()));
        tokio::spawn(replica.clone().supervise(wanted));
        tokio::spawn(replica.clone().exchange_heartbeats());
        tokio::spawn(replica.clone().keep_up());
        tokio::spawn(replica.clone().lead());
        tokio::spawn(replica.clone().check_periodically());
        Ok(replica)
    }

    /// This card's own state, once it has one. It needs no majority, and may lag.
    pub fn state(&self) -> Option<Arc<State>> {
        self.copy.current().map(|published| published.state)
    }

    /// The same, if it is loaded and in no doubt.
    pub fn usable_state(&self) -> Result<Arc<State>, Unavailable> {
        self.copy
            .current()
            .filter(|published| published.usable)
            .map(|published| published.state)
            .ok_or(Unavailable::Loading)
    }

    /// Waits for the first usable state.
    pub async fn loaded(&self) -> Arc<State> {
        self.copy.reaches(|_| true).await
    }

    pub fn location(&self) -> Option<Location> {
        self.identity.lock().location
    }

    pub async fn ended(&self) -> StopReason {
        let mut stop_reason = self.stop_reason.subscribe();
        let ended = stop_reason
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|stop_reason| stop_reason.clone());
        ended.expect("the replica holds the sender")
    }

    /// Hands over the leadership, and tells the other cards that this one is going.
    pub async fn leave(&self) {
        self.roster.leave();
        self.hand_over_briefly().await;
        self.refresh_peers().await;
    }

    async fn hand_over_briefly(&self) {
        /// An election after a hand-over takes one round trip and two syncs.
        const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(2);
        timeout(HAND_OVER_TIMEOUT, self.hand_over()).await.ok();
    }

    /// Asks any card, this one too. Nothing, if it does not answer promptly.
    pub async fn ask(&self, card: Location, query: PeerQuery) -> Option<Vec<u8>> {
        /// A report does not wait longer than this for a card that may be frozen.
        const ASK_TIMEOUT: Duration = Duration::from_secs(3);
        if self.location() == Some(card) {
            return Some(self.answer(query));
        }
        let request = Request::Ask(ByteBuf::from(crate::codec::encode(&query)));
        match timeout(ASK_TIMEOUT, self.call_card(card, request)).await.ok()?? {
            Reply::Answer(answer) => Some(answer.into_vec()),
            _ => None,
        }
    }

    fn answer(&self, query: PeerQuery) -> Vec<u8> {
        match query {
            PeerQuery::Counts => tokio::task::block_in_place(|| self.copy.host.counts()),
            PeerQuery::ResetPeak => {
                self.copy.host.reset_peak();
                Vec::new()
            }
        }
    }

    /// Has a card load its data again. False if it cannot be reached.
    pub async fn reload(&self, card: Location) -> bool {
        if self.location() == Some(card) {
            self.want(Remedy::Reload);
            return true;
        }
        matches!(self.call_card(card, Request::Reload).await, Some(Reply::Done))
    }

    async fn call_card(&self, card: Location, request: Request) -> Option<Reply> {
        let state = self.state()?;
        let (id, member, _) = state.members().find(|(_, member, _)| member.location == card)?;
        self.links.to(id, &member.address, Purpose::Forward).call(request).await.ok()
    }

    fn id(&self) -> crate::MemberId {
        self.identity.lock().id
    }

    fn engine(&self) -> Result<Arc<Engine>, Unavailable> {
        self.engine.borrow().clone()
    }

    /// One remedy that is already waiting will do for both.
    fn want(&self, remedy: Remedy) {
        self.remedies.try_send(remedy).ok();
    }
}
