//! Calls to one peer. A task owns the connection, so a call that is given up does it no harm.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use enumd_config::Address;
use enumd_net::tls::{self, Security};
use enumd_sys::next_tick;
use parking_lot::Mutex;
use rustls::CertificateError;
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_rustls::client::TlsStream;

use super::{VersionLog, frames};
use crate::format::{Greeting, HandshakeError, MemberId, Reply, Request};
use crate::storage::IdentityFile;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A busy peer sends a sign every second, so this much silence means a dead link, not a slow call.
const SILENCE: Duration = Duration::from_millis(2500);
/// Callers beyond this wait their turn.
const QUEUED_CALLS: usize = 256;
/// Waiting calls are sent in one write, up to about this size.
const WRITE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum LinkError {
    #[error(transparent)]
    Handshake(#[from] HandshakeError),
    #[error("{0}")]
    Broken(String),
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
pub(crate) struct Dialer {
    pub security: Arc<Security>,
    /// Calls come from this address, so that a firewall can tell whose they are.
    pub source: IpAddr,
    pub identity: Arc<IdentityFile>,
    pub versions: VersionLog,
    /// The new addresses of members that have moved. Raft's streams keep the one that they began with.
    pub moved: Mutex<HashMap<MemberId, Address>>,
    /// Links run here, whichever runtime first needs one.
    pub runtime: tokio::runtime::Handle,
}

impl Dialer {
    async fn dial(
        &self,
        address: &Address,
        to: Option<MemberId>,
    ) -> Result<TlsStream<TcpStream>, LinkError> {
        let moved = to.and_then(|id| self.moved.lock().get(&id).cloned());
        let address = moved.as_ref().unwrap_or(address);
        let named = address.clone();
        let target = match address.as_str().parse() {
            Ok(literal) => literal,
            Err(_) => tokio::task::spawn_blocking(move || named.resolve())
                .await
                .map_err(io::Error::from)??,
        };
        let socket = if target.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
        if self.source.is_loopback() && !target.ip().is_loopback() {
            return Err(LinkError::Broken(
                "this card's peer address is loopback; give --peer this host's address".into(),
            ));
        }
        if self.source.is_ipv4() == target.is_ipv4() && !self.source.is_unspecified() {
            socket.bind((self.source, 0).into())?;
        }
        let stream = socket.connect(target).await?;
        stream.set_nodelay(true)?;
        let mut stream = self
            .security
            .connector()
            .connect(self.security.name_of(address.host())?, stream)
            .await?;
        let (host, ours) = (address.host(), self.identity.get().format);
        let opened = frames::open(&mut stream, ours).await;
        let theirs = opened.inspect_err(|error| self.versions.header_refused(host, error))?;
        let proof = self.security.key.derive(&tls::challenge(stream.get_ref().1)?);
        let greeting = Greeting { cluster: self.identity.get().cluster, to, proof };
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

/// Connects on the first call, and again on the first after a failure.
#[derive(Clone)]
pub(crate) struct Link(mpsc::Sender<Call>);

impl Link {
    pub(crate) fn new(dialer: Arc<Dialer>, address: Address, to: Option<MemberId>) -> Self {
        let (calls, mut queue) = mpsc::channel::<Call>(QUEUED_CALLS);
        dialer.runtime.clone().spawn(async move {
            while let Some(first) = queue.recv().await {
                let dialled = timeout(CONNECT_TIMEOUT, dialer.dial(&address, to)).await;
                match dialled
                    .unwrap_or_else(|_| Err(LinkError::Broken("it does not answer".into())))
                {
                    Ok(stream) => carry_calls(stream, first, &mut queue).await,
                    Err(error) => {
                        for (_, waiter) in
                            [first].into_iter().chain(std::iter::from_fn(|| queue.try_recv().ok()))
                        {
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
}

/// Carries calls until the connection fails. Those still waiting then fail with it.
async fn carry_calls(stream: TlsStream<TcpStream>, first: Call, queue: &mut mpsc::Receiver<Call>) {
    let (mut input, mut output) = tokio::io::split(stream);
    let waiting = Mutex::new(HashMap::<u64, Waiter>::new());
    let heard = AtomicBool::new(true);
    let write = async {
        let (mut next, mut tag) = (Some(first), 0_u64);
        while next.is_some() {
            let mut bytes = Vec::new();
            while let Some((request, waiter)) = next.take() {
                if !waiter.is_closed() {
                    tag += 1;
                    frames::push(&(tag, request), &mut bytes);
                    waiting.lock().insert(tag, waiter);
                }
                next = (bytes.len() < WRITE_BYTES).then(|| queue.try_recv().ok()).flatten();
            }
            frames::send(&mut output, &bytes).await.ok()?;
            next = queue.recv().await;
        }
        Some(())
    };
    let read = async {
        while let Ok(frame) = frames::receive::<Option<(u64, Reply)>>(&mut input, &heard).await {
            if let Some((waiter, reply)) =
                frame.and_then(|(tag, reply)| Some((waiting.lock().remove(&tag)?, reply)))
            {
                waiter.send(Ok(reply)).ok();
            }
        }
    };
    let watch = async {
        let mut was_waiting = false;
        loop {
            next_tick(SILENCE).await;
            if !heard.swap(false, Relaxed) && was_waiting {
                return;
            }
            was_waiting = !waiting.lock().is_empty();
        }
    };
    tokio::select! { biased; () = read => {}, _ = write => {}, () = watch => {} }
}

/// Each has a connection of its own, so that bulk never delays a heartbeat.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Purpose {
    Control,
    Log,
    Forward,
}

/// The standing links to the other members.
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
                let link = self.fresh(address, Some(id));
                open.insert((id, purpose), (address.clone(), link.clone()));
                link
            }
        }
    }

    /// A link that closes when it is dropped.
    pub(crate) fn fresh(&self, address: &Address, to: Option<MemberId>) -> Link {
        Link::new(self.dialer.clone(), address.clone(), to)
    }

    pub(crate) fn redirect(&self, id: MemberId, address: &Address) {
        self.dialer.moved.lock().insert(id, address.clone());
    }

    pub(crate) fn redirection(&self, id: MemberId) -> Option<Address> {
        self.dialer.moved.lock().get(&id).cloned()
    }

    pub(crate) fn retain(&self, is_member: impl Fn(MemberId) -> bool) {
        self.dialer.moved.lock().retain(|id, _| is_member(*id));
        self.open.lock().retain(|(id, _), _| is_member(*id));
    }
}
