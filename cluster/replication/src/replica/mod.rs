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
use enumd_net::tls::TlsContext;
use tokio::net::TcpListener;

use context::local_copy::LocalCopy;
pub use context::lock_queue::LOCK_LEASE;
use context::{Context, RecoveryRequest};
use election::{handover::Handover, voting::Elections};
pub use host::{
    Event, Host, Integrity, LoadFault, Progress, ReplicaHealth, Setup, Stall, Start, StopReason,
    Unavailable,
};
pub use liveness::roster::{Peer, Roster};
use liveness::{descent::DescentWatch, discovery::PeerDiscovery};
use maintenance::{compaction::LogCompactor, leader::LeaderMaintenance, member::MemberMaintenance};
use membership::changes::MembershipChanges;
use membership::joining::{Joiner, load_identity};
use membership::relocation::Relocation;
pub use membership::sites::site_warning;
pub use membership::takeover::{Takeover, TakeoverError, TakeoverPlan};
pub use membership::upgrade::{Releases, Upgrade, UpgradeOutcome};
pub use recovery::audit::Auditor;
use recovery::{
    lost_changes::LostChanges, succession::Successions, supervisor::Supervisor,
    transfers::Transfers,
};
use rpc::{handler::RequestHandler, raft::RaftRequestHandler};
pub use schedule::clocks::{Clocks, Skew};
pub use schedule::preparer::Preparer;
use schedule::scheduler::Scheduler;
pub use writes::Writes;

use crate::environment::Tasks;
use crate::format::{PeerQuery, Reply, Request, codec};
use crate::peers::{self, Dialer, Links, TlsTransport, Transport};
use crate::state::State;
use crate::storage::{IdentityFile, Snapshots};

/// Dropping it ends its tasks, and closes its port and its files.
pub struct Replica {
    context: Arc<Context>,
    pub roster: Arc<Roster>,
    pub writes: Arc<Writes>,
    pub auditor: Arc<Auditor>,
    pub upgrade: Arc<Upgrade>,
    pub clocks: Arc<Clocks>,
    pub preparer: Arc<Preparer>,
    pub takeover: Arc<Takeover>,
    handover: Arc<Handover>,
    lost_changes: Arc<LostChanges>,
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.context.links.dialer.tasks.cancel_all();
    }
}

/// Makes a shared component from others: `part!(Roster(context))` is
/// `Arc::new(Roster::new(context.clone()))`.
macro_rules! part {
    ($type:ident($($other:expr),*)) => {
        Arc::new($type::new($($other.clone()),*))
    };
}

impl Replica {
    /// Starts the replica's tasks on the current runtime, which must be multi-threaded.
    pub fn start(
        setup: Setup,
        listener: TcpListener,
        security: Arc<TlsContext>,
        host: Arc<dyn Host>,
    ) -> Result<Self, StopReason> {
        let transport = TlsTransport::new(listener, security).map_err(host::refused)?;
        Self::start_on(Box::new(transport), setup, host)
    }

