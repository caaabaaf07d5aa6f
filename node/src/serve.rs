//! Starts a card, runs it, and stops it.
//!
//! The main thread runs the Congestion and Alarms actors. Each lane has a thread; replication has a
//! runtime, and the admin API and DNS over TCP share another, so that neither can hold up the rest.

use std::net::SocketAddr;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr as UnixAddr, UnixDatagram};
use std::sync::Arc;
use std::{env, io, panic, process, thread};

use actix::{Actor, System};
use enumd_config::Address;
use enumd_config::settings::{Settings, SettingsError};
use enumd_net::tcp::explain_bind;
use enumd_replication::{
    Folder, FolderError, Replica, Setup, Start, StopReason, is_table_store_thread,
};
use enumd_sys::now_ms;
use futures_util::future::join_all;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Mutex, Notify};

use crate::alarms::Alarms;
use crate::card::Card;
use crate::congestion::Congestion;
use crate::connections::{Connections, probe};
use crate::local::Local;
use crate::monitor::Watch;
use crate::secrets::SecretError;
use crate::{admin, lane, measurements, monitor, prometheus, secrets};

/// Eight lanes answer about a million queries a second, which is ten times the default limit.
const MAX_DEFAULT_WORKERS: usize = 8;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    /// The flags or the settings do not make sense.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Refused(String),
    /// No card of the system to join could be reached.
    #[error("{0}")]
    Unreachable(String),
}

impl From<SettingsError> for ServeError {
    fn from(error: SettingsError) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<FolderError> for ServeError {
    fn from(error: FolderError) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<SecretError> for ServeError {
    fn from(error: SecretError) -> Self {
        match error {
            SecretError::Folder(error) => error.into(),
            setting => Self::Usage(setting.to_string()),
        }
    }
}

impl From<io::Error> for ServeError {
    fn from(error: io::Error) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<StopReason> for ServeError {
    fn from(reason: StopReason) -> Self {
        match reason {
            StopReason::Unreachable(cause) => Self::Unreachable(cause),
            other => Self::Refused(other.to_string()),
        }
    }
}

/// Runs a card until `stop` ends, or the card is deleted.
pub fn serve(settings: &Settings, stop: impl Future) -> Result<(), ServeError> {
    let data = settings.check()?;
    let start = match (settings.init, &settings.join[..]) {
        (true, _) => Start::Init,
        (false, []) => Start::Resume,
        (false, peers) => Start::Join(peers.to_vec()),
    };
    if matches!(start, Start::Resume) && !data.exists() {
        return Err(ServeError::Usage(Setup::no_start(data)));
    }
    let folder = Folder::open(data)?;
    let first_start = folder.is_first_start();
    let founding = first_start && !matches!(start, Start::Join(_));
    if founding && !settings.init && !folder.is_seeded() {
        return Err(ServeError::Usage(Setup::no_start(data)));
    }
    // Every port is tried before anything is written, so that a taken one leaves nothing behind.
    let (admin_port, peer_port) =
        (listen(&settings.admin_address())?, listen(&settings.peer_address())?);
    let (listeners, default_listener) = first_listeners(settings, first_start)?;
    let (security, tokens) = secrets::load(settings, &folder, founding)?;
    if founding {
        let source = if folder.is_seeded() { "from the restored backup" } else { "with no data" };
        tracing::warn!(
            "THIS MAKES A NEW SYSTEM {source}. To add a card to a system, or to bring back a wiped one, use --join instead"
        );
    }
    let (security, tokens) = (Arc::new(security), Arc::new(tokens));
    let setup = Setup {
        folder,
        start,
        location: settings.loc,
        advertised: settings.advertised(),
        listeners,
        default_listener,
        security: security.clone(),
    };

    prepare_process();
    let metrics = prometheus::install().map_err(io::Error::other)?;
    let (replication, service) = (runtime("replication")?, runtime("service")?);
    let result = System::new().block_on(async {
        let card = assemble(settings, setup, peer_port, &replication).await?;
        if !first_start {
            let location = card.replica.location();
            Alarms::visit(&card.local.alarms, move |board| {
                board.announce(423, location, "", now_ms())
            })
            .await;
        }
        let _context = service.enter();
        service.spawn(admin::serve(
            TcpListener::from_std(admin_port)?,
            card.clone(),
            security,
            tokens.clone(),
            metrics,
        ));
        service.spawn(monitor::run(card.clone()));
        service.spawn(measurements::write_on_schedule(
            card.clone(),
            settings.reports_dir.clone().unwrap_or_else(|| data.join("reports")),
        ));
        service.spawn(announce_when_loaded(card.clone(), settings.clone()));
        let reason = tokio::select! {
                    reason = card.replica.ended() => Some(reason),
        _ = stop => None,
                };
        if card.replica.location().is_none() {
            tokens.remove_made();
        }
        match reason {
            None => tracing::info!("stopping"),
            Some(StopReason::Removed) => tracing::warn!("stopping: {}", StopReason::Removed),
            Some(reason) => return Err(reason.into()),
        }
        notify_systemd("STOPPING=1");
        service
            .spawn(async move { (card.replica.leave().await, card.connections.stop().await) })
            .await
            .map_err(io::Error::from)?;
        Ok(())
    });
    // Everything that matters is on disk, and tasks that saw their runtime end would only panic.
    std::mem::forget((replication, service));
    result
}

async fn assemble(
    settings: &Settings,
    setup: Setup,
    peer_port: std::net::TcpListener,
    replication: &Runtime,
) -> Result<Arc<Card>, ServeError> {
    let workers = settings.workers.unwrap_or_else(|| cores().min(MAX_DEFAULT_WORKERS));
    let changed = Arc::new(Notify::new());
    let local =
        Arc::new(Local::new(workers, Alarms::new(changed.clone(), settings.loc).start(), changed));
    Congestion::new(local.clone()).start();
    let lanes = join_all((0..workers).map(|nth| lane::spawn(local.responder.clone(), nth))).await;
    let _context = replication.enter();
    Ok(Arc::new(Card {
        replica: Replica::start(setup, TcpListener::from_std(peer_port)?, local.clone())?,
        connections: Connections::new(local.responder.clone(), lanes),
        local,
        capacity: settings.capacity(),
        sensor: settings.sensor_file.clone(),
        watch: Mutex::new(Watch::new()),
        scripts: Mutex::default(),
    }))
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

fn runtime(name: &str) -> io::Result<Runtime> {
    Builder::new_multi_thread()
        .worker_threads((cores() / 4).clamp(1, 4))
        .thread_name(name)
        .enable_all()
        .build()
}

fn listen(address: &Address) -> Result<std::net::TcpListener, ServeError> {
    let address = address.resolve()?;
    enumd_net::tcp::listen(address, false)
        .map_err(|error| ServeError::Refused(explain_bind(address, &error)))
}

/// The connections to enter at a first start, and the one to enter if the card then has none.
fn first_listeners(
    settings: &Settings,
    first_start: bool,
) -> Result<(Vec<SocketAddr>, Option<SocketAddr>), ServeError> {
    if !first_start {
        return Ok((Vec::new(), None));
    }
    let given: Vec<_> = settings
        .dns
        .iter()
        .filter_map(|listener| listener.0.as_ref())
        .map(Address::resolve)
        .collect::<io::Result<_>>()?;
    let default =
        settings.dns.is_empty().then(|| Settings::default_listener().resolve()).transpose()?;
    // A card that joins may find connections waiting for it, and never need the default.
    for &address in given.iter().chain(default.iter().filter(|_| settings.join.is_empty())) {
        probe(address).map_err(|error| ServeError::Refused(explain_bind(address, &error)))?;
    }
    Ok((given, default))
}

fn prepare_process() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard, hard).ok();
    }
    // A card with a dead lane or a dead task would look alive and lose calls.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        report(info);
        if !is_table_store_thread() {
            process::abort();
        }
    }));
}

