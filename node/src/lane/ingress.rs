//! The actor that owns a lane's sockets: it fills the batch, and sends its replies.

use std::io;
use std::net::UdpSocket;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, ActorFuture, AsyncContext, Context, Handler, Message};
use enumd_net::udp::{BatchSender, Path};
use enumd_sys::BATCH;
use local_channel::mpsc::Sender;
use tokio::io::unix::AsyncFd;
use tokio::sync::oneshot;

use super::batch::{Batch, BatchContext, Contents};
use super::priority::Priority;
use super::{LaneSocket, Responder, stages};

/// A socket that is being detached is read this many more times at most, however fast queries come.
const DRAINING_READS: usize = 256;

/// Start to read this socket.
#[derive(Message)]
#[rtype(result = "()")]
pub(crate) struct Attach(pub Arc<LaneSocket>);

/// Answer what is waiting on this socket, then let go of it and drop the sender.
#[derive(Message)]
#[rtype(result = "()")]
pub(crate) struct Detach(pub Arc<LaneSocket>, pub oneshot::Sender<()>);

struct Attached {
    socket: Arc<LaneSocket>,
    readiness: AsyncFd<Arc<UdpSocket>>,
    draining: Option<(usize, oneshot::Sender<()>)>,
}

pub(crate) struct Ingress {
    responder: Arc<Responder>,
    lane: usize,
    sockets: Vec<Attached>,
    /// The socket that was read last. The next is tried first, so that a busy one cannot starve the others.
    turn: usize,
    /// When it was read.
    received_at: Duration,
    /// The batch, while it is not on its way round.
    idle: Option<Batch>,
    next: Sender<Batch>,
    sender: BatchSender,
    priority: Option<Priority>,
}

impl Ingress {
    pub(super) fn new(responder: Arc<Responder>, lane: usize, next: Sender<Batch>) -> Self {
        let (sockets, turn, received_at, sender) = Default::default();
        let (idle, priority) = (Some(Batch::new()), Priority::raise(responder.clock()));
        Self { responder, lane, sockets, turn, received_at, idle, next, sender, priority }
    }

    /// Sends the idle batch round, if there are queries for it.
    fn receive(&mut self, task: &mut task::Context<'_>) {
        if self.fill(task)
            && let Some(mut batch) = self.idle.take()
        {
            let socket = self.sockets[self.turn].socket.clone();
            let (view, received_at) = (self.responder.view.get(), self.received_at);
            batch.context = view.map(|view| BatchContext { socket, view, received_at });
            stages::pass(&self.next, batch);
        }
    }

    /// Fills the idle batch with what is left of the last receive, or else from the next socket that has queries.
    fn fill(&mut self, task: &mut task::Context<'_>) -> bool {
        let Some(batch) = &mut self.idle else { return false };
        if batch.inbox.next_batch() {
            return true;
        }
        let mut untried = self.sockets.len();
        while untried > 0 {
            untried -= 1;
            self.turn = (self.turn + 1) % self.sockets.len();
            let attached = &mut self.sockets[self.turn];
            if attached.fill(batch, task) {
                self.received_at = self.responder.clock();
                return true;
            }
            if attached.draining.is_some() {
                self.sockets.remove(self.turn);
                untried = self.sockets.len();
            }
        }
        false
    }
}

impl Attached {
    /// False means that the task will be woken when there is more, or that draining is over.
    fn fill(&mut self, batch: &mut Batch, task: &mut task::Context<'_>) -> bool {
        let socket = &self.socket.udp;
        if let Some((left, _)) = &mut self.draining {
            *left = left.saturating_sub(1);
            return *left > 0 && batch.inbox.receive(socket, BATCH).is_ok();
        }
        while let Poll::Ready(Ok(mut ready)) = self.readiness.poll_read_ready(task) {
            match batch.inbox.receive(socket, BATCH) {
                Ok(_) if batch.inbox.was_filled() => return true,
                // A short receive emptied the queue, so the call that would only say so is saved.
                Ok(_) => {
                    ready.clear_ready();
                    return true;
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => ready.clear_ready(),
                // Reading a socket's pending error clears it, and queries may wait behind it.
                Err(_) => {}
            }
        }
        false
    }
}

/// Runs whenever the actor is woken: by a socket, by a message, or by the batch's return.
struct Receiving;

impl ActorFuture<Ingress> for Receiving {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        ingress: &mut Ingress,
        _: &mut Context<Ingress>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        ingress.receive(task);
        Poll::Pending
    }
}

impl Actor for Ingress {
    type Context = Context<Self>;

    /// A context polls in the order of adding, so this follows the stream of returning batches.
    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(Receiving);
    }
}

impl Handler<Batch> for Ingress {
    type Result = ();

    fn handle(&mut self, mut batch: Batch, _: &mut Context<Self>) {
        if let Some(BatchContext { socket, received_at, .. }) = batch.context.take() {
            let Contents { inbox, replies, .. } = &*batch;
            let reply = |nth| (Path::back(inbox, nth), replies.get(nth));
            let sent = self.sender.send(&socket.udp, Some(&socket.spares), inbox.count(), &reply);
            let (now, counters) = (self.responder.clock(), &self.responder.counters);
            counters.lanes[self.lane].sent(sent.datagrams, sent.unsent, now - received_at);
            if let Some(priority) = &mut self.priority {
                priority.review(now);
            }
        }
        self.idle = Some(batch);
    }
}

impl Handler<Attach> for Ingress {
    type Result = ();

    fn handle(&mut self, Attach(socket): Attach, _: &mut Context<Self>) {
        let readiness =
            enumd_sys::watch_for_reading(socket.udp.clone()).expect("epoll takes a bound socket");
        self.sockets.push(Attached { socket, readiness, draining: None });
    }
}

impl Handler<Detach> for Ingress {
    type Result = ();

    fn handle(&mut self, Detach(socket, done): Detach, _: &mut Context<Self>) {
        if let Some(attached) =
            self.sockets.iter_mut().find(|attached| Arc::ptr_eq(&attached.socket, &socket))
        {
            attached.draining = Some((DRAINING_READS, done));
        }
    }
}
