//! The three actors between a batch's receipt and its sending. Each runs one step of `dns::exchange`.

use std::net::SocketAddr;
use std::sync::Arc;

use actix::{Actor, Context, Handler};
use local_channel::mpsc::Sender;

use super::Responder;
use super::batch::{Batch, BatchContext, Contents};
use crate::counters::{Disposition, Tally};
use crate::dns::{self, Request, Transport};
use crate::trace::Traced;

/// A ring's actors end only with the process.
pub(super) fn pass(next: &Sender<Batch>, batch: Batch) {
    next.send(batch).ok();
}

/// Applies the ACL, flow control and the screening table.
pub(super) struct Validator {
    pub responder: Arc<Responder>,
    pub next: Sender<Batch>,
}

/// Finds each number in the portability database.
pub(super) struct NpLookup {
    pub next: Sender<Batch>,
}

/// Chooses the profiles, writes the replies and counts.
pub(super) struct ProfileResolver {
    pub responder: Arc<Responder>,
    pub lane: usize,
    pub next: Sender<Batch>,
}

impl Actor for Validator {
    type Context = Context<Self>;
}

impl Actor for NpLookup {
    type Context = Context<Self>;
}

impl Actor for ProfileResolver {
    type Context = Context<Self>;
}

impl Handler<Batch> for Validator {
    type Result = ();

    fn handle(&mut self, mut batch: Batch, _: &mut Context<Self>) {
        if let Contents { context: Some(context), inbox, exchanges, .. } = &mut *batch {
            let BatchContext { socket, view, received_at } = context;
            let gate = self.responder.gate(view, *received_at, socket.is_closing());
            dns::validate(view, &gate, &mut exchanges[..inbox.count()], |nth| Request {
                source: Some(inbox.peer(nth).ip()),
                packet: inbox.packet(nth),
                transport: Transport::Udp,
            });
        }
        pass(&self.next, batch);
    }
}

impl Handler<Batch> for NpLookup {
    type Result = ();

    fn handle(&mut self, mut batch: Batch, _: &mut Context<Self>) {
        if let Contents { context: Some(context), inbox, exchanges, keys, hits, .. } = &mut *batch {
            let keys = &mut keys[..inbox.count()];
            keys.iter_mut()
                .zip(exchanges)
                .for_each(|(key, exchange)| *key = exchange.key(&context.view));
            context.view.state.numbers().find_many(keys, &mut hits[..inbox.count()]);
        }
        pass(&self.next, batch);
    }
}

impl Handler<Batch> for ProfileResolver {
    type Result = ();

    fn handle(&mut self, mut batch: Batch, _: &mut Context<Self>) {
        if let Contents { context: Some(context), inbox, exchanges, hits, replies, .. } =
            &mut *batch
        {
            let (view, mut tally) = (&*context.view, Tally::default());
            let Responder { tracer, counters, .. } = &*self.responder;
            let is_traced = tracer.is_on();
            for nth in 0..inbox.count() {
                let resolution = exchanges[nth].resolve(
                    view,
                    inbox.packet(nth),
                    hits[nth],
                    replies.room_for(nth),
                );
                resolution.count(view, &mut tally);
                replies.set_length(nth, resolution.length);
                if is_traced {
                    let source = SocketAddr::new(inbox.peer(nth).ip(), inbox.peer(nth).port());
                    let (packet, reply) = (inbox.packet(nth), replies.get(nth));
                    tracer.record(
                        view,
                        Traced { source, by_tcp: false, packet, reply, resolution: &resolution },
                    );
                }
            }
            if tally.has(Disposition::AclDenied) {
                let denied = (0..inbox.count()).filter(|nth| exchanges[*nth].is_denied());
                counters.denied.note(denied.map(|nth| inbox.peer(nth).ip()));
            }
            tally.flush(&view.plan.acl.counters, &counters.lanes[self.lane]);
        }
        pass(&self.next, batch);
    }
}
