//! How a process comes to be a member: by making a system, or by asking into one.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use enumd_net::is_local;
use tokio::task::block_in_place;
use tokio::time::{Instant, sleep};

use crate::format::{
    Admission, Admitted, Applied, Format, HandshakeError, Identity, Member, Membership, Origin,
    Position, Reply, Request,
};
use crate::peers::LinkError;
use crate::replica::context::Context;
use crate::replica::host::{Setup, Start, StopReason, refused};
use crate::state::State;
use crate::storage::{Log, Snapshots};

/// A new card waits this long for its system, as when all hosts are started at once.
const JOIN_TIMEOUT: Duration = Duration::from_secs(60);
const JOIN_PAUSE: Duration = Duration::from_millis(200);

/// Reads who this card is, or settles it at a first start.
pub(crate) fn identify(setup: &Setup) -> Result<Identity, StopReason> {
    let (folder, path) = (&setup.folder, setup.folder.path().display());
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
        (Some(Identity { origin: Origin::Removed, .. }), _) => return Err(StopReason::Removed),
        (Some(Identity { location: Some(own), .. }), _)
            if setup.location.is_some_and(|given| given != own) =>
        {
            return Err(refused(format!(
                "the data folder {path} is that of card {own}; leave out --loc, or give a new folder"
            )));
        }
        (Some(known), _) if !known.is_new() || known.origin == Origin::Founding => {
            return Ok(known);
        }
        (_, Start::Join(_)) if folder.is_seeded() => {
            return Err(refused(format!(
                "{path} holds a restored backup, which starts a new system; leave out --join"
            )));
        }
        (Some(asked_before), Start::Join(_)) => asked_before,
        (None, Start::Join(_)) => Identity::new(Origin::Joining),
        (_, Start::Resume) if !folder.is_seeded() => {
            return Err(refused(Setup::no_start(folder.path())));
        }
        (_, Start::Init | Start::Resume) => {
            folder.check_unused().map_err(refused)?;
            Identity::new(Origin::Founding)
        }
    };
    let written = folder.sync_path().and_then(|()| identity.write(&*folder.disk));
    written.map_err(|cause| refused(folder.failed(cause)))?;
    Ok(identity)
}

impl Setup {
    /// What to say of an unused folder that was given neither `--init` nor `--join`.
    pub fn no_start(folder: &std::path::Path) -> String {
        let folder = folder.display();
        format!(
            "{folder} holds no card yet; give --init to make a new system, or --join PEER to enter one"
        )
    }
}

#[derive(new)]
pub(crate) struct Joiner {
    context: &'static Context,
    snapshots: Arc<Snapshots>,
    pub setup: Setup,
}

impl Joiner {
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

    /// For a card that has moved and lost the address of a connection: those that are left, and
    /// those of its settings.
    fn new_listeners(&self) -> Option<Vec<SocketAddr>> {
        let (state, card) = self.context.copy.state().zip(self.context.location())?;
        let (_, member, _) = state.members().find(|(_, member, _)| member.location == card)?;
        let held = state.tables().connections_of(card).map(|(_, it)| it.address);
        let (mut listeners, lost): (Vec<_>, Vec<_>) = held.partition(|it| is_local(*it));
        if member.address == self.setup.advertised || lost.is_empty() {
            return None;
        }
        let given =
            block_in_place(|| Vec::from_iter(self.setup.dns.iter().flat_map(Address::resolve)));
        listeners.extend(given.into_iter().filter(|it| is_local(*it)));
        Some(listeners)
    }

