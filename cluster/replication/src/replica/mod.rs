//! One card's part in the system. [`Replica`] starts the parts and is their face to the card.
//!
//! Each part owns its state, and calls only those before it in this list: `host`, `copy`, `engine`,
//! `context`, `roster`, `writes`, `transfers`, `audit`, `members`, `voters`, `leading`, `joining`,
//! `supervisor`, `upkeep`, `calls`.

mod audit;
mod calls;
mod context;
mod copy;
mod engine;
mod host;
mod joining;
mod leading;
mod members;
mod roster;
mod supervisor;
mod transfers;
mod upkeep;
mod voters;
mod writes;

use std::sync::Arc;

use enumd_config::Location;
use tokio::net::TcpListener;

use audit::Auditor;
use calls::Calls;
use context::{Context, Remedy};
use copy::LocalCopy;
pub use host::{
    Event, Host, Integrity, LoadFault, Progress, ReplicaHealth, Setup, Start, StopReason,
    Unavailable,
};
use joining::Joiner;
use leading::Leadership;
use members::Members;
pub use roster::Peer;
use roster::Roster;
use supervisor::Supervisor;
use transfers::Transfers;
use upkeep::Upkeep;
use writes::Writes;

use crate::peers::{self, Audit, Dialer, Heartbeat, Links, PeerQuery, Reply, Request};
use crate::state::{Proposal, ProposalResult, State};
use crate::storage::{IdentityFile, Snapshots};

pub struct Replica {
    context: Arc<Context>,
    roster: Arc<Roster>,
    writes: Arc<Writes>,
    auditor: Arc<Auditor>,
    leadership: Arc<Leadership>,
}

impl Replica {
    /// Starts the replica's tasks on the current runtime, which must be multi-threaded.
    pub fn start(
        setup: Setup,
        listener: TcpListener,
        host: Arc<dyn Host>,
    ) -> Result<Arc<Self>, StopReason> {
        let (disk, security) = (setup.folder.disk.clone(), setup.security.clone());
        let identity = Arc::new(IdentityFile::new(disk.clone(), joining::identify(&setup)?));
        let links = Links::new(Dialer {
            security: security.clone(),
            source: listener.local_addr().map_err(host::refused)?.ip(),
            identity: identity.clone(),
            runtime: tokio::runtime::Handle::current(),
        });
        let (context, remedies) = Context::new(identity, LocalCopy::new(host), links);
        let snapshots = Arc::new(Snapshots::new(disk));
        let roster = Roster::start(&context);
        let writes = Writes::new(&context, &roster);
        let transfers = Transfers::new(&context);
        let auditor = Auditor::start(&context, &roster, &snapshots);
        let members = Members::new(&context, &roster, &writes);
        let leadership = Leadership::start(&context, &roster, &writes, &members);
        let joiner = Joiner::new(&context, &snapshots, setup);
        Upkeep::start(&context, &roster, &transfers, &members, &joiner, &snapshots);
        let supervisor = Supervisor {
            context: context.clone(),
            roster: roster.clone(),
            transfers: transfers.clone(),
            leadership: leadership.clone(),
            joiner,
            snapshots,
        };
        tokio::spawn(supervisor.supervise(remedies));
        let calls = Calls {
            context: context.clone(),
            roster: roster.clone(),
            writes: writes.clone(),
            auditor: auditor.clone(),
            transfers,
            members,
        };
        tokio::spawn(peers::serve(listener, security, Arc::new(calls)));
        Ok(Arc::new(Self { context, roster, writes, auditor, leadership }))
    }

    /// This card's own state, once it has one. It needs no majority, and may lag.
    pub fn state(&self) -> Option<Arc<State>> {
        self.context.copy.state()
    }

    /// The same, if it is loaded and in no doubt.
    pub fn usable_state(&self) -> Result<Arc<State>, Unavailable> {
        self.context.copy.usable_state()
    }

    /// Waits for the first usable state.
    pub async fn loaded(&self) -> Arc<State> {
        self.context.copy.reaches(|_| true).await
    }

    /// A state that holds every change that any card has acknowledged.
    pub async fn read(&self) -> Result<Arc<State>, Unavailable> {
        self.writes.read().await
    }

    /// When this returns a result, it is synced on a majority, and this card answers with it.
    pub async fn write(&self, proposal: Proposal) -> Result<ProposalResult, Unavailable> {
        self.writes.write(proposal).await
    }

    pub fn location(&self) -> Option<Location> {
        self.context.location()
    }

    pub fn health(&self) -> ReplicaHealth {
        self.roster.health()
    }

    pub fn peers(&self) -> Vec<Peer> {
        self.roster.peers()
    }

    /// For a card with no state yet: the heartbeats that have come, and how many cards it knows of.
    pub fn overheard(&self) -> (Vec<Heartbeat>, usize) {
        self.roster.overheard()
    }

    /// Gets a fresh heartbeat from each card that answers promptly.
    pub async fn refresh_peers(&self) {
        self.roster.refresh().await;
    }

    /// Sets what this card's heartbeats carry for its host.
    pub fn set_report(&self, report: Vec<u8>, urgent: bool) {
        self.roster.set_report(report, urgent);
    }

    /// Asks any card, this one too. Nothing, if it does not answer promptly.
    pub async fn ask(&self, card: Location, query: PeerQuery) -> Option<Vec<u8>> {
        self.context.ask(card, query).await
    }

    /// Has every card check its copy and give its digest at one level, which is returned too.
    pub async fn audit(&self) -> (u64, Vec<(Location, Option<Audit>)>) {
        self.auditor.audit_all().await
    }

    /// Has a card load its data again. False if it cannot be reached.
    pub async fn reload(&self, card: Location) -> bool {
        if self.location() == Some(card) {
            self.context.want(Remedy::Reload);
            return true;
        }
        matches!(self.context.call_card(card, Request::Reload).await, Some(Reply::Done))
    }

    pub async fn ended(&self) -> StopReason {
        self.context.stopped().await
    }

    /// Hands over the leadership, and tells the other cards that this one is going.
    pub async fn leave(&self) {
        self.roster.leave();
        self.leadership.hand_over().await;
        self.roster.refresh().await;
    }
}