async fn announce_when_loaded(card: Arc<Card>, settings: Settings) {
    let state = card.replica.loaded().await;
    card.look_over().await;
    let location = card.replica.location().unwrap_or_default();
    let open: Vec<_> = state
        .tables()
        .connections_of(location)
        .filter(|(_, found)| found.open)
        .map(|(_, found)| found.address)
        .collect();
    let dns = open
        .iter()
        .map(SocketAddr::to_string)
        .reduce(|all, address| format!("{all} {address}"))
        .unwrap_or_else(|| "none".into());
    tracing::info!(
        "card {location} is loaded at level {}: dns {dns}, admin {}, peer {}",
        state.level(),
        settings.admin_address(),
        settings.advertised()
    );
    for given in settings
        .dns
        .iter()
        .filter_map(|listener| listener.0.as_ref()?.resolve().ok())
        .filter(|given| !open.contains(given))
    {
        tracing::warn!(
            "--dns {given} is not open: --dns counts at the first start only; change connections with chg-ip-conn"
        );
    }
    if state.tables().acl.is_empty() {
        tracing::warn!(
            "ENUMACL is empty, so no client gets a reply; admit one with: enumd cmd ent-enum-acl:ipaddr=127.0.0.1"
        );
    }
    notify_systemd("READY=1");
}

fn notify_systemd(state: &str) {
    let Ok(name) = env::var("NOTIFY_SOCKET") else { return };
    let address = name
        .strip_prefix('@')
        .map_or_else(|| UnixAddr::from_pathname(&name), UnixAddr::from_abstract_name);
    if let Err(error) = address
        .and_then(|address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address))
    {
        tracing::warn!("cannot tell systemd {state}: {error}");
    }
}
