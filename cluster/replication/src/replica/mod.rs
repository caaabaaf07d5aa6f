//! One card's part in the system. [`Replica`] starts the parts, and gives the card those that it calls.
//!
//! Each part owns its state. A module imports only those before it in this order: `host`, `raft`,
//! `context`, `liveness`, `schedule`, `writes`, `membership`, `election`, `recovery`, `maintenance`,
//! `rpc`.

mod context;
mod election;
mod host;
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

pub use context::lock_queue::LOCK_LEASE;
use context::{Context, Remedy};
use election::leadership::Leadership;
pub use host::{
    Event, Host, Integrity, LoadFault, Progress, ReplicaHealth, Setup, Stall, Start, StopReason,
    Unavailable,
};
pub use liveness::roster::{Peer, Roster};
pub use membership::sites::site_warning;
pub use membership::upgrade::{Releases, Upgrade};
pub use recovery::audit::Auditor;
pub use schedule::clocks::{Clocks, Skew};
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
    leadership: &'static Leadership,
}

/// A part lasts as long as the process, so the others can hold a plain reference to it.
fn keep<T>(part: T) -> &'static T {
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
        let identity =
            Arc::new(IdentityFile::new(disk.clone(), membership::joining::identify(&setup)?));
        let links = Links::new(Dialer {
            security: setup.security.clone(),
            versions: Default::default(),
            moved: Default::default(),
            source: listener.local_addr().map_err(host::refused)?.ip(),
            identity: identity.clone(),
            runtime: tokio::runtime::Handle::current(),
        });
        let (wanted, remedies) = tokio::sync::mpsc::channel(1);
        let context = keep(Context::new(
            identity,
            context::local_copy::LocalCopy::new(host).into(),
            links.into(),
            wanted,
        ));
        let snapshots = Arc::new(Snapshots::new(disk));
        let roster = keep(Roster::new(context));
        let finder =
            keep(liveness::discovery::Finder::new(context, roster, setup.advertised.clone()));
        let elections = keep(election::voting::Elections::new(context, roster, finder));
        let clocks = keep(Clocks::new(context));
        let firing = keep(schedule::scheduler::Firing::new(context, clocks));
        let writes = keep(Writes::new(context, roster, clocks, firing));
        let transfers = keep(recovery::transfers::Transfers::new(context));
        let auditor = keep(Auditor::new(context, roster, snapshots.clone()));
        let members = keep(membership::changes::Members::new(context, roster, writes));
        let leadership = keep(Leadership::new(context, roster, writes, members, clocks));
        let upgrade = keep(Upgrade::new(context, writes, members));
        let joiner = keep(membership::joining::Joiner::new(context, snapshots.clone(), setup));
        let moves = keep(membership::relocation::Moves::new(context, finder, joiner));
        let upkeep = maintenance::member::Upkeep::new(
            context,
            roster,
            writes,
            transfers,
            members,
            joiner,
            snapshots.clone(),
        );
        let supervisor = recovery::supervisor::Supervisor {
            context,
            roster,
            elections,
            transfers,
            leadership,
            joiner,
            auditor,
            finder,
            moves,
            snapshots,
        };
        let raft = rpc::raft::RaftCalls::new(elections, transfers);
        let calls = rpc::handler::Calls {
            context,
            roster,
            writes,
            auditor,
            transfers,
            members,
            upgrade,
            finder,
            raft,
        };
        tokio::spawn(peers::serve(listener, context.links.dialer.clone(), Arc::new(calls)));
        tokio::spawn(supervisor.supervise(remedies));
        tokio::spawn(roster.exchange_heartbeats());
        tokio::spawn(upkeep.run());
        tokio::spawn(finder.watch(|| joiner.known_peers()));
        tokio::spawn(leadership.lead());
        tokio::spawn(clocks.compare_periodically());
        tokio::spawn(firing.run());
        tokio::spawn(auditor.check_periodically());
        tokio::spawn(auditor.compare_periodically());
        Ok(keep(Self { context, roster, writes, auditor, upgrade, clocks, leadership }))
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

    pub fn location(&self) -> Option<Location> {
        self.context.location()
    }

    /// Asks any card, this one too. Nothing, if it does not answer promptly.
    pub async fn ask(&self, card: Location, query: PeerQuery) -> Option<Vec<u8>> {
        self.context.ask(card, query).await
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
