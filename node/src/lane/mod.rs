//! The lanes. Each is one thread, on which four actors pass one reused batch round a ring:
//! Ingress, Validator, NpLookup, ProfileResolver, and back to Ingress to be sent.
//!
//! The batch travels as a message on thread-local streams, which unlike an actor's mailbox take
//! no lock and allocate nothing.

mod batch;
mod ingress;
mod priority;
mod responder;
mod socket;
mod stages;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use actix::{Actor, Addr, Arbiter, ArbiterHandle, AsyncContext, Context, Handler, Message};
use local_channel::mpsc::{Receiver, channel};
use tokio::sync::oneshot;

use batch::Batch;
use ingress::Ingress;
pub(crate) use ingress::{Attach, Detach};
pub(crate) use responder::Responder;
pub(crate) use socket::LaneSocket;
use stages::{NpLookup, ProfileResolver, Validator};

/// Starts an actor that takes its batches from `inlet`.
fn start<A: Actor<Context = Context<A>> + Handler<Batch>>(
    actor: A,
    inlet: Receiver<Batch>,
) -> Addr<A> {
    A::create(|context| {
        context.add_message_stream(inlet);
        actor
    })
}

/// Starts one lane's actors on the current thread.
fn start_actors(responder: Arc<Responder>, lane: usize) -> Addr<Ingress> {
    let ((to_validator, received), (to_lookup, screened)) = (channel(), channel());
    let ((to_resolver, looked_up), (to_ingress, resolved)) = (channel(), channel());
    start(Validator { responder: responder.clone(), next: to_lookup }, received);
    start(NpLookup { next: to_resolver }, screened);
    start(ProfileResolver { responder: responder.clone(), lane, next: to_ingress }, looked_up);
    start(Ingress::new(responder, lane, to_validator), resolved)
}

pub(crate) struct Lane {
    ingress: Addr<Ingress>,
    thread: ArbiterHandle,
}

impl Lane {
    /// Starts a lane on a thread of its own.
    pub(crate) async fn spawn(responder: Arc<Responder>, lane: usize) -> Self {
        let ((started, ingress), thread) = (oneshot::channel(), Arbiter::new().handle());
        thread.spawn_fn(move || drop(started.send(start_actors(responder, lane))));
        Self { ingress: ingress.await.expect("a new arbiter runs its first task"), thread }
    }

    /// Sends a message from the lane's own thread. A mailbox spins while a sender is half done, and a real-time
    /// lane may have taken that sender's core.
    pub(crate) fn tell<M: Message<Result = ()> + Send + 'static>(&self, message: M)
    where
        Ingress: Handler<M>,
    {
        let ingress = self.ingress.clone();
        self.thread.spawn_fn(move || ingress.do_send(message));
    }

    /// Ends once the lane's thread has run.
    pub(crate) async fn ping(&self) {
        let (ran, has_run) = oneshot::channel();
        self.thread.spawn_fn(move || _ = ran.send(()));
        has_run.await.ok();
    }
}
