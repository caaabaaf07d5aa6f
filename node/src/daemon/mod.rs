//! Starts a card, runs it, and stops it.
//!
//! The main thread runs the Congestion and Alarms actors. Each lane has a thread. Replication has a tokio
//! runtime, and the admin API and DNS over TCP share the `service` runtime, so that no part can hold up another.

mod error;
mod host;
mod systemd;

use std::net::SocketAddr;
use std::sync::Arc;
use std::{io, mem, panic, process, thread};

use actix::System;
use enumd_config::Address;
use enumd_config::settings::Settings;
use enumd_net::tcp::explain_bind;
use enumd_net::tls::TlsContext;
use enumd_replication::{Folder, Format, Replica, Setup, Start, StopReason, is_table_store_thread};
use futures_util::future::join_all;
use itertools::Itertools;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;

pub use error::ServeError;
use host::CardHost;

use crate::admin::http::{self, Admin};
use crate::admin::pdbi;
use crate::alarms::{AlarmMessage, Alarms, Uam};
use crate::auth::{self, Secrets, Tokens};
use crate::congestion::Congestion;
use crate::counters::CardCounters;
use crate::health::{Health, Monitor, MonitoredCard};
use crate::lane::{Lane, Responder};
use crate::listeners::{Listeners, try_binding};
use crate::provisioning::{
    Feeds, Loads, Moves, NumberHistories, Numbers, PendingChanges, Scripts, Takeovers, Upgrades,
    Users, uploads,
};
use crate::reports::prometheus::{self, Exporter};
use crate::reports::{Reports, measurements};
use crate::served::PublishedData;

/// Eight lanes answer about a million queries a second, which is ten times the default limit.
const MAX_DEFAULT_WORKERS: usize = 8;

/// Runs a card until `stop` completes, or the card is deleted.
pub fn serve(settings: &Settings, stop: impl Future) -> Result<(), ServeError> {
    let data_path = settings.check()?;
    let start = match (settings.init, &settings.join[..]) {
        (true, _) => Start::Init,
        (false, []) => Start::Resume,
        (false, peers) => Start::Join(peers.to_vec()),
    };
    if matches!(start, Start::Resume) && !data_path.exists() {
        return Err(ServeError::NeedsInitOrJoin(Setup::no_start(data_path)));
    }
    let folder = Folder::open(data_path)?;
    let first_start = folder.is_first_start();
    // Whether this card starts a new system.
    let founding = first_start && !matches!(start, Start::Join(_));
    if founding && !settings.init && !folder.is_seeded() {
        return Err(ServeError::NeedsInitOrJoin(Setup::no_start(data_path)));
    }
    // Every port is tried before anything is written, so that one in use leaves nothing behind.
    let admin_port = listen(&settings.admin_address())?;
    let peer_port = listen(&settings.peer_address())?;
    let pdbi_port = settings.pdbi.as_ref().map(listen).transpose()?;
    let (listeners, default_listener) = first_listeners(settings, first_start)?;
    let Secrets { security, tokens, own_certificates } = auth::load(settings, &folder, founding)?;
    if founding {
        let source = if folder.is_seeded() { "from the restored backup" } else { "with no data" };
        tracing::warn!(
            "THIS MAKES A NEW SYSTEM {source}. To add a card to a system, or to bring back a wiped one, use --join instead"
        );
    }
    let security = Arc::new(security);
    let tokens = Arc::new(tokens);
    let setup = Setup {
        folder,
        start,
        format: Format::NEWEST,
        location: settings.loc,
        advertised: settings.advertised(),
        dns: settings.dns.iter().filter_map(|listener| listener.0.clone()).collect(),
        moved: settings.moved,
        site: settings.site.clone(),
        listeners,
        default_listener,
    };

    prepare_process();
    let runtimes = Runtimes { replication: runtime("replication")?, service: runtime("service")? };
    let system = System::new();
    let result = system.block_on(async {
        let admin =
            start_parts(settings, setup, peer_port, security.clone(), tokens.clone(), &runtimes)
                .await?;
        let replica = admin.replica;
        let listeners = admin.exporter.listeners.clone();
        // This guard must be dropped before the next await, or this thread's actors would set their timers in that runtime.
        let in_service_runtime = runtimes.service.enter();
        tokio::spawn(measurements::write_on_schedule(replica, settings.reports_folder()));
        tokio::spawn(announce_when_loaded(replica, admin.health.clone(), settings.clone()));
        tokio::spawn(systemd::report_status(admin.health.clone()));
        tokio::spawn(systemd::feed_watchdog(listeners.clone()));
        if let Some(own) = own_certificates {
            tokio::spawn(auth::watch_certificates(
                settings.clone(),
                security.clone(),
                own,
                admin.alarms.clone(),
            ));
        }
        let admin_port = TcpListener::from_std(admin_port)?;
        tokio::spawn(http::serve(admin_port, security.clone(), admin));
        if let Some(port) = pdbi_port {
            tokio::spawn(pdbi::serve(TcpListener::from_std(port)?, security.clone(), replica));
        }
        drop(in_service_runtime);
        let reason = tokio::select! { reason = replica.ended() => Some(reason), _ = stop => None };
        if replica.location().is_none() {
            tokens.remove_generated();
        }
        match reason {
            None => tracing::info!("stopping"),
            Some(StopReason::Removed) => tracing::warn!("stopping: {}", StopReason::Removed),
            Some(reason) => return Err(reason.into()),
        }
        systemd::notify("STOPPING=1");
        let stopped = runtimes.service.spawn(async move {
            replica.leave().await;
            listeners.stop().await;
        });
        Ok(stopped.await.map_err(io::Error::from)?)
    });
    // The runtimes are leaked: everything that matters is on disk, and tasks that saw them shut down would panic.
    mem::forget(system);
    mem::forget(runtimes);
    result
}

