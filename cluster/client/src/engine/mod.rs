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

pub(crate) use self::handle::{Handle, Shared};
use self::handle::{QUEUE, Request};
use self::link::{Link, SOCKETS};
pub(crate) use self::names::follow_names;
use self::outputs::{Asker, Outputs};
use crate::acl::Admission;
use crate::counters::{Counters, Health};
use crate::error::StartError;
use crate::failover::{Failover, Transport};
use crate::limits::MAX_CARDS;
use crate::wire::{self, Query};

/// The tokens below these are the cards' sockets.
const BELL: usize = MAX_CARDS * SOCKETS;
const CLIENTS: usize = BELL + 1;
/// Reads of a card's socket in a turn. A turn takes one batch of queries, so replies
/// catch up quickly, and a card that floods us cannot hold up the timers.
const REPLY_READS: usize = 16;

/// The balancer's UDP socket, and whom it serves.
pub(crate) struct Clients {
    pub(crate) socket: UdpSocket,
    pub(crate) spares: Spares,
    pub(crate) admission: Admission,
}

/// Starts an engine. Its TCP exchanges run on the current tokio runtime.
pub(crate) fn start(cards: &[SocketAddr], clients: Option<Clients>) -> Result<Handle, StartError> {
    let first_mentions = cards.iter().enumerate().filter(|&(at, card)| !cards[..at].contains(card));
    let cards: Vec<_> = first_mentions.map(|(_, &card)| card).collect();
    if !(1..=MAX_CARDS).contains(&cards.len()) {
        return Err(StartError::CardCount(cards.len()));
    }
    Ok(Engine::new(&cards, clients)?.spawn()?)
}

struct Engine {
    epoll: Epoll,
    failover: Failover<Outputs>,
    outputs: Outputs,
    clients: Option<Clients>,
    /// Room for one batch of the clients' queries.
    admitted: Vec<(Asker, Query)>,
    requests: mpsc::Receiver<Request>,
    shared: Arc<Shared>,
    /// The counts before the last turn, to tell what changed.
    earlier: Counters,
}

impl Engine {
    fn new(cards: &[SocketAddr], clients: Option<Clients>) -> io::Result<Self> {
        let runtime = runtime::Handle::try_current().map_err(io::Error::other)?;
        let (shared, requests) = Shared::new()?;
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(&shared.bell, EpollEvent::new(EpollFlags::EPOLLIN, BELL as u64))?;
        let mut failover = Failover::new(cards, rand::make_rng(), Instant::now());
        if let Some(clients) = &clients {
            epoll.add(&clients.socket, EpollEvent::new(EpollFlags::EPOLLIN, CLIENTS as u64))?;
            failover.probe_all();
        }
        failover.count_into(&mut shared.published());
        let links = cards.iter().enumerate().map(|(at, &card)| Link::new(card, at * SOCKETS));
        let outputs = Outputs::new(links.collect(), shared.clone(), runtime);
        let (admitted, earlier) = (Vec::new(), shared.counters());
        Ok(Self { epoll, failover, outputs, clients, admitted, requests, shared, earlier })
    }

    fn spawn(mut self) -> io::Result<Handle> {
        let handle = Handle(self.shared.clone());
        thread::Builder::new().name("enumd-failover".into()).spawn(move || {
            if let Err(error) = self.run() {
                tracing::error!(%error, "the resolver cannot wait for its sockets, and has stopped");
            }
            // Whoever hears that the engine has stopped may bind its port again at once.
            drop(self.clients.take());
        })?;
        Ok(handle)
    }

    fn run(&mut self) -> nix::Result<()> {
        let mut events = vec![EpollEvent::empty(); CLIENTS + 1];
        let (mut queries, mut replies) = (Inbox::default(), Inbox::default());
        let mut stopping = false;
        while !(stopping && self.failover.is_idle() && !queries.has_more()) {
            let wait = match queries.has_more() {
                true => Duration::ZERO,
                false => self.failover.next_wake().saturating_duration_since(Instant::now()),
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
                    BELL => self.take_requests(now),
                    CLIENTS if has_queries_left => {}
                    CLIENTS => self.take_queries(now, &mut queries),
                    token => self.take_replies(now, token, &mut replies),
                }
            }
            // Timers come last: a reply that waited in a socket while we were held up is not late.
            self.failover.on_time(now, &mut self.outputs);
            self.flush(now);
            if !stopping && self.shared.stopping.load(Relaxed) {
                stopping = true;
                self.clients.iter().try_for_each(|clients| self.epoll.delete(&clients.socket))?;
            }
        }
        Ok(())
    }

    fn take_requests(&mut self, now: Instant) {
        // Clearing the bell first means that a request which this turn misses rings it again.
        let _ = self.shared.bell.read();
        let (failover, out) = (&mut self.failover, &mut self.outputs);
        for request in std::iter::from_fn(|| self.requests.try_recv().ok()).take(QUEUE) {
            match request {
                Request::Query(..) if self.shared.stopping.load(Relaxed) => {}
                Request::Query(query, task) => {
                    failover.on_query(now, Asker::Task(task), query, out)
                }
                Request::SetCard { card, address } => {
                    out.set_link(card, Link::new(address, card * SOCKETS));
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

    fn take_queries(&mut self, now: Instant, inbox: &mut Inbox) {
        let Some(clients) = &self.clients else { return };
        if inbox.receive(&clients.socket, BATCH).is_ok() {
            self.admit_queries(now, inbox);
        }
    }

    fn admit_queries(&mut self, now: Instant, inbox: &Inbox) {
        let Some(Clients { admission, .. }) = &self.clients else { return };
        for nth in 0..inbox.count() {
            let (path, message) = (Path::back(inbox, nth), inbox.packet(nth));
            if !admission.admits(inbox.peer(nth).ip()) {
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

    fn take_replies(&mut self, now: Instant, token: usize, inbox: &mut Inbox) {
        let card = token / SOCKETS;
        for _ in 0..REPLY_READS {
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

    fn flush(&mut self, now: Instant) {
        // This ends, because no query goes twice to a card that was unreachable.
        while let Some(card) = self.outputs.links.iter_mut().position(|to| !to.flush(&self.epoll)) {
            self.failover.on_unreachable(now, card, &mut self.outputs);
        }
        // Before the replies, so that whoever has one finds it counted.
        self.publish();
        for (link, card) in self.outputs.links.iter_mut().zip(&self.shared.published().cards) {
            link.follow(card.health, now);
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
        std::mem::swap(&mut *published, &mut self.earlier);
        self.failover.count_into(&mut published);
        if self.clients.is_some() {
            log_changes(&self.earlier, &published);
        }
    }
}

fn log_changes(before: &Counters, after: &Counters) {
    for (was, is) in before.cards.iter().zip(&after.cards) {
        let card = is.address;
        match is.health {
            health if health == was.health => {}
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
