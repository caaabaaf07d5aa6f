//! One card's part in the replicated system. [`Replica`] starts the components, and exposes those
//! that the card calls.
//!
//! Each component owns its state. A module imports only those before it in this order: `host`,
//! `intervals`, `raft`, `context`, `liveness`, `schedule`, `writes`, `membership`, `election`,
//! `recovery`, `maintenance`, `rpc`.

mod context;
mod election;
mod host;
mod intervals;
mod liveness;
mod maintenance;
mod membership;
mod raft;
mod recovery;
mod rpc;
mod schedule;
mod writes;

use std::sync::Arc;

use enumd_config::Location;
use tokio::net::TcpListener;

use context::local_copy::LocalCopy;
pub use context::lock_queue::LOCK_LEASE;
use context::{Context, RecoveryRequest};
use election::{handover::Handover, voting::Elections};
pub use host::{
    Event, Host, Integrity, LoadFault, Progress, ReplicaHealth, Setup, Stall, Start, StopReason,
    Unavailable,
};
use liveness::discovery::PeerDiscovery;
pub use liveness::roster::{Peer, Roster};
use maintenance::{compaction::LogCompactor, leader::LeaderMaintenance, member::MemberMaintenance};
use membership::changes::MembershipChanges;
use membership::joining::{Joiner, load_identity};
use membership::relocation::Relocation;
pub use membership::sites::site_warning;
pub use membership::upgrade::{Releases, Upgrade, UpgradeOutcome};
pub use recovery::audit::Auditor;
use recovery::{supervisor::Supervisor, transfers::Transfers};
use rpc::{handler::RequestHandler, raft::RaftRequestHandler};
pub use schedule::clocks::{Clocks, Skew};
pub use schedule::preparer::Preparer;
use schedule::scheduler::Scheduler;
pub use writes::Writes;

use crate::format::{PeerQuery, Reply, Request};
use crate::peers::{self, Dialer, Links};
use crate::state::State;
use crate::storage::{IdentityFile, Snapshots};

pub struct Replica {
    context: &'static Context,
    pub roster: &'static Roster,
    pub writes: &'static Writes,
    pub auditor: &'static Auditor,
    pub upgrade: &'static Upgrade,
    pub clocks: &'static Clocks,
    pub preparer: &'static Preparer,
    handover: &'static Handover,
}

/// A component lives as long as the process, so the others can hold a plain reference to it.
fn leak<T>(part: T) -> &'static T {
    Box::leak(Box::new(part))
}

impl Replica {
    /// Starts the replica's tasks on the current runtime, which must be multi-threaded.
    pub fn start(
        setup: Setup,
        listener: TcpListener,
        host: Arc<dyn Host>,
    ) -> Result<&'static Self, StopReason> {
        let disk = setup.folder.disk.clone();
        let identity = Arc::new(IdentityFile::new(disk.clone(), load_identity(&setup)?));
        let links = Links::new(Dialer {
            security: setup.security.clone(),
            versions: Default::default(),
            redirects: Default::default(),
            source: listener.local_addr().map_err(host::refused)?.ip(),
            identity: identity.clone(),
            runtime: tokio::runtime::Handle::current(),
        });
        let (recovery_sender, recovery_requests) = tokio::sync::mpsc::channel(1);
        let context = leak(Context::new(
            identity,
            LocalCopy::new(host).into(),
            links.into(),
            recovery_sender,
        ));
        let snapshots = Arc::new(Snapshots::new(disk));
        let roster = leak(Roster::new(context));
        let discovery = leak(PeerDiscovery::new(context, roster, setup.advertised.clone()));
        let elections = leak(Elections::new(context, roster, discovery));
        let handover = leak(Handover::new(context, roster));
        let clocks = leak(Clocks::new(context));
        let scheduler = leak(Scheduler::new(context, clocks));
        let preparer = leak(Preparer::new(context, roster, clocks));
        let writes = leak(Writes::new(context, roster, clocks, scheduler));
        let transfers = leak(Transfers::new(context));
        let auditor = leak(Auditor::new(context, roster, snapshots.clone()));
        let membership_changes = leak(MembershipChanges::new(context, roster, writes));
        let upgrade = leak(Upgrade::new(context, writes, membership_changes));
        let joiner = leak(Joiner::new(context, snapshots.clone(), setup));
        let relocation = leak(Relocation::new(context, discovery, joiner));
        let leader_maintenance = leak(LeaderMaintenance::new(
            context,
            roster,
            writes,
            membership_changes,
            clocks,
            handover,
        ));
        let compactor = LogCompactor::new(roster, transfers, snapshots.clone());
        let member_maintenance = MemberMaintenance::new(
            context,
            roster,
            writes,
            transfers,
            membership_changes,
            joiner,
            compactor,
        );
        let supervisor = Supervisor {
            context,
            roster,
            elections,
            transfers,
            handover,
            joiner,
            auditor,
            discovery,
            relocation,
            snapshots,
        };
        let raft = RaftRequestHandler::new(elections, transfers);
        let handler = RequestHandler {
            context,
            roster,
            writes,
            auditor,
            transfers,
            membership_changes,
            upgrade,
            discovery,
            preparer,
            raft,
        };
        tokio::spawn(peers::serve(listener, context.links.dialer.clone(), Arc::new(handler)));
        tokio::spawn(supervisor.run(recovery_requests));
        tokio::spawn(roster.exchange_heartbeats());
        tokio::spawn(member_maintenance.run());
        tokio::spawn(discovery.run(|| joiner.known_peers()));
        tokio::spawn(leader_maintenance.run());
        tokio::spawn(clocks.compare_periodically());
        tokio::spawn(scheduler.run());
        tokio::spawn(preparer.run());
        tokio::spawn(auditor.check_periodically());
        tokio::spawn(auditor.compare_digests_periodically());
        Ok(leak(Self { context, roster, writes, auditor, upgrade, clocks, preparer, handover }))
    }

    /// This card's own state, once it has one. It needs no majority, and may lag.
    pub fn state(&self) -> Option<Arc<State>> {
        self.context.copy.state()
    }

    /// This card's own state, if it is fully loaded and not suspected of damage.
    pub fn usable_state(&self) -> Result<Arc<State>, Unavailable> {
        self.context.copy.usable_state()
    }

    /// Waits for the first usable state.
    pub async fn loaded(&self) -> Arc<State> {
        self.context.copy.wait_for(|_| true).await
    }

    pub fn location(&self) -> Option<Location> {
        self.context.location()
    }

    /// Asks any card, this one included. Returns `None` if it does not answer promptly.
    pub async fn ask(&self, card: Location, query: PeerQuery) -> Option<Vec<u8>> {
        self.context.ask(card, query).await
    }

    /// Has a card reload its data. Returns false if it cannot be reached.
    pub async fn reload(&self, card: Location) -> bool {
        if self.location() == Some(card) {
            self.context.request_recovery(RecoveryRequest::Reload);
            return true;
        }
        matches!(self.context.call_card(card, Request::Reload).await, Some(Reply::Done))
    }

    /// Waits until the replica has stopped for good, and returns why.
    pub async fn ended(&self) -> StopReason {
        self.context.stopped().await
    }

    /// Hands over the leadership, and tells the other cards that this one is going.
    pub async fn leave(&self) {
        self.roster.mark_leaving();
        self.handover.hand_over().await;
        self.roster.refresh().await;
    }
}
