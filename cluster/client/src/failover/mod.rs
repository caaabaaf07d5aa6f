//! Failover as a state machine: events and the time go in, [`Effects`] come out. It knows no
//! socket and no clock.

mod budget;
mod card;
mod choice;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use hickory_proto::op::ResponseCode;
use rand::RngExt;
use rand::rngs::StdRng;

use self::budget::RetryBudget;
use self::card::{Card, MAX_TIMEOUT};
use self::choice::CardSet;
use crate::counters::Counters;
use crate::error::ResolveError;
use crate::limits::{MAX_CARDS, MAX_PENDING, QUERY_TIMEOUT};
use crate::wire::{Query, Reply};

/// A query is not sent to the same card again sooner: the card is more likely slow than to have
/// lost it.
const RESEND_DELAY: Duration = Duration::from_millis(200);
/// How often the cards' health is checked: twice for each probe of a suspect card.
const HEALTH_CHECK_INTERVAL: Duration = Duration::from_millis(50);
/// The largest query that every card accepts by UDP.
const MAX_UDP_QUERY_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transport {
    Udp,
    Tcp,
}

/// The I/O that the state machine needs done.
pub(crate) trait Effects {
    /// Identifies who is waiting for a query's result.
    type Asker;

    /// Whether the asker wants a truncated reply as it is, to come back by TCP itself.
    fn accepts_truncated(asker: &Self::Asker) -> bool;

    fn send(&mut self, card: usize, transport: Transport, query: &Query);

    /// Called exactly once for each query. The query and the reply have the asker's id again.
    fn finish(&mut self, asker: Self::Asker, query: &Query, result: Result<&[u8], ResolveError>);
}

/// A query in flight. Its DNS id is replaced by a random one that is unique here.
struct Pending<A> {
    /// Who asked, and the id that they chose. A health probe has no asker.
    asker: Option<(A, u16)>,
    query: Query,
    transport: Transport,
    /// The cards that were sent the query and may still reply.
    awaited: CardSet,
    /// The cards that refused it or could not be reached. They are not asked again.
    refused: CardSet,
    /// What to report if no card answers.
    error: ResolveError,
    started: Instant,
    /// How many times it has been sent.
    send_count: u32,
    /// The card whose reply measures a round trip: the first, unless it was asked twice.
    timed_card: Option<usize>,
    last_sent: Instant,
    /// When its timer is due.
    wake: Instant,
}

pub(crate) struct Failover<E: Effects> {
    cards: Vec<Card>,
    /// The ids are our own random ones, so a cheap hash will do.
    pending: HashMap<u16, Pending<E::Asker>, foldhash::fast::RandomState>,
    /// Each timer's time and query id. An entry is stale if its time is no longer the query's
    /// `wake`.
    timers: BinaryHeap<Reverse<(Instant, u16)>>,
    next_check: Instant,
    budget: RetryBudget,
    /// The last NAPTR name that got NOERROR or NXDOMAIN. Probes ask for it, because its suffix is
    /// served.
    probe_name: Vec<u8>,
    rng: StdRng,
    /// A reused buffer for the reply that is being passed to an asker.
    reply: Vec<u8>,
    counters: Counters,
}

impl<E: Effects> Failover<E> {
    /// `cards` holds 1 to [`MAX_CARDS`] addresses.
    pub(crate) fn new(cards: &[SocketAddr], rng: StdRng, now: Instant) -> Self {
        Self {
            cards: cards.iter().map(|&address| Card::new(address, now)).collect(),
            pending: HashMap::default(),
            timers: BinaryHeap::new(),
            next_check: now,
            budget: RetryBudget::new(now),
            probe_name: b"\x04e164\x04arpa\0".to_vec(),
            rng,
            reply: Vec::new(),
            counters: Counters::default(),
        }
    }

    /// Makes the next health check probe every card, without waiting for a query.
    pub(crate) fn probe_all(&mut self) {
        self.cards.iter_mut().for_each(Card::mark_suspect);
    }

