//! The thread that joins the failover state machine to sockets and the clock.
//!
//! It is a thread of its own so that a busy runtime cannot make replies look late, and so that a
//! datagram passes from a client to a card with no lock and no task in between.

mod handle;
mod link;
mod names;
mod outputs;

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{io, thread};

use enumd_net::Spares;
use enumd_net::udp::Path;
use enumd_sys::{BATCH, Inbox};
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use tokio::runtime;
use tokio::sync::mpsc;

pub(crate) use self::handle::{EngineShared, Handle};
use self::handle::{REQUEST_QUEUE_SIZE, Request};
use self::link::{Link, SOCKETS_PER_CARD};
pub(crate) use self::names::follow_names;
use self::names::without_duplicates;
use self::outputs::{Asker, Outputs};
use crate::acl::SourceAcl;
use crate::counters::{Counters, Health};
use crate::error::StartError;
use crate::failover::{Failover, Transport};
use crate::limits::MAX_CARDS;
use crate::wire::{self, Query};

/// Epoll tokens. The cards' sockets have the lower ones.
const WAKER_TOKEN: usize = MAX_CARDS * SOCKETS_PER_CARD;
const CLIENTS_TOKEN: usize = WAKER_TOKEN + 1;
/// The most reads of one card socket in a pass of the loop. A pass takes one batch of queries, so
/// replies catch up quickly, and a card that floods the socket cannot delay the timers.
const MAX_REPLY_READS: usize = 16;

/// The balancer's UDP socket, and the ACL of its clients.
pub(crate) struct ClientSocket {
    pub(crate) socket: UdpSocket,
    pub(crate) spares: Spares,
    pub(crate) acl: SourceAcl,
}

/// Starts an engine. Its TCP exchanges run on the current tokio runtime.
pub(crate) fn start(
    cards: &[SocketAddr],
    clients: Option<ClientSocket>,
) -> Result<Handle, StartError> {
    let cards = without_duplicates(cards);
    if !(1..=MAX_CARDS).contains(&cards.len()) {
        return Err(StartError::CardCount(cards.len()));
    }
    Ok(Engine::new(&cards, clients)?.spawn()?)
}

struct Engine {
    epoll: Epoll,
    failover: Failover<Outputs>,
    outputs: Outputs,
    clients: Option<ClientSocket>,
    /// A reused buffer for one batch of the clients' queries.
    admitted: Vec<(Asker, Query)>,
    requests: mpsc::Receiver<Request>,
    shared: Arc<EngineShared>,
    /// The counters that were published before the latest, to log what changed.
    previous_counters: Counters,
}

impl Engine {
    fn new(cards: &[SocketAddr], clients: Option<ClientSocket>) -> io::Result<Self> {
        let runtime = runtime::Handle::try_current().map_err(io::Error::other)?;
        let (shared, requests) = EngineShared::new()?;
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(&shared.waker, EpollEvent::new(EpollFlags::EPOLLIN, WAKER_TOKEN as u64))?;
        let mut failover = Failover::new(cards, rand::make_rng(), Instant::now());
        if let Some(clients) = &clients {
            let event = EpollEvent::new(EpollFlags::EPOLLIN, CLIENTS_TOKEN as u64);
            epoll.add(&clients.socket, event)?;
            failover.probe_all();
        }
        failover.copy_counters_to(&mut shared.published());
        let links =
            cards.iter().enumerate().map(|(at, &card)| Link::new(card, at * SOCKETS_PER_CARD));
        let outputs = Outputs::new(links.collect(), shared.clone(), runtime);
        let previous_counters = shared.counters();
        Ok(Self {
            epoll,
            failover,
            outputs,
            clients,
            admitted: Vec::new(),
            requests,
            shared,
            previous_counters,
        })
    }

    fn spawn(mut self) -> io::Result<Handle> {
        let handle = Handle(self.shared.clone());
        thread::Builder::new().name("enumd-failover".into()).spawn(move || {
            if let Err(error) = self.run() {
                tracing::error!(%error, "the resolver cannot wait for its sockets, and has stopped");
            }
            // Closed before the engine is reported stopped, so the port is free by then.
            drop(self.clients.take());
        })?;
        Ok(handle)
    }

    fn run(&mut self) -> nix::Result<()> {
        let mut events = vec![EpollEvent::empty(); CLIENTS_TOKEN + 1];
        let mut queries = Inbox::default();
        let mut replies = Inbox::default();
        let mut stopping = false;
        while !(stopping && self.failover.is_idle() && !queries.has_more()) {
            let wait = if queries.has_more() {
                Duration::ZERO
            } else {
                self.failover.next_wake().saturating_duration_since(Instant::now())
            };
            let millis = u16::try_from(wait.as_micros().div_ceil(1000)).unwrap_or(u16::MAX);
            let ready = match self.epoll.wait(&mut events, EpollTimeout::from(millis)) {
                Err(Errno::EINTR) => continue,
                ready => ready?,
            };
            let now = Instant::now();
            let has_queries_left = queries.next_batch();
            if has_queries_left {
                self.admit_queries(now, &queries);
            }
            for event in &events[..ready] {
                match event.data() as usize {
                    WAKER_TOKEN => self.handle_requests(now),
                    CLIENTS_TOKEN if has_queries_left => {}
                    CLIENTS_TOKEN => self.receive_queries(now, &mut queries),
                    token => self.receive_replies(now, token, &mut replies),
                }
            }
            // Timers come last: a reply that waited in a socket while this thread was delayed must
            // not count as late.
            self.failover.on_time(now, &mut self.outputs);
            self.flush(now);
            if !stopping && self.shared.stopping.load(Relaxed) {
                stopping = true;
                if let Some(clients) = &self.clients {
                    self.epoll.delete(&clients.socket)?;
                }
            }
        }
        Ok(())
    }

