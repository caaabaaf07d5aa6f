//! The three actors between a batch's receipt and its sending. Each runs one step of the query
//! [`Pipeline`](crate::query::Pipeline).

use std::net::SocketAddr;
use std::sync::Arc;

use actix::{Actor, Context, Handler};
use enumd_sys::Inbox;
use local_channel::mpsc::Sender;

use super::batch::{Batch, BatchContents, BatchContext};
use super::responder::Responder;
use crate::counters::{BatchTally, Disposition};
use crate::query::{Incoming, Transport};
use crate::served::ServedProtocol;

/// Applies the ACL and the rate, and has the protocol read and screen each packet.
pub(super) struct Validator<P: ServedProtocol> {
    pub responder: Arc<Responder>,
    pub next: Sender<Batch<P>>,
}

/// Finds each number in the portability database.
pub(super) struct NpLookup<P: ServedProtocol> {
    pub next: Sender<Batch<P>>,
}

/// Routes each number, has the protocol write the replies, and counts and traces the queries.
pub(super) struct ProfileResolver<P: ServedProtocol> {
    pub responder: Arc<Responder>,
    pub lane: usize,
    pub next: Sender<Batch<P>>,
}

impl<P: ServedProtocol> Actor for Validator<P> {
    type Context = Context<Self>;
}

impl<P: ServedProtocol> Actor for NpLookup<P> {
    type Context = Context<Self>;
}

impl<P: ServedProtocol> Actor for ProfileResolver<P> {
    type Context = Context<Self>;
}

#[inline]
fn incoming(inbox: &Inbox, nth: usize) -> Incoming<'_> {
    let peer = inbox.peer(nth);
    let source = Some(SocketAddr::new(peer.ip(), peer.port()));
    Incoming { source, packet: inbox.packet(nth), transport: Transport::Udp }
}

impl<P: ServedProtocol> Handler<Batch<P>> for Validator<P> {
    type Result = ();

    fn handle(&mut self, mut batch: Batch<P>, _: &mut Context<Self>) {
        if let BatchContents { context: Some(context), inbox, exchanges, .. } = &mut *batch {
            let BatchContext { socket, data, received_at } = context;
            let gate = self.responder.gate(data, *received_at, socket.is_closing());
            let exchanges = &mut exchanges[..inbox.count()];
            data.pipeline::<P>().admit(&gate, exchanges, |nth| incoming(inbox, nth));
        }
        batch.pass_to(&self.next);
    }
}

impl<P: ServedProtocol> Handler<Batch<P>> for NpLookup<P> {
    type Result = ();

    fn handle(&mut self, mut batch: Batch<P>, _: &mut Context<Self>) {
        if let BatchContents { context: Some(context), inbox, exchanges, keys, hits, .. } =
            &mut *batch
        {
            let pipeline = context.data.pipeline::<P>();
            let keys = &mut keys[..inbox.count()];
            for (key, exchange) in keys.iter_mut().zip(exchanges) {
                *key = pipeline.key(exchange);
            }
            pipeline.state.numbers().find_many(keys, &mut hits[..inbox.count()]);
        }
        batch.pass_to(&self.next);
    }
}

impl<P: ServedProtocol> Handler<Batch<P>> for ProfileResolver<P> {
    type Result = ();

    fn handle(&mut self, mut batch: Batch<P>, _: &mut Context<Self>) {
        if let BatchContents { context: Some(context), inbox, exchanges, hits, replies, .. } =
            &mut *batch
        {
            let pipeline = context.data.pipeline::<P>();
            let Responder { tracer, counters, .. } = &*self.responder;
            let is_traced = tracer.is_on();
            let mut tally = BatchTally::default();
            for nth in 0..inbox.count() {
                let out = replies.buffer_for(nth);
                let resolution =
                    pipeline.resolve(&exchanges[nth], incoming(inbox, nth), hits[nth], out);
                resolution.count(pipeline.routing, &mut tally);
                replies.set_length(nth, resolution.reply.length);
                if is_traced {
                    let reply = replies.get(nth);
                    tracer.record(pipeline.protocol, incoming(inbox, nth), &resolution, reply);
                }
            }
            if tally.has(Disposition::AclDenied) {
                let denied = (0..inbox.count()).filter(|nth| exchanges[*nth].is_denied());
                counters.denied.add(denied.map(|nth| inbox.peer(nth).ip()));
            }
            tally.flush(&pipeline.routing.acl.counters, &counters.lanes[self.lane]);
        }
        batch.pass_to(&self.next);
    }
}