    /// Replaces the card at index `card`, or adds one if that is one past the last.
    pub(crate) fn set_card(&mut self, now: Instant, card: usize, address: SocketAddr, out: &mut E) {
        let new = Card::new(address, now);
        if card < self.cards.len() {
            self.on_unreachable(now, card, out);
            self.cards[card] = new;
        } else if card < MAX_CARDS {
            self.cards.push(new);
        }
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.counters.pending == 0
    }

    /// Overwrites `snapshot`, and keeps its allocation.
    pub(crate) fn copy_counters_to(&self, snapshot: &mut Counters) {
        let mut cards = std::mem::take(&mut snapshot.cards);
        cards.clear();
        cards.extend(self.cards.iter().map(|card| card.counters));
        *snapshot = Counters { cards, ..self.counters };
    }

    pub(crate) fn on_query(&mut self, now: Instant, asker: E::Asker, query: Query, out: &mut E) {
        self.on_queries(now, std::iter::once((asker, query)), out);
    }

    /// Queries that came together go to one card, so that they travel, and come back, as one packet.
    pub(crate) fn on_queries(
        &mut self,
        now: Instant,
        queries: impl ExactSizeIterator<Item = (E::Asker, Query)>,
        out: &mut E,
    ) {
        let card = choice::round_robin(&mut self.cards, now, queries.len(), |_| true);
        for (asker, query) in queries {
            self.counters.queries += 1;
            if self.pending.len() >= MAX_PENDING {
                self.counters.shed += 1;
                out.finish(asker, &query, Err(ResolveError::Overloaded));
                continue;
            }
            self.counters.pending += 1;
            self.budget.count_query();
            let pending = self.new_pending(now, Some(asker), query);
            match card {
                Some(card) => self.send(now, pending, card, out),
                None => self.dispatch(now, pending, out),
            }
        }
    }

    /// Handles a message from `card`. It may be malformed, late or unsolicited.
    pub(crate) fn on_reply(
        &mut self,
        now: Instant,
        card: usize,
        transport: Transport,
        bytes: &[u8],
        out: &mut E,
    ) {
        let Some((reply, mut pending)) = self.match_reply(card, transport, bytes) else {
            self.counters.ignored_replies += 1;
            return;
        };
        if pending.timed_card == Some(card) {
            self.cards[card].record_round_trip(now - pending.started);
        }
        let Some((asker, id)) = &pending.asker else {
            return self.on_probe_reply(now, card, reply);
        };
        if reply.is_refusal() {
            self.cards[card].on_query_refused(now);
            pending.error = ResolveError::refusal(reply.code());
            return self.fail_over(now, pending, card, out);
        }
        self.cards[card].on_answer(now);
        if reply.is_truncated() && transport == Transport::Tcp {
            return self.fail_over(now, pending, card, out);
        }
        if reply.is_truncated() && !E::accepts_truncated(asker) {
            self.counters.tcp_retries += 1;
            pending.transport = Transport::Tcp;
            pending.awaited = CardSet::default();
            pending.timed_card = None;
            return self.send(now, pending, card, out);
        }
        if reply.is_lookup_result() && pending.query.asks_naptr() {
            pending.query.name().clone_into(&mut self.probe_name);
        }
        self.cards[card].counters.answered += 1;
        bytes.clone_into(&mut self.reply);
        self.reply[..2].copy_from_slice(&id.to_be_bytes());
        self.finish(pending, Ok(()), out);
    }

    /// REFUSED from one card means that it is closing or congested. From every card that was
    /// answering, and for probes alone, it means that their suffix was deleted.
    fn on_probe_reply(&mut self, now: Instant, card: usize, reply: Reply) {
        self.cards[card].refuses_name = reply.code() == ResponseCode::Refused.low();
        let name_is_served =
            self.cards.iter().any(|card| !card.refuses_name && !card.health().is_down());
        let card = &mut self.cards[card];
        let name_is_gone = card.refuses_name && card.was_answering && !name_is_served;
        if reply.is_refusal() && !name_is_gone {
            card.on_probe_refused(now)
        } else {
            card.on_answer(now)
        }
    }