    pub(crate) fn start_on(
        transport: Box<dyn Transport>,
        setup: Setup,
        host: Arc<dyn Host>,
    ) -> Result<Self, StopReason> {
        let tasks = Tasks::on_current_runtime();
        let disk = setup.folder.disk.clone();
        let identity = Arc::new(IdentityFile::new(disk.clone(), load_identity(&setup)?));
        let links = Arc::new(Links::new(Dialer::new(transport, identity.clone(), tasks.clone())));
        let (recovery_sender, recovery_requests) = tokio::sync::mpsc::channel(1);
        let copy = part!(LocalCopy(host));
        let context = part!(Context(identity, copy, links, recovery_sender));
        let snapshots = part!(Snapshots(disk));
        let roster = part!(Roster(context));
        let discovery = part!(PeerDiscovery(context, roster, setup.advertised));
        let descent = part!(DescentWatch(context, roster, setup.advertised));
        let takeover = part!(Takeover(context, roster, discovery, setup.advertised));
        let elections = part!(Elections(context, roster, discovery, descent));
        let handover = part!(Handover(context, roster));
        let clocks = part!(Clocks(context));
        let scheduler = part!(Scheduler(context, clocks));
        let preparer = part!(Preparer(context, roster, clocks));
        let writes = part!(Writes(context, roster, clocks, scheduler));
        let transfers = part!(Transfers(context));
        let auditor = part!(Auditor(context, roster, snapshots));
        let membership_changes = part!(MembershipChanges(context, roster, writes));
        let upgrade = part!(Upgrade(context, writes, membership_changes));
        let joiner = Arc::new(Joiner::new(context.clone(), snapshots.clone(), setup));
        let lost_changes = part!(LostChanges(context, joiner));
        lost_changes.report();
        let relocation = part!(Relocation(context, discovery, joiner));
        let leader_maintenance =
            part!(LeaderMaintenance(context, roster, writes, membership_changes, clocks, handover));
        let member_maintenance = MemberMaintenance::new(
            context.clone(),
            roster.clone(),
            writes.clone(),
            transfers.clone(),
            membership_changes.clone(),
            joiner.clone(),
            LogCompactor::new(roster.clone(), transfers.clone(), snapshots.clone()),
        );
        let handler = Arc::new(RequestHandler {
            context: context.clone(),
            roster: roster.clone(),
            writes: writes.clone(),
            auditor: auditor.clone(),
            transfers: transfers.clone(),
            membership_changes,
            upgrade: upgrade.clone(),
            discovery: discovery.clone(),
            preparer: preparer.clone(),
            descent: descent.clone(),
            takeover: takeover.clone(),
            lost_changes: lost_changes.clone(),
            raft: RaftRequestHandler::new(context.clone(), elections.clone(), transfers.clone()),
        });
        let supervisor = Supervisor {
            context: context.clone(),
            roster: roster.clone(),
            elections,
            successions: Successions::new(
                context.clone(),
                joiner.clone(),
                transfers.clone(),
                snapshots.clone(),
                lost_changes.clone(),
            ),
            transfers,
            handover: handover.clone(),
            joiner: joiner.clone(),
            auditor: auditor.clone(),
            discovery: discovery.clone(),
            relocation,
            snapshots,
        };
        tasks.spawn(peers::serve(links.dialer.clone(), handler));
        tasks.spawn(supervisor.run(recovery_requests));
        tasks.spawn(roster.clone().exchange_heartbeats());
        tasks.spawn(descent.run());
        tasks.spawn(member_maintenance.run());
        tasks.spawn(async move { discovery.run(|| joiner.known_peers()).await });
        tasks.spawn(leader_maintenance.run());
        tasks.spawn(clocks.clone().compare_periodically());
        tasks.spawn(scheduler.run());
        tasks.spawn(preparer.clone().run());
        tasks.spawn(auditor.clone().check_periodically());
        tasks.spawn(auditor.clone().compare_digests_periodically());
        Ok(Self {
            context,
            roster,
            writes,
            auditor,
            upgrade,
            clocks,
            preparer,
            takeover,
            handover,
            lost_changes,
        })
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

    /// Ends a card's alarm about the changes that it has saved. Returns whether it had one.
    pub async fn acknowledge_lost_changes(&self, card: Location) -> Result<bool, String> {
        if self.location() == Some(card) {
            return self.lost_changes.acknowledge();
        }
        let answer = self.context.ask(card, PeerQuery::AcknowledgeLostChanges).await;
        // A card of an earlier release gives an empty answer, and has no such alarm.
        codec::decode(&answer.ok_or("it cannot be reached")?).unwrap_or(Ok(false))
    }

    /// Waits until the replica has stopped for good, and returns why.
    pub async fn ended(&self) -> StopReason {
        let reason = self.context.stopped().await;
        if let Some(saved) = self.lost_changes.unacknowledged() {
            tracing::error!("no other card will show that this one has saved changes: {saved}");
        }
        reason
    }

    /// Hands over the leadership, and tells the other cards that this one is going.
    pub async fn leave(&self) {
        self.roster.mark_leaving();
        self.handover.hand_over().await;
        self.roster.refresh().await;
    }
}
