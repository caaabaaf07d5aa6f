//! Outgoing calls to peers. A task owns each connection, so cancelling a call does not break it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{io, iter};

use enumd_config::Address;
use enumd_net::tls;
use parking_lot::Mutex;
use rustls::CertificateError;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::{Instant, timeout};

use super::frames;
use super::transport::{Connection, Stream, Transport};
use super::versions::VersionLog;
use crate::environment::{Tasks, next_tick};
use crate::format::{
    Greeting, HandshakeError, MemberId, PeerQuery, Reply, Request, SystemId, codec,
};
use crate::storage::IdentityFile;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A busy peer sends a keep-alive every second, so this much silence means a dead link, not a slow
/// call.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(2500);
/// A card calls a silent member twice a second, so an address that still matters is met again by then.
const OTHER_SYSTEM_LIFETIME: Duration = Duration::from_secs(5);
/// Callers beyond this wait their turn.
const MAX_QUEUED_CALLS: usize = 256;
/// Waiting calls are sent in one write, up to about this size.
const WRITE_BATCH_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum LinkError {
    #[error(transparent)]
    Handshake(#[from] HandshakeError),
    #[error("{0}")]
    Broken(String),
    /// The peer's release cannot read this system's format.
    #[error("{0}")]
    OldRelease(String),
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        match tls::certificate_error(&error) {
            Some(CertificateError::BadSignature | CertificateError::UnknownIssuer) => {
                HandshakeError::OtherKey.into()
            }
            _ => Self::Broken(error.to_string()),
        }
    }
}

/// What this card needs to call others, and to take their calls.
#[derive(derive_new::new)]
pub(crate) struct Dialer {
    pub transport: Box<dyn Transport>,
    pub identity: Arc<IdentityFile>,
    pub tasks: Tasks,
    #[new(default)]
    pub versions: VersionLog,
    /// The new addresses of members that have moved. They override a link's own address, because
    /// openraft's replication streams keep the one that they started with.
    #[new(default)]
    redirects: Mutex<HashMap<MemberId, Address>>,
    /// The addresses at which a card of another system has lately refused a call, and when.
    #[new(default)]
    other_systems: Mutex<BTreeMap<Address, Instant>>,
    /// Notified when such an address is new.
    #[new(default)]
    pub met_other_system: Notify,
}

/// Whom a link is meant to reach.
#[derive(Clone, Copy)]
enum Callee {
    /// A card of this card's system, and this member if that matters.
    Own(Option<MemberId>),
    /// A card of this system, or of any.
    OfSystem(Option<SystemId>),
}

/// Where a connection leads, and for which system it speaks.
#[derive(PartialEq)]
struct Route {
    address: Address,
    cluster: Option<SystemId>,
    to: Option<MemberId>,
}

impl Dialer {
    fn route(&self, address: &Address, callee: Callee) -> Route {
        let (cluster, to) = match callee {
            Callee::Own(member) => (self.identity.get().cluster, member),
            Callee::OfSystem(system) => (system, None),
        };
        let moved = to.and_then(|id| self.redirects.lock().get(&id).cloned());
        Route { address: moved.unwrap_or_else(|| address.clone()), cluster, to }
    }

    pub(crate) fn other_systems(&self) -> Vec<Address> {
        let mut addresses = self.other_systems.lock();
        addresses.retain(|_, met_at| met_at.elapsed() < OTHER_SYSTEM_LIFETIME);
        addresses.keys().cloned().collect()
    }

    fn note_failure(&self, address: Address, error: &LinkError) {
        tracing::debug!("cannot call {address}: {error}");
        if matches!(error, LinkError::Handshake(HandshakeError::OtherSystem))
            && self.other_systems.lock().insert(address, Instant::now()).is_none()
        {
            self.met_other_system.notify_one();
        }
    }

    async fn dial(&self, route: &Route) -> Result<Box<dyn Stream>, LinkError> {
        let Route { address, cluster, to } = route;
        let Connection { mut stream, challenge } = self.transport.connect(address).await?;
        let host = address.host();
        let ours = self.identity.get().format;
        let opened = frames::exchange_headers(&mut stream, ours).await;
        let theirs = opened.inspect_err(|error| self.versions.header_refused(host, error))?;
        let proof = self.transport.key().derive(&challenge);
        let greeting = Greeting { cluster: *cluster, to: *to, proof };
        let verdict = async {
            frames::send_one(&mut stream, &greeting).await?;
            frames::receive::<Result<(), HandshakeError>>(&mut stream, &AtomicBool::default()).await
        };
        let too_old = || self.versions.hung_up(host, theirs, ours).map(LinkError::OldRelease);
        verdict.await.map_err(|error| too_old().unwrap_or(error.into()))??;
        Ok(stream)
    }
}

type Waiter = oneshot::Sender<Result<Reply, LinkError>>;
type Call = (Request, Waiter);

/// A connection to one peer. It connects on the first call, and again on the first after a failure.
#[derive(Clone)]
pub(crate) struct Link(mpsc::Sender<Call>);

