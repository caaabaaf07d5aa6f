//! How a process becomes a member: by creating a system, or by joining one.

use std::collections::HashSet;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use enumd_net::is_local;
use tokio::time::{Instant, sleep};

use crate::environment::{block_in_place, now_ms, random, wait_for_disk};
use crate::format::{
    Admission, Admitted, HandshakeError, Identity, Member, MemberStage, Position, Reply, Request,
};
use crate::peers::LinkError;
use crate::replica::context::Context;
use crate::replica::host::{Setup, Start, StopReason, refused};
use crate::state::State;
use crate::storage::{Log, Snapshots};

/// A new card waits this long for its system, as when all hosts are started at once.
const JOIN_TIMEOUT: Duration = Duration::from_secs(60);
const JOIN_PAUSE: Duration = Duration::from_millis(200);

/// Reads this card's identity from its folder, or creates it at the first start.
pub(crate) fn load_identity(setup: &Setup) -> Result<Identity, StopReason> {
    let folder = &setup.folder;
    let path = folder.path().display();
    let stored = match (Identity::read(&*folder.disk), &setup.start) {
        (Err(error), Start::Join(_)) if error.kind() == io::ErrorKind::InvalidData => None,
        (Err(error), _) if error.kind() == io::ErrorKind::InvalidData => {
            return Err(refused(format!(
                "{path}/identity is damaged ({error}); start the card with --join to load it afresh"
            )));
        }
        (stored, _) => {
            stored.map_err(|error| refused(format!("cannot read {path}/identity: {error}")))?
        }
    };
    let identity = match (stored, &setup.start) {
        (Some(Identity { stage: MemberStage::Removed, .. }), _) => {
            return Err(StopReason::Removed);
        }
        (Some(Identity { location: Some(own), .. }), _)
            if setup.location.is_some_and(|given| given != own) =>
        {
            return Err(refused(format!(
                "the data folder {path} is that of card {own}; leave out --loc, or give a new folder"
            )));
        }
        (Some(known), _) if !known.is_new() || known.stage == MemberStage::Founding => {
            return Ok(known);
        }
        (_, Start::Join(_)) if folder.is_seeded() => {
            return Err(refused(format!(
                "{path} holds a restored backup, which starts a new system; leave out --join"
            )));
        }
        (Some(asked_before), Start::Join(_)) => asked_before,
        (None, Start::Join(_)) => Identity::new(MemberStage::Joining),
        (_, Start::Resume) if !folder.is_seeded() => {
            return Err(refused(Setup::no_start(folder.path())));
        }
        (_, Start::Init | Start::Resume) => {
            folder.check_unused().map_err(refused)?;
            Identity::new(MemberStage::Founding)
        }
    };
    let written = folder.sync_path().and_then(|()| identity.write(&*folder.disk));
    written.map_err(|cause| refused(folder.failed(cause)))?;
    Ok(identity)
}

impl Setup {
    /// The error message for an unused folder with neither `--init` nor `--join`.
    pub fn no_start(folder: &std::path::Path) -> String {
        let folder = folder.display();
        format!(
            "{folder} holds no card yet; give --init to make a new system, or --join PEER to enter one"
        )
    }
}

/// The result of a request to join, if it has not failed for good.
pub(crate) enum JoinAttempt {
    Admitted(Admitted),
    /// Why no peer could admit this card for now.
    Retry(String),
}

#[derive(new)]
pub(crate) struct Joiner {
    context: Arc<Context>,
    snapshots: Arc<Snapshots>,
    pub setup: Setup,
}

impl Joiner {
    /// This card's request to join.
    pub(crate) fn admission(&self) -> Admission {
        let identity = self.context.identity.get();
        let first_start = identity.is_new();
        Admission {
            id: identity.id,
            location: identity.location.or(self.setup.location),
            address: self.setup.advertised.clone(),
            first_start,
            listeners: if first_start {
                self.setup.listeners.clone()
            } else {
                self.new_listeners().unwrap_or_default()
            },
            default_listener: self.setup.default_listener.filter(|_| first_start),
        }
    }

    /// If this card has moved and a connection's address is no longer on its host: the addresses
    /// that remain, and those of its `dns` setting.
    fn new_listeners(&self) -> Option<Vec<SocketAddr>> {
        let (state, card) = self.context.copy.state().zip(self.context.location())?;
        let (_, member, _) = state.members().find(|(_, member, _)| member.location == card)?;
        let addresses =
            state.tables().connections_of(card).map(|(_, connection)| connection.address);
        let (mut listeners, lost): (Vec<_>, Vec<_>) =
            addresses.partition(|address| is_local(*address));
        if member.address == self.setup.advertised || lost.is_empty() {
            return None;
        }
        let given =
            block_in_place(|| Vec::from_iter(self.setup.dns.iter().flat_map(Address::resolve)));
        listeners.extend(given.into_iter().filter(|address| is_local(*address)));
        Some(listeners)
    }