struct Runtimes {
    replication: Runtime,
    service: Runtime,
}

/// Starts every part of the card, in the order in which they depend on one another.
async fn start_parts(
    settings: &Settings,
    setup: Setup,
    peer_port: std::net::TcpListener,
    security: Arc<TlsContext>,
    tokens: Arc<Tokens>,
    runtimes: &Runtimes,
) -> Result<Admin, ServeError> {
    let recorder = prometheus::install().map_err(io::Error::other)?;
    let workers = settings.workers.unwrap_or_else(|| cores().min(MAX_DEFAULT_WORKERS));
    let served = Arc::new(PublishedData::default());
    let counters = Arc::new(CardCounters::new(workers));
    let changed = Arc::new(Notify::new());
    let alarms = Alarms::start(changed.clone(), settings.loc);
    let rate = Congestion::spawn(served.clone(), counters.clone(), alarms.clone());
    let responder = Arc::new(Responder::new(served.clone(), counters));
    let lanes = join_all((0..workers).map(|nth| Lane::spawn(responder.clone(), nth))).await;
    let listeners = Arc::new(Listeners::new(responder.clone(), lanes));

    let restarted = !setup.folder.is_first_start();
    let replica = {
        let _in_runtime = runtimes.replication.enter();
        let host =
            CardHost::start(responder.clone(), alarms.clone(), rate.clone(), changed.clone());
        Replica::start(setup, TcpListener::from_std(peer_port)?, security, host)?
    };
    // A card runs one replica, for as long as the process lives.
    let replica: &'static Replica = Box::leak(Box::new(replica));
    if restarted {
        alarms.tell(AlarmMessage::Announce(Uam::CardRestarted, replica.location()));
    }
    let _in_runtime = runtimes.service.enter();
    let capacity = settings.capacity();
    let monitored = MonitoredCard::new(
        replica,
        responder.clone(),
        listeners.clone(),
        alarms.clone(),
        rate,
        capacity,
    );
    let health = Monitor::spawn(monitored, settings.sensor_file.clone(), changed);
    Ok(Admin {
        numbers: Numbers(replica),
        loads: Loads(replica),
        moves: Moves(replica),
        pending_changes: PendingChanges(replica),
        histories: NumberHistories(replica),
        scripts: Scripts::new(replica, health.clone()),
        takeovers: Takeovers(replica),
        upgrades: Upgrades(replica),
        feeds: Feeds(replica),
        users: Users(replica),
        reports: Reports::new(replica, health.clone(), alarms.clone(), settings.reports_folder()),
        exporter: Exporter::new(
            recorder,
            responder,
            listeners,
            health.clone(),
            alarms.clone(),
            capacity,
        ),
        tokens,
        replica,
        served,
        health,
        alarms,
    })
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

fn runtime(name: &str) -> io::Result<Runtime> {
    let workers = (cores() / 4).clamp(1, 4);
    Builder::new_multi_thread().worker_threads(workers).thread_name(name).enable_all().build()
}

fn listen(address: &Address) -> io::Result<std::net::TcpListener> {
    let address = address.resolve()?;
    enumd_net::tcp::listen(address, false)
        .map_err(|error| io::Error::other(explain_bind(address, &error)))
}

/// The addresses to enter as connections at a first start, and the default to enter if the card then has none.
fn first_listeners(
    settings: &Settings,
    first_start: bool,
) -> Result<(Vec<SocketAddr>, Option<SocketAddr>), ServeError> {
    if !first_start {
        return Ok((Vec::new(), None));
    }
    let given = settings.dns.iter().filter_map(|listener| listener.0.as_ref());
    let given: Vec<_> = given.map(Address::resolve).collect::<io::Result<_>>()?;
    let default =
        settings.dns.is_empty().then(|| Settings::default_listener().resolve()).transpose()?;
    // A card that joins may find its connections in the tables already, and never need the default.
    let needed_default = default.filter(|_| settings.join.is_empty());
    for address in given.iter().copied().chain(needed_default) {
        try_binding(address).map_err(|error| io::Error::other(explain_bind(address, &error)))?;
    }
    Ok((given, default))
}

/// Raises the limit on open files, and makes a panic end the process.
fn prepare_process() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard, hard).ok();
    }
    // A card with a dead lane or a dead task would look alive and lose calls.
    let default_hook = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        default_hook(info);
        if !is_table_store_thread() && !uploads::is_reader_thread() {
            process::abort();
        }
    }));
}

