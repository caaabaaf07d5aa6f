//! The actor that owns a lane's sockets: it fills the batch, and sends its replies.

use std::io;
use std::net::UdpSocket;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, ActorFuture, AsyncContext, Context, Handler, Message};
use enumd_net::udp::{BatchSender, Path};
use enumd_sys::{BATCH, Inbox};
use local_channel::mpsc::Sender;
use tokio::io::unix::AsyncFd;
use tokio::sync::oneshot;

use super::batch::{Batch, BatchContents, BatchContext};
use super::priority::LanePriority;
use super::responder::Responder;
use super::socket::LaneSocket;
use crate::served::ServedProtocol;

/// A socket that is being detached is read this many more times at most, however fast queries come.
const MAX_DRAINING_READS: usize = 256;

/// Start to read this socket.
#[derive(Message)]
#[rtype(result = "()")]
pub(crate) struct Attach(pub Arc<LaneSocket>);

/// Answer what is waiting on this socket, and then release it. The sender is dropped when that is done.
#[derive(Message)]
#[rtype(result = "()")]
pub(crate) struct Detach(pub Arc<LaneSocket>, pub oneshot::Sender<()>);

struct AttachedSocket {
    socket: Arc<LaneSocket>,
    readiness: AsyncFd<Arc<UdpSocket>>,
    draining: Option<Draining>,
}

/// The state of a socket that is being detached.
struct Draining {
    reads_left: usize,
    /// Dropped with the socket, which tells the sender of [`Detach`].
    _done: oneshot::Sender<()>,
}

pub(crate) struct Ingress<P: ServedProtocol> {
    responder: Arc<Responder>,
    lane: usize,
    sockets: Vec<AttachedSocket>,
    /// The index of the socket that was read last. The next is tried first, so that a busy one cannot starve the others.
    last_read: usize,
    /// When that socket was read.
    received_at: Duration,
    /// The batch, unless another actor has it.
    idle_batch: Option<Batch<P>>,
    next: Sender<Batch<P>>,
    sender: BatchSender,
    priority: Option<LanePriority>,
}

impl<P: ServedProtocol> Ingress<P> {
    pub(super) fn new(responder: Arc<Responder>, lane: usize, next: Sender<Batch<P>>) -> Self {
        Self {
            lane,
            sockets: Vec::new(),
            last_read: 0,
            received_at: Duration::ZERO,
            next,
            sender: BatchSender::default(),
            idle_batch: Some(Batch::new()),
            priority: LanePriority::raise(responder.uptime()),
            responder,
        }
    }

    /// Passes the idle batch to the Validator, if there are queries to fill it with.
    fn receive(&mut self, task: &mut task::Context<'_>) {
        if self.fill(task)
            && let Some(mut batch) = self.idle_batch.take()
        {
            let socket = self.sockets[self.last_read].socket.clone();
            let received_at = self.received_at;
            let data = self.responder.served.get();
            batch.context = data.map(|data| BatchContext { socket, data, received_at });
            batch.pass_to(&self.next);
        }
    }

    /// Fills the idle batch with what is left of the last receive, or else from the next socket that has queries.
    /// Returns whether it did.
    fn fill(&mut self, task: &mut task::Context<'_>) -> bool {
        let Some(batch) = &mut self.idle_batch else { return false };
        if batch.inbox.next_batch() {
            return true;
        }
        let mut untried = self.sockets.len();
        while untried > 0 {
            untried -= 1;
            self.last_read = (self.last_read + 1) % self.sockets.len();
            let attached = &mut self.sockets[self.last_read];
            if attached.receive(&mut batch.inbox, task) {
                self.received_at = self.responder.uptime();
                return true;
            }
            if attached.draining.is_some() {
                self.sockets.remove(self.last_read);
                untried = self.sockets.len();
            }
        }
        false
    }
}

impl AttachedSocket {
    /// Returns whether it received anything. If not, the task will be woken when there is more, or draining is over.
    fn receive(&mut self, inbox: &mut Inbox, task: &mut task::Context<'_>) -> bool {
        let socket = &self.socket.udp;
        if let Some(Draining { reads_left, .. }) = &mut self.draining {
            *reads_left = reads_left.saturating_sub(1);
            return *reads_left > 0 && inbox.receive(socket, BATCH).is_ok();
        }
        while let Poll::Ready(Ok(mut ready)) = self.readiness.poll_read_ready(task) {
            match inbox.receive(socket, BATCH) {
                Ok(_) if inbox.was_filled() => return true,
                // A short receive emptied the queue, which saves the call that would return WouldBlock.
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

/// A future that never ends, so it is polled whenever Ingress is woken: by a socket, by a message, or by the batch's return.
struct ReceiveOnWake;

impl<P: ServedProtocol> ActorFuture<Ingress<P>> for ReceiveOnWake {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        ingress: &mut Ingress<P>,
        _: &mut Context<Ingress<P>>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        ingress.receive(task);
        Poll::Pending
    }
}

impl<P: ServedProtocol> Actor for Ingress<P> {
    type Context = Context<Self>;

    /// A context polls its futures in the order in which they were added. So a batch that has returned is
    /// handled first, and can be refilled in the same wake-up.
    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(ReceiveOnWake);
    }
}

impl<P: ServedProtocol> Handler<Batch<P>> for Ingress<P> {
    type Result = ();

    fn handle(&mut self, mut batch: Batch<P>, _: &mut Context<Self>) {
        if let Some(BatchContext { socket, received_at, .. }) = batch.context.take() {
            let BatchContents { inbox, replies, .. } = &*batch;
            let reply = |nth| (Path::reply_to(inbox, nth), replies.get(nth));
            let sent = self.sender.send(&socket.udp, Some(&socket.spares), inbox.count(), &reply);
            let now = self.responder.uptime();
            let counters = &self.responder.counters.lanes[self.lane];
            counters.count_replies(sent.datagrams, sent.unsent, now - received_at);
            if let Some(priority) = &mut self.priority {
                priority.review(now);
            }
        }
        self.idle_batch = Some(batch);
    }
}

impl<P: ServedProtocol> Handler<Attach> for Ingress<P> {
    type Result = ();

    fn handle(&mut self, Attach(socket): Attach, _: &mut Context<Self>) {
        let readiness =
            enumd_sys::watch_for_reading(socket.udp.clone()).expect("epoll takes a bound socket");
        self.sockets.push(AttachedSocket { socket, readiness, draining: None });
    }
}

impl<P: ServedProtocol> Handler<Detach> for Ingress<P> {
    type Result = ();

    fn handle(&mut self, Detach(socket, done): Detach, _: &mut Context<Self>) {
        if let Some(attached) =
            self.sockets.iter_mut().find(|attached| Arc::ptr_eq(&attached.socket, &socket))
        {
            attached.draining = Some(Draining { reads_left: MAX_DRAINING_READS, _done: done });
        }
    }
}
