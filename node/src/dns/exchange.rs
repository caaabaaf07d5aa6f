//! The three steps of an answer: validate, look up, resolve. A lane's actors each take one step for
//! a whole batch, and [`answer`] takes all three for one query.

use std::net::IpAddr;

use enumd_config::Digits;
use enumd_config::tables::RecordType;
use enumd_net::dns::HEADER_BYTES;
use enumd_numbers::Hit;

use super::read::Query;
use super::screen::{Verdict, screen};
use super::write::{self, Body, Fixed, Rcode};
use super::{Availability, MAX_REPLY_BYTES, Transport, View};
use crate::counters::{Disposition, Note, Tally};
use crate::routing::{Answer, Route, Subject, route};

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// Nothing for `explain`, to which the ACL does not apply.
    pub source: Option<IpAddr>,
    pub packet: &'a [u8],
    pub transport: Transport,
}

/// What the card's load and state allow at this moment.
pub(crate) trait Gate {
    /// How many of `wanted` queries are within the rate.
    fn grant(&self, wanted: usize) -> usize;
    /// Counts a discard, and says whether the client is told of this one.
    fn notice_is_due(&self) -> bool;
    fn availability(&self) -> Availability;
}

pub(super) struct Unlimited;

impl Gate for Unlimited {
    fn grant(&self, wanted: usize) -> usize {
        wanted
    }

    fn notice_is_due(&self) -> bool {
        false
    }

    fn availability(&self) -> Availability {
        Availability::Normal
    }
}

/// One query on its way through the steps.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Exchange {
    /// The index of the source's ACL entry.
    client: Option<usize>,
    query: Query,
    verdict: Verdict,
}

/// The first step: applies the ACL, the rate and the screening table. Exchanges begin anew.
#[inline]
pub(crate) fn validate<'a>(
    view: &View,
    gate: &impl Gate,
    exchanges: &mut [Exchange],
    request: impl Fn(usize) -> Request<'a>,
) {
    let mut admitted = 0;
    for (nth, exchange) in exchanges.iter_mut().enumerate() {
        let source = request(nth).source;
        exchange.client = source.and_then(|source| view.plan.acl.find(source));
        let denied = source.is_some() && exchange.client.is_none();
        exchange.verdict = if denied { Verdict::AclDenied } else { Verdict::OverRate };
        admitted += usize::from(!denied);
    }
    let (mut granted, availability) = (gate.grant(admitted), gate.availability());
    for (nth, Exchange { query, verdict, .. }) in exchanges.iter_mut().enumerate() {
        let Request { packet, transport, .. } = request(nth);
        if matches!(verdict, Verdict::AclDenied) {
            continue;
        }
        if granted > 0 {
            granted -= 1;
            *verdict = match query.read(packet, transport) {
                true => screen(view, availability, packet, query),
                false => Verdict::Ignore,
            };
        } else if gate.notice_is_due() && query.read(packet, transport) && !query.is_response() {
            *verdict = Verdict::CongestionNotice;
        }
    }
}

impl Exchange {
    pub(crate) fn is_denied(&self) -> bool {
        matches!(self.verdict, Verdict::AclDenied)
    }

    /// For the second step: what to look for in the number database, if anything.
    #[inline]
    pub(crate) fn key(&self, view: &View) -> Option<Digits> {
        let Verdict::Number(_) = self.verdict else { return None };
        Digits::from_ascii(view.plan.key(self.query.digits())).ok()
    }

    /// The third step: routes the number, and writes the reply.
    #[inline]
    pub(crate) fn resolve<'a>(
        &'a self,
        view: &'a View,
        packet: &[u8],
        hit: Option<Hit>,
        out: &mut [u8; MAX_REPLY_BYTES],
    ) -> Resolution<'a> {
        let (length, client) = (0, self.client);
        let silence = |disposition| Resolution {
            length,
            hit,
            route: None,
            client,
            disposition,
            queried: None,
            is_probe: false,
        };
        let mut reply = |code: Rcode, body| Resolution {
            length: write::reply(view, packet, &self.query, code, body, out),
            queried: self.query.record_type(),
            is_probe: self.query.is_probe(packet),
            ..silence(code.disposition())
        };
        match self.verdict {
            Verdict::AclDenied => silence(Disposition::AclDenied),
            Verdict::OverRate => silence(Disposition::Discarded),
            Verdict::Ignore => silence(Disposition::Ignored),
            Verdict::CongestionNotice => {
                let code = Rcode(view.plan.options.congestion_code);
                let disposition = match code {
                    Rcode::REFUSED => Disposition::NoticeRefused,
                    _ => Disposition::NoticeOther,
                };
                Resolution {
                    length: reply(code, Body::Fixed(Fixed::Empty)).length,
                    ..silence(disposition)
                }
            }
            Verdict::Reply(code, fixed) => reply(code, Body::Fixed(fixed)),
            Verdict::Number(queried) => {
                let (digits, is_apex) = (self.query.digits(), self.query.suffix_at == HEADER_BYTES);
                let subject = Subject { digits, queried, is_apex };
                let route = route(&view.plan, view.state.numbers(), subject, hit);
                let (code, body) = match route.answer {
                    Answer::Profiles(profiles) => {
                        (Rcode::NOERROR, Body::Profiles(profiles, route.values))
                    }
                    Answer::Referral(profile) => (Rcode::NOERROR, Body::Referral(profile)),
                    Answer::NoData => (Rcode::NOERROR, Body::Fixed(Fixed::Negative)),
                    Answer::NoSuchName => (Rcode::NXDOMAIN, Body::Fixed(Fixed::Empty)),
                };
                Resolution { route: Some(route), ..reply(code, body) }
            }
        }
    }
}

/// What became of a query.
pub(crate) struct Resolution<'a> {
    /// Of the reply, or 0 for none.
    pub length: usize,
    pub(super) hit: Option<Hit>,
    pub(super) route: Option<Route<'a>>,
    client: Option<usize>,
    pub(super) disposition: Disposition,
    queried: Option<RecordType>,
    pub is_probe: bool,
}

impl Resolution<'_> {
    /// This is where each packet is counted, once.
    #[inline]
    pub(crate) fn count(&self, view: &View, tally: &mut Tally) {
        if self.is_probe {
            tally.probes += 1;
            return;
        }
        match self.queried {
            Some(RecordType::Naptr) => tally.note(Note::Naptr),
            Some(RecordType::Ns) => tally.note(Note::Ns),
            Some(RecordType::Cname) => tally.note(Note::Cname),
            None => {}
        }
        match self.disposition {
            Disposition::Ignored | Disposition::FormErr => tally.note(Note::Undecodable),
            Disposition::NotImp | Disposition::BadVers => tally.note(Note::Unsupported),
            _ => {}
        }
        if let Some(route) = &self.route {
            route.count(tally);
        }
        tally.count(&view.plan.acl.counters, self.client, self.disposition);
    }
}

/// Takes one query through all three steps, and shows `observe` the result and the reply. Gives the reply's
/// length, or 0 for none.
#[inline]
pub(crate) fn answer(
    view: &View,
    gate: &impl Gate,
    request: Request<'_>,
    out: &mut [u8; MAX_REPLY_BYTES],
    observe: impl FnOnce(&Resolution<'_>, &[u8]),
) -> usize {
    let mut exchange = Exchange::default();
    validate(view, gate, std::slice::from_mut(&mut exchange), |_| request);
    let hit = exchange.key(view).and_then(|key| view.state.numbers().find(key));
    let resolution = exchange.resolve(view, request.packet, hit, out);
    observe(&resolution, &out[..resolution.length]);
    resolution.length
}