    /// Writes a first snapshot whose only member is this one, from a restored backup or from nothing.
    pub(crate) fn found(&self) -> Result<(), StopReason> {
        let folder = &self.setup.folder;
        let failed = |cause| refused(folder.failed(cause));
        let admission = self.admission();
        let (id, location) = (admission.id, admission.location.unwrap_or(Location::FIRST));
        let mut state: State = folder.read_seed().map_err(failed)?.unwrap_or_default();
        state.set_tables(admission.enrolled(state.tables(), location).map_err(refused)?);
        state.found(Format::NEWEST, enumd_sys::now_ms());
        let first = Some(Position { term: 1, leader: id, index: 1 });
        let membership = Membership {
            voters: vec![[id].into()],
            members: [(id, Member { location, address: admission.address })].into(),
        };
        state.applied =
            Applied { last: first, membership: Arc::new(membership), membership_set_at: first };
        self.snapshots.save(&state).map_err(failed)?;
        Log::create(folder.disk.clone()).map_err(failed)?;
        let founded = |identity: &mut Identity| {
            (identity.origin, identity.format) = (Origin::Joined(1), state.format);
            (identity.cluster, identity.location) = (Some(rand::random()), Some(location));
        };
        self.context.identity.update(founded).and_then(|()| folder.remove_seed()).map_err(failed)
    }

    /// Addresses at which the other members may be found.
    pub(crate) fn known_peers(&self) -> Vec<Address> {
        let mut peers = self.context.identity.get().peers.clone();
        // The identity file follows the membership with a delay, in which this card may have died.
        peers.extend(self.context.others().into_iter().map(|(_, address)| address));
        peers.extend(self.context.links.dialer.moved.lock().values().cloned());
        if let Start::Join(given) = &self.setup.start {
            peers.extend(given.iter().cloned());
        }
        peers.retain(|peer| *peer != self.setup.advertised);
        peers.sort();
        peers.dedup();
        peers
    }

    /// Asks each of `peers` once. The inner error says why none could admit this card for now.
    pub(crate) async fn ask_in(
        &self,
        peers: &[Address],
        admission: &Admission,
    ) -> Result<Result<Admitted, String>, StopReason> {
        let (mut causes, mut foreign) = (Vec::new(), 0);
        for peer in peers {
            let link = self.context.links.fresh(peer, None);
            let cause = match link.call(Request::Join(admission.clone())).await {
                Ok(Reply::Admitted(admitted)) => return Ok(Ok(admitted)),
                Ok(Reply::Refused(cause)) => {
                    return Err(refused(format!("cannot join: {cause}")));
                }
                Ok(Reply::Removed) => return Err(StopReason::Removed),
                Ok(other) => other.into_cause(),
                Err(LinkError::Handshake(
                    error @ (HandshakeError::OtherKey | HandshakeError::OtherSystem),
                )) => {
                    foreign += 1;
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
        if admission.first_start && foreign == peers.len() {
            Err(refused(format!("cannot join: {causes}")))
        } else {
            Ok(Err(causes))
        }
    }

    /// Gets this card admitted, and gives it an empty log.
    pub(crate) async fn join(&self) -> Result<(), StopReason> {
        let (began, first_start) = (Instant::now(), self.context.identity.get().is_new());
        let mut last_told = String::new();
        let admitted = loop {
            match self.ask_in(&self.known_peers(), &self.admission()).await? {
                Ok(admitted) => break admitted,
                Err(causes) if first_start && began.elapsed() > JOIN_TIMEOUT => {
                    let cause =
                        format!("cannot join after {} seconds: {causes}", JOIN_TIMEOUT.as_secs());
                    return Err(StopReason::Unreachable(cause));
                }
                Err(causes) if causes != last_told => {
                    tracing::warn!("waiting to join: {causes}");
                    last_told = causes;
                }
                Err(_) => {}
            }
            sleep(JOIN_PAUSE).await;
        };
        let Admitted { cluster, location, index, peers } = admitted;
        let failed = |cause| refused(self.setup.folder.failed(cause));
        if first_start {
            // What a new card finds in its folder may be of any system.
            block_in_place(|| self.snapshots.remove()).map_err(failed)?;
        }
        block_in_place(|| Log::create(self.setup.folder.disk.clone())).map_err(failed)?;
        let joined = |identity: &mut Identity| {
            (identity.origin, identity.peers) = (Origin::Joined(index), peers);
            (identity.cluster, identity.location) = (Some(cluster), Some(location));
        };
        self.context.identity.update(joined).map_err(failed)
    }
}