    /// The kernel says that `card` has closed its port or has no route.
    pub(crate) fn on_unreachable(&mut self, now: Instant, card: usize, out: &mut E) {
        self.cards[card].on_unreachable(now);
        let stranded: Vec<_> =
            self.pending.extract_if(|_, pending| pending.awaited.contains(card)).collect();
        for (_, pending) in stranded.into_iter().filter(|(_, pending)| pending.asker.is_some()) {
            self.fail_over(now, pending, card, out);
        }
    }

    /// The TCP exchange of query `id` with `card` is over. If it did not end the query, it failed.
    pub(crate) fn on_tcp_closed(&mut self, now: Instant, card: usize, id: u16, out: &mut E) {
        let is_waiting = |pending: &Pending<_>| {
            pending.transport == Transport::Tcp && pending.awaited.contains(card)
        };
        if let Some(pending) = self.remove_if(id, is_waiting) {
            self.fail_over(now, pending, card, out);
        }
    }

    /// When [`Self::on_time`] next has work.
    pub(crate) fn next_wake(&mut self) -> Instant {
        while let Some(&Reverse((wake, id))) = self.timers.peek() {
            if self.pending.get(&id).is_some_and(|pending| pending.wake == wake) {
                return wake.min(self.next_check);
            }
            self.timers.pop();
        }
        self.next_check
    }

    /// Sends the probes that are due, and handles the queries whose replies are late.
    pub(crate) fn on_time(&mut self, now: Instant, out: &mut E) {
        if now >= self.next_check {
            self.next_check = now + HEALTH_CHECK_INTERVAL;
            for card in 0..self.cards.len() {
                if self.cards[card].check_health(now) {
                    let probe = Query::probe(&self.probe_name);
                    let pending = self.new_pending(now, None, probe);
                    self.send(now, pending, card, out);
                }
            }
        }
        while let Some(&Reverse((wake, id))) = self.timers.peek()
            && wake <= now
        {
            self.timers.pop();
            if let Some(pending) = self.remove_if(id, |pending| pending.wake == wake) {
                self.on_late(now, pending, out);
            }
        }
    }

    /// A query's timer has expired: sends it again, waits longer, or fails it.
    fn on_late(&mut self, now: Instant, pending: Pending<E::Asker>, out: &mut E) {
        let Pending { awaited, refused, error, .. } = pending;
        if let Some(first) = pending.timed_card.filter(|_| pending.send_count == 1) {
            self.cards[first].on_late_reply(now);
        }
        if now >= pending.started + QUERY_TIMEOUT {
            return self.finish(pending, Err(error), out);
        }
        let Some(card) = choice::best(&mut self.cards, now, awaited, refused) else {
            return self.finish(pending, Err(error), out);
        };
        let waited = now - pending.last_sent;
        if awaited.contains(card) && waited < RESEND_DELAY {
            return self.set_timer(now, pending, waited);
        }
        // Failing over from silent cards adds no extra load to the working ones, so it does not use
        // the retry budget.
        let responsive = |card: usize| self.cards[card].is_responsive(now);
        let all_silent =
            !(0..self.cards.len()).any(|card| awaited.contains(card) && responsive(card));
        if all_silent && responsive(card) {
            self.counters.failovers += 1;
        } else if self.budget.try_spend(now) {
            self.counters.hedges += 1;
        } else {
            self.counters.hedges_withheld += 1;
            return self.set_timer(now, pending, waited);
        }
        self.send(now, pending, card, out);
    }

    /// Gives the query an unused id. It enters `self.pending` once it is sent.
    fn new_pending(
        &mut self,
        now: Instant,
        asker: Option<E::Asker>,
        mut query: Query,
    ) -> Pending<E::Asker> {
        let asker = asker.map(|asker| (asker, query.id()));
        let mut id = self.rng.random();
        while self.pending.contains_key(&id) {
            id = self.rng.random();
        }
        query.set_id(id);
        let fits_udp = query.bytes().len() <= MAX_UDP_QUERY_BYTES;
        Pending {
            asker,
            query,
            transport: if fits_udp { Transport::Udp } else { Transport::Tcp },
            awaited: CardSet::default(),
            refused: CardSet::default(),
            error: ResolveError::Unreachable,
            started: now,
            send_count: 0,
            timed_card: None,
            last_sent: now,
            wake: now,
        }
    }