/// Once the card has its data, logs that with any warnings about its settings, and tells systemd.
async fn announce_when_loaded(replica: &'static Replica, health: Health, settings: Settings) {
    let state = replica.loaded().await;
    health.latest().await;
    let location = replica.location().unwrap_or_default();
    let open = state.tables().connections_of(location).filter(|(_, connection)| connection.open);
    let open: Vec<_> = open.map(|(_, connection)| connection.address).collect();
    let dns = if open.is_empty() { "none".into() } else { open.iter().join(" ") };
    let level = state.level();
    let admin = settings.admin_address();
    let peer = settings.advertised();
    tracing::info!(
        "card {location} is loaded at level {level}: dns {dns}, admin {admin}, peer {peer}"
    );
    let given = settings.dns.iter().filter_map(|listener| listener.0.as_ref()?.resolve().ok());
    for given in given.filter(|given| !open.contains(&SocketAddr::new(given.ip(), given.port()))) {
        tracing::warn!(
            "--dns {given} is not open: --dns counts at the first start only; change connections with chg-ip-conn"
        );
    }
    if settings.site.is_some() && state.format() < Format::V2 {
        tracing::warn!("--site has no effect until `enumd upgrade --finish` has been run");
    }
    if settings.pdbi.is_some() && state.tables().pdbi_acl.is_empty() {
        tracing::warn!(
            "the PDBI port admits nobody yet; admit a provisioning system with ent-pdbi-acl"
        );
    }
    if state.tables().acl.is_empty() {
        tracing::warn!(
            "ENUMACL is empty, so no client gets a reply; admit one with: enumd cmd ent-enum-acl:ipaddr=127.0.0.1"
        );
    }
    systemd::notify("READY=1");
}