impl Link {
    fn new(dialer: Arc<Dialer>, address: Address, callee: Callee) -> Self {
        let (calls, mut queue) = mpsc::channel::<Call>(MAX_QUEUED_CALLS);
        dialer.tasks.clone().spawn(async move {
            while let Some(first) = queue.recv().await {
                let route = dialer.route(&address, callee);
                let is_right = || dialer.route(&address, callee) == route;
                let dialled = timeout(CONNECT_TIMEOUT, dialer.dial(&route)).await;
                let timed_out = |_| Err(LinkError::Broken("it does not answer".into()));
                match dialled.unwrap_or_else(timed_out) {
                    Ok(stream) => run_connection(stream, first, &mut queue, is_right).await,
                    Err(error) => {
                        dialer.note_failure(route.address.clone(), &error);
                        let queued = iter::from_fn(|| queue.try_recv().ok());
                        for (_, waiter) in iter::once(first).chain(queued) {
                            waiter.send(Err(error.clone())).ok();
                        }
                    }
                }
            }
        });
        Self(calls)
    }

    pub(crate) async fn call(&self, request: Request) -> Result<Reply, LinkError> {
        let lost = || LinkError::Broken("the connection was lost".into());
        let (waiter, reply) = oneshot::channel();
        self.0.send((request, waiter)).await.map_err(|_| lost())?;
        reply.await.map_err(|_| lost())?
    }

    /// The answer to `query`. It is empty if the callee's release does not know the query.
    pub(crate) async fn ask(&self, query: &PeerQuery) -> Option<Vec<u8>> {
        match self.call(Request::Ask(codec::encode(query).into())).await.ok()? {
            Reply::Answer(answer) => Some(answer.into_vec()),
            _ => None,
        }
    }
}

/// Sends calls and matches their replies by tag, until the connection fails. The calls that are
/// still waiting then fail too.
///
/// It also ends once it no longer `is_right`. Otherwise a member and its clone could both answer for
/// one id, on connections that were made before and after a redirect.
async fn run_connection(
    stream: Box<dyn Stream>,
    first: Call,
    queue: &mut mpsc::Receiver<Call>,
    is_right: impl Fn() -> bool,
) {
    let (mut input, mut output) = tokio::io::split(stream);
    let waiting = Mutex::new(HashMap::<u64, Waiter>::new());
    let progress = AtomicBool::new(true);
    let write = async {
        let mut next = Some(first);
        let mut tag = 0_u64;
        while next.is_some() && is_right() {
            let mut bytes = Vec::new();
            while let Some((request, waiter)) = next.take() {
                if !waiter.is_closed() {
                    tag += 1;
                    frames::append(&(tag, request), &mut bytes);
                    waiting.lock().insert(tag, waiter);
                }
                next = if bytes.len() < WRITE_BATCH_BYTES { queue.try_recv().ok() } else { None };
            }
            frames::send(&mut output, &bytes).await.ok()?;
            next = queue.recv().await;
        }
        Some(())
    };
    let read = async {
        while let Ok(frame) = frames::receive::<Option<(u64, Reply)>>(&mut input, &progress).await
            && is_right()
        {
            // An empty frame is a keep-alive.
            let Some((tag, reply)) = frame else { continue };
            let Some(waiter) = waiting.lock().remove(&tag) else { continue };
            waiter.send(Ok(reply)).ok();
        }
    };
    let watchdog = async {
        let mut was_waiting = false;
        loop {
            next_tick(SILENCE_TIMEOUT).await;
            if !progress.swap(false, Relaxed) && was_waiting {
                return;
            }
            was_waiting = !waiting.lock().is_empty();
        }
    };
    tokio::select! { biased; () = read => {}, _ = write => {}, () = watchdog => {} }
}

/// What a link carries. Each purpose has its own connection, so that bulk traffic never delays a
/// heartbeat.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    /// Heartbeats and votes.
    Control,
    Log,
    /// Forwarded writes, reads and queries.
    Forward,
}

/// The long-lived links to the other members.
pub(crate) struct Links {
    pub dialer: Arc<Dialer>,
    open: Mutex<HashMap<(MemberId, Purpose), (Address, Link)>>,
}

impl Links {
    pub(crate) fn new(dialer: Dialer) -> Self {
        Self { dialer: Arc::new(dialer), open: Mutex::default() }
    }

    pub(crate) fn to(&self, id: MemberId, address: &Address, purpose: Purpose) -> Link {
        let mut open = self.open.lock();
        match open.get(&(id, purpose)) {
            Some((known, link)) if known == address => link.clone(),
            _ => {
                let link = self.dedicated(address, Some(id));
                open.insert((id, purpose), (address.clone(), link.clone()));
                link
            }
        }
    }

    /// A new, unshared link, which closes when it is dropped.
    pub(crate) fn dedicated(&self, address: &Address, to: Option<MemberId>) -> Link {
        Link::new(self.dialer.clone(), address.clone(), Callee::Own(to))
    }

    /// The same, to a card of `system` whatever this card's own is. With `None`, to a card of any.
    pub(crate) fn to_system(&self, address: &Address, system: Option<SystemId>) -> Link {
        Link::new(self.dialer.clone(), address.clone(), Callee::OfSystem(system))
    }

    /// Makes all calls to the member `id` go to `address`.
    pub(crate) fn redirect(&self, id: MemberId, address: &Address) {
        self.dialer.redirects.lock().insert(id, address.clone());
    }

    pub(crate) fn redirection(&self, id: MemberId) -> Option<Address> {
        self.dialer.redirects.lock().get(&id).cloned()
    }

    pub(crate) fn redirected_addresses(&self) -> Vec<Address> {
        self.dialer.redirects.lock().values().cloned().collect()
    }

    pub(crate) fn retain(&self, is_member: impl Fn(MemberId) -> bool) {
        self.dialer.redirects.lock().retain(|id, _| is_member(*id));
        self.open.lock().retain(|(id, _), _| is_member(*id));
    }
}
