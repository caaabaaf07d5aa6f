//! The three actors between a batch's receipt and its sending. Each runs one step of `answer`.

use std::sync::Arc;

use actix::{Actor, Context, Handler};
use local_channel::mpsc::Sender;

use super::batch::{Batch, Contents};
use crate::answer::Transport;
use crate::local::Local;
use crate::measurements::Tally;

/// A ring's actors end only with the process.
pub(super) fn pass(next: &Sender<Batch>, batch: Batch) {
    next.send(batch).ok();
}

/// Applies the ACL, flow control and the screening table.
pub(super) struct Validator {
    pub local: Arc<Local>,
    pub next: Sender<Batch>,
}

/// Finds each number in the portability database.
pub(super) struct NpLookup {
    pub next: Sender<Batch>,
}

/// Chooses the profiles, writes the replies and counts.
pub(super) struct ProfileResolver {
    pub local: Arc<Local>,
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
            let (view, limiter) = (&*context.view, &self.local.limiter);
            let exchanges = &mut exchanges[..inbox.count()];
            let admit = |(nth, exchange): (usize, &mut crate::answer::Exchange)| {
                usize::from(exchange.admit(view, inbox.peer(nth).ip()))
            };
            let admitted = exchanges.iter_mut().enumerate().map(admit).sum();
            let granted = limiter.take(admitted, &view.plan.options, context.received_at);
            let service = self.local.service(view, context.socket.is_closing());
            for (rank, (nth, exchange)) in exchanges
                .iter_mut()
                .enumerate()
                .filter(|(_, exchange)| exchange.is_admitted())
                .enumerate()
            {
                if rank < granted {
                    exchange.screen(view, service, inbox.packet(nth), Transport::Udp);
                } else {
                    exchange.discard(
                        limiter.notice_is_due(&view.plan.options),
                        inbox.packet(nth),
                        Transport::Udp,
                    );
                }
            }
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
        if let Contents {
            context: Some(context), inbox, exchanges, hits, replies, lengths, ..
        } = &mut *batch
        {
            let mut tally = Tally::default();
            for nth in 0..inbox.count() {
                lengths[nth] = exchanges[nth].resolve(
                    &context.view,
                    inbox.packet(nth),
                    hits[nth],
                    &mut replies[nth],
                    &mut tally,
                );
            }
            tally.flush(&context.view.plan, &self.local.lane_counters[self.lane]);
        }
        pass(&self.next, batch);
    }
}
