//! The three steps of an answer: admit, look up, resolve. Each of a lane's actors takes one step for
//! a whole batch, and [`Pipeline::answer`] takes all three for one query.

use std::slice;

use enumd_config::Digits;
use enumd_numbers::Hit;
use enumd_replication::State;

use super::admission::{Admission, Gate};
use super::protocol::{Incoming, Protocol, QueryOutcome, Reason, Screening, WrittenReply};
use super::resolution::Resolution;
use crate::counters::Disposition;
use crate::routing::{RoutingTables, lookup_key, route};

/// What one protocol's queries are answered from. All of it is of one level.
pub(crate) struct Pipeline<'a, P> {
    pub protocol: &'a P,
    pub routing: &'a RoutingTables,
    pub state: &'a State,
}

/// One query's state between the steps.
pub(crate) struct Exchange<P: Protocol> {
    /// The index of the ACL entry that holds the source.
    acl_entry: Option<usize>,
    admission: Admission,
    request: P::Request,
}

impl<P: Protocol> Default for Exchange<P> {
    #[inline]
    fn default() -> Self {
        Self { acl_entry: None, admission: Admission::default(), request: P::Request::default() }
    }
}

impl<P: Protocol> Exchange<P> {
    pub(crate) fn is_denied(&self) -> bool {
        matches!(self.admission, Admission::AclDenied)
    }
}

impl<P: Protocol> Pipeline<'_, P> {
    /// The first step: applies the ACL and the rate, has the protocol read what passes, and applies
    /// the card's availability. It overwrites each exchange; `incoming` gives the packet for its index.
    #[inline]
    pub(crate) fn admit<'a>(
        &self,
        gate: &impl Gate,
        exchanges: &mut [Exchange<P>],
        incoming: impl Fn(usize) -> Incoming<'a>,
    ) {
        let mut in_acl = 0;
        for (nth, exchange) in exchanges.iter_mut().enumerate() {
            let source = incoming(nth).source;
            exchange.acl_entry = source.and_then(|source| self.routing.acl.find(source.ip()));
            let is_denied = source.is_some() && exchange.acl_entry.is_none();
            // An admitted packet counts as over the rate until the loop below grants it.
            exchange.admission = if is_denied { Admission::AclDenied } else { Admission::OverRate };
            in_acl += usize::from(!is_denied);
        }
        let mut granted = gate.take_from_rate(in_acl);
        let availability = gate.availability();
        for (nth, exchange) in exchanges.iter_mut().enumerate() {
            if exchange.is_denied() || granted == 0 && !gate.notice_is_due() {
                continue;
            }
            let screening = self.protocol.read(incoming(nth), &mut exchange.request);
            if granted > 0 {
                granted -= 1;
                exchange.admission = Admission::Screened(availability.apply_to(screening));
            } else if !matches!(screening, Screening::Ignore) {
                exchange.admission = Admission::Screened(Screening::Reply(Reason::Congested));
            }
        }
    }

    /// For the second step: the key to search the number database for, if the query needs a lookup.
    #[inline]
    pub(crate) fn key(&self, exchange: &Exchange<P>) -> Option<Digits> {
        let Admission::Screened(Screening::Lookup) = exchange.admission else { return None };
        let digits = P::number_query(&exchange.request).digits;
        Digits::from_ascii(lookup_key(digits, &self.routing.options)).ok()
    }

    /// The third step: routes the number, and has the protocol write the reply into `out`. `hit` is
    /// what the second step found.
    #[inline]
    pub(crate) fn resolve<'a>(
        &'a self,
        exchange: &'a Exchange<P>,
        incoming: Incoming<'_>,
        hit: Option<Hit>,
        out: &mut [u8],
    ) -> Resolution<'a> {
        let Exchange { acl_entry, admission, ref request } = *exchange;
        let mut write =
            |outcome| self.protocol.write(incoming, request, outcome, self.state.level(), out);
        let reply = match admission {
            Admission::AclDenied => WrittenReply::none(Disposition::AclDenied),
            Admission::OverRate => WrittenReply::none(Disposition::Discarded),
            Admission::Screened(Screening::Ignore) => WrittenReply::none(Disposition::Ignored),
            Admission::Screened(Screening::Reply(Reason::Congested)) => {
                // It counts only as a discard, whatever it asked.
                let notice = write(QueryOutcome::NotRouted(Reason::Congested));
                WrittenReply { length: notice.length, ..WrittenReply::none(notice.disposition) }
            }
            Admission::Screened(Screening::Reply(reason)) => write(QueryOutcome::NotRouted(reason)),
            Admission::Screened(Screening::Lookup) => {
                let route =
                    route(self.routing, self.state.numbers(), P::number_query(request), hit);
                let reply = write(QueryOutcome::Routed(&route));
                return Resolution { reply, acl_entry, hit, route: Some(route) };
            }
        };
        Resolution { reply, acl_entry, hit, route: None }
    }

    /// Takes one query through all three steps, and shows `observe` the result and the reply.
    /// Returns the reply's length, or 0 if there is none.
    #[inline]
    pub(crate) fn answer(
        &self,
        gate: &impl Gate,
        incoming: Incoming<'_>,
        out: &mut [u8],
        observe: impl FnOnce(&Resolution<'_>, &[u8]),
    ) -> usize {
        let mut exchange = Exchange::default();
        self.admit(gate, slice::from_mut(&mut exchange), |_| incoming);
        let hit = self.key(&exchange).and_then(|key| self.state.numbers().find(key));
        let resolution = self.resolve(&exchange, incoming, hit, out);
        observe(&resolution, &out[..resolution.reply.length]);
        resolution.reply.length
    }
}