    /// Removes and returns the query that `bytes` is a well-formed reply to, if `card` was sent it.
    fn match_reply<'a>(
        &mut self,
        card: usize,
        transport: Transport,
        bytes: &'a [u8],
    ) -> Option<(Reply<'a>, Pending<E::Asker>)> {
        let reply = Reply::read(bytes)?;
        let pending = self.remove_if(reply.id(), |pending| {
            pending.awaited.contains(card)
                && pending.transport == transport
                && reply.repeats_question_of(&pending.query)
        })?;
        Some((reply, pending))
    }

    fn remove_if(
        &mut self,
        id: u16,
        wanted: impl FnOnce(&Pending<E::Asker>) -> bool,
    ) -> Option<Pending<E::Asker>> {
        self.pending.get(&id).is_some_and(wanted).then(|| self.pending.remove(&id)).flatten()
    }

    /// `card` will not answer this query, so it goes to another.
    fn fail_over(
        &mut self,
        now: Instant,
        mut pending: Pending<E::Asker>,
        card: usize,
        out: &mut E,
    ) {
        pending.awaited.remove(card);
        pending.refused.insert(card);
        self.dispatch(now, pending, out);
    }

    /// Sends a query to the best card that does not have it yet. If there is none, it waits for
    /// those that have it, or fails if no card is left.
    fn dispatch(&mut self, now: Instant, pending: Pending<E::Asker>, out: &mut E) {
        let Pending { awaited, refused, error, .. } = pending;
        let next = choice::best(&mut self.cards, now, awaited, refused)
            .or_else(|| choice::last_resort(&self.cards, refused));
        match next {
            Some(card) if !awaited.contains(card) => {
                self.counters.failovers += u64::from(pending.send_count > 0);
                self.send(now, pending, card, out);
            }
            Some(card) => self.set_timer(now, pending, self.cards[card].reply_timeout()),
            None => self.finish(pending, Err(error), out),
        }
    }

    fn send(&mut self, now: Instant, mut pending: Pending<E::Asker>, to: usize, out: &mut E) {
        out.send(to, pending.transport, &pending.query);
        if pending.send_count == 0 && pending.transport == Transport::Udp {
            pending.timed_card = Some(to);
        } else if pending.timed_card == Some(to) {
            pending.timed_card = None;
        }
        pending.send_count += 1;
        pending.last_sent = now;
        pending.awaited.insert(to);
        let card = &mut self.cards[to];
        card.on_sent(now);
        if pending.asker.is_none() {
            return self.set_timer_at(now + QUERY_TIMEOUT, pending);
        }
        card.counters.sent += 1;
        let has_estimate = pending.transport == Transport::Udp && !card.health().is_down();
        let reply_timeout = if has_estimate { card.reply_timeout() } else { MAX_TIMEOUT };
        self.set_timer(now, pending, reply_timeout);
    }

    fn set_timer(&mut self, now: Instant, pending: Pending<E::Asker>, time: Duration) {
        let time = time.clamp(Duration::from_millis(1), MAX_TIMEOUT);
        self.set_timer_at((now + time).min(pending.started + QUERY_TIMEOUT), pending);
    }

    fn set_timer_at(&mut self, wake: Instant, mut pending: Pending<E::Asker>) {
        pending.wake = wake;
        self.timers.push(Reverse((wake, pending.query.id())));
        self.pending.insert(pending.query.id(), pending);
    }

    /// Passes a query's result to its asker. On success the reply is in `self.reply`.
    fn finish(
        &mut self,
        pending: Pending<E::Asker>,
        result: Result<(), ResolveError>,
        out: &mut E,
    ) {
        let Pending { asker: Some((asker, id)), mut query, .. } = pending else { return };
        self.counters.pending -= 1;
        match result {
            Ok(()) => self.counters.answered += 1,
            Err(_) => self.counters.failed += 1,
        }
        query.set_id(id);
        out.finish(asker, &query, result.map(|()| &self.reply[..]));
    }
}
