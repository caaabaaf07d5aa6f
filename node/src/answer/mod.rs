//! From a query's bytes to the reply's. Nothing here does I/O or reads the time.
//!
//! The lane runs the steps of an [`Exchange`] a batch at a time. TCP and `explain` run them in a row.

mod decide;
mod explain;
mod limiter;
mod naptr;
mod plan;
mod query;
mod reply;
mod screen;
#[cfg(test)]
pub(crate) mod tests;

use std::net::IpAddr;
use std::sync::Arc;

use enumd_config::Number;
use enumd_numbers::Hit;
use enumd_replication::State;

pub(crate) use explain::explain;
pub(crate) use limiter::RateLimiter;
pub(crate) use plan::{Plan, RowKey};
use query::Query;
pub use reply::MAX_REPLY_BYTES;
pub(crate) use reply::Rcode;
use reply::{Body, Writer};
use screen::Verdict;

use crate::measurements::{Disposition, Note, Tally};

/// Everything that an answer depends on, at one level.
pub struct View {
    pub(crate) plan: Arc<Plan>,
    pub(crate) state: Arc<State>,
    /// Whether the copy is loaded and sound, and the card exists and is allowed.
    pub(crate) ready: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Availability {
    Normal,
    /// The card is not IS-NR.
    Out,
    /// The connection is CLOSING.
    Closing,
}

#[derive(Clone, Copy, Debug, Default)]
enum Step {
    /// From a source that the ACL does not hold.
    #[default]
    AclDenied,
    /// Over the card's rate.
    Discarded,
    Screened(Verdict),
    /// Over the card's rate, and the client is to be told.
    Notice,
}

/// One query on its way through the steps.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Exchange {
    /// The index of the source's ACL entry.
    client: Option<usize>,
    query: Query,
    step: Step,
}

impl View {
    pub fn new(state: Arc<State>) -> Self {
        Self { plan: Arc::new(Plan::new(state.tables(), None)), state, ready: true }
    }

    /// The reply to one packet, uncounted and with no limit on the rate.
    pub fn answer<'a>(
        &self,
        source: IpAddr,
        packet: &[u8],
        transport: Transport,
        out: &'a mut [u8; MAX_REPLY_BYTES],
    ) -> Option<&'a [u8]> {
        let mut exchange = Exchange::default();
        if exchange.admit(self, source) {
            exchange.screen(self, Availability::Normal, packet, transport);
        }
        let length =
            exchange.resolve(self, packet, exchange.look_up(self), out, &mut Tally::default());
        (length > 0).then(|| &out[..length])
    }
}

impl Exchange {
    /// Begins anew, and says whether the ACL admits the source.
    #[inline]
    pub(crate) fn admit(&mut self, view: &View, source: IpAddr) -> bool {
        self.client = view.plan.client(source);
        self.step = Step::AclDenied;
        self.client.is_some()
    }

    pub(crate) fn is_admitted(&self) -> bool {
        self.client.is_some()
    }

    #[inline]
    pub(crate) fn screen(
        &mut self,
        view: &View,
        service: Availability,
        packet: &[u8],
        transport: Transport,
    ) {
        let verdict = match self.query.read(packet, transport) {
            true => screen::screen(&view.plan, service, packet, &mut self.query),
            false => Verdict::Ignore,
        };
        self.step = Step::Screened(verdict);
    }

    /// Drops a query that is over the rate. A notice never goes in reply to a reply.
    pub(crate) fn discard(&mut self, with_notice: bool, packet: &[u8], transport: Transport) {
        let told = with_notice && self.query.read(packet, transport) && !self.query.is_response();
        self.step = if told { Step::Notice } else { Step::Discarded };
    }

    /// What to look for in the number database, if anything.
    #[inline]
    pub(crate) fn key(&self, view: &View) -> Option<Number> {
        match self.step {
            Step::Screened(Verdict::Number) => {
                Number::from_digits(view.plan.key(self.query.digits())).ok()
            }
            _ => None,
        }
    }

    pub(crate) fn look_up(&self, view: &View) -> Option<Hit> {
        view.state.numbers().find(self.key(view)?)
    }

    /// Writes the reply and gives its length, or 0 for none. This is where each packet is counted, once.
    #[inline]
    pub(crate) fn resolve(
        &self,
        view: &View,
        packet: &[u8],
        hit: Option<Hit>,
        out: &mut [u8; MAX_REPLY_BYTES],
        tally: &mut Tally,
    ) -> usize {
        let (plan, query) = (&*view.plan, &self.query);
        let mut reply = |code, body| Writer::new(out, view, packet, query).reply(code, body);
        let (disposition, length) = match self.step {
            Step::AclDenied => (Disposition::AclDenied, 0),
            Step::Discarded => (Disposition::Discarded, 0),
            Step::Notice => {
                let code = Rcode(plan.options.congestion_code);
                (
                    if code == Rcode::REFUSED {
                        Disposition::NoticeRefused
                    } else {
                        Disposition::NoticeOther
                    },
                    reply(code, Body::EMPTY),
                )
            }
            Step::Screened(Verdict::Ignore) => {
                tally.note(Note::Undecodable);
                (Disposition::Ignored, 0)
            }
            Step::Screened(Verdict::Reply(code, fixed)) => {
                Note::of_type(query.record_type())
                    .into_iter()
                    .chain(Note::of_code(code))
                    .for_each(|note| tally.note(note));
                (Disposition::replied(code), reply(code, fixed.into()))
            }
            Step::Screened(Verdict::Number) => {
                let decision = decide::decide(plan, query, hit);
                Note::of_type(query.record_type()).into_iter().for_each(|note| tally.note(note));
                decision.count(tally);
                (Disposition::replied(decision.code), reply(decision.code, decision.body))
            }
        };
        tally.count(plan, self.client, disposition);
        length
    }
}