    fn handle_requests(&mut self, now: Instant) {
        // The eventfd is cleared first, so a request that this pass misses wakes the engine again.
        let _ = self.shared.waker.read();
        let Self { failover, outputs: out, .. } = self;
        for _ in 0..REQUEST_QUEUE_SIZE {
            let Ok(request) = self.requests.try_recv() else { return };
            match request {
                Request::Query(..) if self.shared.stopping.load(Relaxed) => {}
                Request::Query(query, task) => {
                    failover.on_query(now, Asker::Task(task), query, out)
                }
                Request::SetCard { card, address } => {
                    out.set_link(card, Link::new(address, card * SOCKETS_PER_CARD));
                    failover.set_card(now, card, address, out);
                }
                Request::TcpClosed { card, id, reply } => {
                    if let Some(reply) = reply {
                        failover.on_reply(now, card, Transport::Tcp, &reply, out);
                    }
                    failover.on_tcp_closed(now, card, id, out);
                }
            }
        }
    }

    fn receive_queries(&mut self, now: Instant, inbox: &mut Inbox) {
        let Some(clients) = &self.clients else { return };
        if inbox.receive(&clients.socket, BATCH).is_ok() {
            self.admit_queries(now, inbox);
        }
    }

    fn admit_queries(&mut self, now: Instant, inbox: &Inbox) {
        let Some(ClientSocket { acl, .. }) = &self.clients else { return };
        for nth in 0..inbox.count() {
            let path = Path::reply_to(inbox, nth);
            let message = inbox.packet(nth);
            if !acl.admits(inbox.peer(nth).ip()) {
                self.shared.denied.fetch_add(1, Relaxed);
            } else if let Some(query) = Query::read(message) {
                self.admitted.push((Asker::Datagram(path), query));
            } else {
                self.shared.malformed.fetch_add(1, Relaxed);
                if let Some(reply) = wire::rejection(message) {
                    self.outputs.replies.push(path, &reply);
                }
            }
        }
        self.failover.on_queries(now, self.admitted.drain(..), &mut self.outputs);
    }

    fn receive_replies(&mut self, now: Instant, token: usize, inbox: &mut Inbox) {
        let card = token / SOCKETS_PER_CARD;
        for _ in 0..MAX_REPLY_READS {
            let Some(socket) = self.outputs.links[card].socket(token) else { return };
            let mut has_batch = match inbox.receive(socket, BATCH).map_err(|error| error.kind()) {
                Ok(_) => true,
                Err(io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => return,
                Err(_) => return self.failover.on_unreachable(now, card, &mut self.outputs),
            };
            while has_batch {
                for reply in (0..inbox.count()).map(|nth| inbox.packet(nth)) {
                    self.failover.on_reply(now, card, Transport::Udp, reply, &mut self.outputs);
                }
                has_batch = inbox.next_batch();
            }
            if !inbox.was_filled() {
                return;
            }
        }
    }

    /// Sends the queries and replies that this pass has queued.
    fn flush(&mut self, now: Instant) {
        // This loop ends, because no query is sent again to a card that was unreachable.
        while let Some(card) =
            self.outputs.links.iter_mut().position(|link| !link.flush(&self.epoll))
        {
            self.failover.on_unreachable(now, card, &mut self.outputs);
        }
        // Published before the replies go out, so a client that has its reply finds it counted.
        self.publish();
        for (link, card) in self.outputs.links.iter_mut().zip(&self.shared.published().cards) {
            link.reopen_if_silent(card.health, now);
        }
        if let Some(clients) = &self.clients {
            let sent = self.outputs.replies.flush(&clients.socket, Some(&clients.spares));
            self.shared.unsent_replies.fetch_add(sent.unsent as u64, Relaxed);
        }
        for (task, answer) in self.outputs.answers.drain(..) {
            // The task may have given up waiting.
            let _ = task.send(answer);
        }
    }

    fn publish(&mut self) {
        let mut published = self.shared.published();
        std::mem::swap(&mut *published, &mut self.previous_counters);
        self.failover.copy_counters_to(&mut published);
        if self.clients.is_some() {
            log_changes(&self.previous_counters, &published);
        }
    }
}

fn log_changes(before: &Counters, after: &Counters) {
    for (old, new) in before.cards.iter().zip(&after.cards) {
        let card = new.address;
        match new.health {
            health if health == old.health => {}
            Health::Unknown | Health::Up => tracing::info!(%card, "card is up"),
            Health::Refusing => tracing::warn!(%card, "card is down: it refuses queries"),
            Health::Unreachable => tracing::warn!(%card, "card is down: port closed or no route"),
            Health::Silent => {
                tracing::warn!(%card, "card is down: it is silent, or its ACL lacks this host");
            }
        }
    }
    match (before.no_card_is_left(), after.no_card_is_left()) {
        (false, true) => tracing::error!("UAM 120: no card is left, so queries get SERVFAIL"),
        (true, false) => tracing::info!("UAM 120 is cleared: a card answers again"),
        _ => {}
    }
}