    /// Creates a system whose only member is this card. Its first snapshot is empty, or comes from
    /// a restored backup.
    pub(crate) fn init_system(&self) -> Result<(), StopReason> {
        let folder = &self.setup.folder;
        let failed = |cause| refused(folder.failed(cause));
        let admission = self.admission();
        let id = admission.id;
        let location = admission.location.unwrap_or(Location::FIRST);
        let mut state: State = folder.read_seed().map_err(failed)?.unwrap_or_default();
        state.set_tables(admission.enrol_in(state.tables(), location).map_err(refused)?);
        state.init_system(self.setup.format, now_ms());
        let first = Position { term: 1, leader: id, index: 1 };
        state.start_alone(
            random(),
            first,
            Member { location, address: admission.address },
            now_ms(),
        );
        self.snapshots.save(&state).map_err(failed)?;
        Log::create(folder.disk.clone()).map_err(failed)?;
        let mark_founded = |identity: &mut Identity| {
            identity.stage = MemberStage::Joined(1);
            identity.format = state.format;
            identity.cluster = state.system();
            identity.location = Some(location);
        };
        self.context
            .identity
            .update(mark_founded)
            .and_then(|()| folder.remove_seed())
            .map_err(failed)
    }

    /// Addresses at which the other members may be found, the likeliest first.
    pub(crate) fn known_peers(&self) -> Vec<Address> {
        let mut peers = self.context.identity.get().peers.clone();
        // The identity file lags behind the membership, and this card may have died in between.
        peers.extend(self.context.other_members().into_iter().map(|(_, address)| address));
        peers.sort();
        peers.extend(self.context.links.redirected_addresses());
        if let Start::Join(given) = &self.setup.start {
            peers.extend(given.iter().cloned());
        }
        let mut seen = HashSet::from([self.setup.advertised.clone()]);
        peers.retain(|peer| seen.insert(peer.clone()));
        peers
    }

    /// Asks each of `peers` in turn, once, to admit this card.
    pub(crate) async fn request_admission(
        &self,
        peers: &[Address],
        admission: &Admission,
    ) -> Result<JoinAttempt, StopReason> {
        let mut causes = Vec::new();
        let mut foreign_peers = 0;
        for peer in peers {
            let link = self.context.links.dedicated(peer, None);
            let cause = match link.call(Request::Join(admission.clone())).await {
                // The request waited at a card that has taken over since. This one must give way first.
                Ok(Reply::Admitted(admitted))
                    if self
                        .context
                        .identity
                        .get()
                        .cluster
                        .is_some_and(|own| own != admitted.cluster) =>
                {
                    HandshakeError::OtherSystem.to_string()
                }
                Ok(Reply::Admitted(admitted)) => return Ok(JoinAttempt::Admitted(admitted)),
                Ok(Reply::Refused(cause)) => {
                    return Err(refused(format!("cannot join: {cause}")));
                }
                Ok(Reply::Removed) => return Err(StopReason::Removed),
                Ok(other) => other.into_cause(),
                Err(LinkError::Handshake(
                    error @ (HandshakeError::OtherKey | HandshakeError::OtherSystem),
                )) => {
                    foreign_peers += 1;
                    error.to_string()
                }
                Err(error) => error.to_string(),
            };
            causes.push(format!("{peer}: {cause}"));
        }
        let causes = if peers.is_empty() {
            "no peer address but this card's own is known".into()
        } else {
            causes.join("; ")
        };
        if admission.first_start && foreign_peers == peers.len() {
            Err(refused(format!("cannot join: {causes}")))
        } else {
            Ok(JoinAttempt::Retry(causes))
        }
    }

    /// Gets this card admitted, and gives it an empty log.
    pub(crate) async fn join(&self) -> Result<(), StopReason> {
        let began = Instant::now();
        let first_start = self.context.identity.get().is_new();
        let mut last_logged = String::new();
        let admitted = loop {
            match self.request_admission(&self.known_peers(), &self.admission()).await? {
                JoinAttempt::Admitted(admitted) => break admitted,
                JoinAttempt::Retry(causes) if first_start && began.elapsed() > JOIN_TIMEOUT => {
                    let cause =
                        format!("cannot join after {} seconds: {causes}", JOIN_TIMEOUT.as_secs());
                    return Err(StopReason::Unreachable(cause));
                }
                JoinAttempt::Retry(causes) if causes != last_logged => {
                    tracing::warn!("waiting to join: {causes}");
                    last_logged = causes;
                }
                JoinAttempt::Retry(_) => {}
            }
            sleep(JOIN_PAUSE).await;
        };
        let Admitted { cluster, location, index, peers } = admitted;
        let failed = |cause| refused(self.setup.folder.failed(cause));
        if first_start {
            // A snapshot in a new card's folder may belong to any system.
            wait_for_disk(|| self.snapshots.remove()).await.map_err(failed)?;
        }
        wait_for_disk(|| Log::create(self.setup.folder.disk.clone())).await.map_err(failed)?;
        let mark_joined = |identity: &mut Identity| {
            identity.stage = MemberStage::Joined(index);
            identity.peers = peers;
            identity.cluster = Some(cluster);
            identity.location = Some(location);
        };
        self.context.identity.update(mark_joined).map_err(failed)
    }
}
