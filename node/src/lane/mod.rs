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

use crate::served::ServedProtocol;

/// Starts an actor that takes its batches from `batches`.
fn start<P, A>(actor: A, batches: Receiver<Batch<P>>) -> Addr<A>
where
    P: ServedProtocol,
    A: Actor<Context = Context<A>> + Handler<Batch<P>>,
{
    A::create(|context| {
        context.add_message_stream(batches);
        actor
    })
}

/// Starts one lane's actors on the current thread.
fn start_actors<P: ServedProtocol>(responder: Arc<Responder>, lane: usize) -> Addr<Ingress<P>> {
    let (to_validator, received) = channel();
    let (to_lookup, screened) = channel();
    let (to_resolver, looked_up) = channel();
    let (to_ingress, resolved) = channel();
    start(Validator { responder: responder.clone(), next: to_lookup }, received);
    start(NpLookup { next: to_resolver }, screened);
    start(ProfileResolver { responder: responder.clone(), lane, next: to_ingress }, looked_up);
    start(Ingress::new(responder, lane, to_validator), resolved)
}

/// A handle to a running lane, which answers datagrams in the protocol `P`.
pub(crate) struct Lane<P: ServedProtocol> {
    ingress: Addr<Ingress<P>>,
    thread: ArbiterHandle,
}

impl<P: ServedProtocol> Lane<P> {
    /// Starts a lane on a thread of its own. `lane` is the index of its counters.
    pub(crate) async fn spawn(responder: Arc<Responder>, lane: usize) -> Self {
        let (started, ingress) = oneshot::channel();
        let thread = Arbiter::new().handle();
        thread.spawn_fn(move || {
            started.send(start_actors(responder, lane)).ok();
        });
        Self { ingress: ingress.await.expect("a new arbiter runs its first task"), thread }
    }

    /// Sends Ingress a message, from the lane's own thread. An actix mailbox spins while a send is half done, and
    /// a real-time lane may have preempted a sender on another thread.
    pub(crate) fn tell<M: Message<Result = ()> + Send + 'static>(&self, message: M)
    where
        Ingress<P>: Actor<Context = Context<Ingress<P>>> + Handler<M>,
    {
        let ingress = self.ingress.clone();
        self.thread.spawn_fn(move || ingress.do_send(message));
    }

    /// Returns once the lane's thread has shown that it runs.
    pub(crate) async fn ping(&self) {
        let (ran, has_run) = oneshot::channel();
        self.thread.spawn_fn(move || {
            ran.send(()).ok();
        });
        has_run.await.ok();
    }
}
