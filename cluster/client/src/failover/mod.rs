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

use rand::RngExt;
use rand::rngs::StdRng;

use self::budget::Budget;
use self::card::{Card, MAX_TIMEOUT};
use self::choice::CardSet;
use crate::counters::Counters;
use crate::error::ResolveError;
use crate::limits::{DEADLINE, MAX_CARDS, MAX_PENDING};
use crate::wire::{Query, Reply};

/// A card that has a query is not sent it again sooner: more likely it is slow than that it lost it.
const REPEAT_AFTER: Duration = Duration::from_millis(200);
/// How often the cards' health is looked at, which is twice for each probe of a card in doubt.
const CHECK_EVERY: Duration = Duration::from_millis(50);
/// The most that every card takes by UDP.
const MAX_UDP_QUERY: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transport {
    Udp,
    Tcp,
}

/// What the state machine asks of the world.
pub(crate) trait Effects {
    /// Whoever waits for a query to end.
    type Asker;

    /// Whether the asker wants a truncated reply as it is, to come back by TCP itself.
    fn takes_truncated(asker: &Self::Asker) -> bool;

    fn send(&mut self, card: usize, transport: Transport, query: &Query);

    /// Called exactly once for each query, which has its own id again, as has the reply.
    fn finish(&mut self, asker: Self::Asker, query: &Query, end: Result<&[u8], ResolveError>);
}

/// A query in flight, under an id of ours.
struct Pending<A> {
    /// Who asked, and the id that they chose. A health probe has no asker.
    asker: Option<(A, u16)>,
    query: Query,
    transport: Transport,
    awaited: CardSet,
    refused: CardSet,
    /// What to report if no card answers.
    error: ResolveError,
    started: Instant,
    copies: u32,
    /// The card whose reply measures a round trip: the first, unless it was asked twice.
    timed: Option<usize>,
    last_sent: Instant,
    wake: Instant,
}

pub(crate) struct Failover<E: Effects> {
    cards: Vec<Card>,
    /// The ids are our own random ones, so a cheap hash will do.
    pending: HashMap<u16, Pending<E::Asker>, foldhash::fast::RandomState>,
    /// An entry is stale unless its time is still its query's `wake`.
    timers: BinaryHeap<Reverse<(Instant, u16)>>,
    next_check: Instant,
    budget: Budget,
    /// The last name that a card gave a verdict on, so probes ask under a suffix that is served.
    probe_name: Vec<u8>,
    ids: StdRng,
    reply: Vec<u8>,
    counters: Counters,
}

impl<E: Effects> Failover<E> {
    /// `cards` holds 1 to [`MAX_CARDS`] addresses.
    pub(crate) fn new(cards: &[SocketAddr], ids: StdRng, now: Instant) -> Self {
        Self {
            cards: cards.iter().map(|&address| Card::new(address, now)).collect(),
            pending: HashMap::default(),
            timers: BinaryHeap::new(),
            next_check: now,
            budget: Budget::new(now),
            probe_name: b"\x04e164\x04arpa\0".to_vec(),
            ids,
            reply: Vec::new(),
            counters: Counters::default(),
        }
    }

    /// Has every card probed at the next check, without waiting for a query.
    pub(crate) fn probe_all(&mut self) {
        self.cards.iter_mut().for_each(Card::doubt);
    }

    /// `card` is a place in the list, or the one after its end.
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
    pub(crate) fn count_into(&self, snapshot: &mut Counters) {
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
        let card = choice::in_turn(&mut self.cards, now, queries.len(), |_| true);
        for (asker, query) in queries {
            self.counters.queries += 1;
            if self.pending.len() >= MAX_PENDING {
                self.counters.shed += 1;
                out.finish(asker, &query, Err(ResolveError::Overloaded));
                continue;
            }
            self.counters.pending += 1;
            self.budget.count_query();
            let pending = self.admit(now, Some(asker), query);
            match card {
                Some(card) => self.send(now, pending, card, out),
                None => self.place(now, pending, out),
            }
        }
    }

    /// A message from `card`, which may be anything.
    pub(crate) fn on_reply(
        &mut self,
        now: Instant,
        card: usize,
        transport: Transport,
        bytes: &[u8],
        out: &mut E,
    ) {
        let Some((reply, mut pending)) = self.claim(card, transport, bytes) else {
            self.counters.ignored_replies += 1;
            return;
        };
        if pending.timed == Some(card) {
            self.cards[card].measured(now - pending.started);
        }
        let Some((asker, id)) = &pending.asker else {
            return self.on_probe_reply(now, card, reply);
        };
        if reply.is_refusal() {
            self.cards[card].refused_query(now);
            pending.error = ResolveError::refusal(reply.code());
            return self.move_on(now, pending, card, out);
        }
        self.cards[card].answered(now);
        if reply.is_truncated() && transport == Transport::Tcp {
            return self.move_on(now, pending, card, out);
        }
        if reply.is_truncated() && !E::takes_truncated(asker) {
            self.counters.tcp_retries += 1;
            pending.transport = Transport::Tcp;
            pending.awaited = CardSet::default();
            pending.timed = None;
            return self.send(now, pending, card, out);
        }
        if reply.is_verdict() && pending.query.asks_naptr() {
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
        const REFUSED: u16 = 5;
        self.cards[card].refuses_name = u16::from(reply.code()) == REFUSED;
        let name_is_served = self.cards.iter().any(|it| !it.refuses_name && !it.health().is_down());
        let card = &mut self.cards[card];
        let name_is_gone = card.refuses_name && card.was_answering && !name_is_served;
        if reply.is_refusal() && !name_is_gone {
            card.refused_probe(now)
        } else {
            card.answered(now)
        }
    }

    /// The kernel says that `card` has closed its port or has no route.
    pub(crate) fn on_unreachable(&mut self, now: Instant, card: usize, out: &mut E) {
        self.cards[card].unreachable(now);
        let stranded: Vec<_> =
            self.pending.extract_if(|_, pending| pending.awaited.has(card)).collect();
        for (_, pending) in stranded.into_iter().filter(|(_, pending)| pending.asker.is_some()) {
            self.move_on(now, pending, card, out);
        }
    }

    /// The TCP exchange of query `id` with `card` is over. If it did not end the query, it failed.
    pub(crate) fn on_tcp_closed(&mut self, now: Instant, card: usize, id: u16, out: &mut E) {
        let waits = |it: &Pending<_>| it.transport == Transport::Tcp && it.awaited.has(card);
        if let Some(pending) = self.take_if(id, waits) {
            self.move_on(now, pending, card, out);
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

    pub(crate) fn on_time(&mut self, now: Instant, out: &mut E) {
        if now >= self.next_check {
            self.next_check = now + CHECK_EVERY;
            for card in 0..self.cards.len() {
                if self.cards[card].check(now) {
                    let probe = Query::probe(&self.probe_name);
                    let pending = self.admit(now, None, probe);
                    self.send(now, pending, card, out);
                }
            }
        }
        while let Some(&Reverse((wake, id))) = self.timers.peek().filter(|next| next.0.0 <= now) {
            self.timers.pop();
            if let Some(pending) = self.take_if(id, |pending| pending.wake == wake) {
                self.on_late(now, pending, out);
            }
        }
    }

    fn on_late(&mut self, now: Instant, pending: Pending<E::Asker>, out: &mut E) {
        let Pending { awaited, refused, error, .. } = pending;
        if let Some(first) = pending.timed.filter(|_| pending.copies == 1) {
            self.cards[first].was_late(now);
        }
        let next = (now < pending.started + DEADLINE)
            .then(|| choice::best(&mut self.cards, now, awaited, refused));
        let Some(card) = next.flatten() else {
            return self.finish(pending, Err(error), out);
        };
        let waited = now - pending.last_sent;
        if awaited.has(card) && waited < REPEAT_AFTER {
            return self.wait(now, pending, waited);
        }
        // Leaving cards that say nothing adds no load to those that work, so it is always free.
        let responsive = |card: usize| self.cards[card].is_responsive(now);
        let abandoned = !(0..self.cards.len()).any(|card| awaited.has(card) && responsive(card));
        if abandoned && responsive(card) {
            self.counters.failovers += 1;
        } else if self.budget.spend(now) {
            self.counters.hedges += 1;
        } else {
            self.counters.hedges_withheld += 1;
            return self.wait(now, pending, waited);
        }
        self.send(now, pending, card, out);
    }

    fn admit(
        &mut self,
        now: Instant,
        asker: Option<E::Asker>,
        mut query: Query,
    ) -> Pending<E::Asker> {
        let asker = asker.map(|asker| (asker, query.id()));
        let mut id = self.ids.random();
        while self.pending.contains_key(&id) {
            id = self.ids.random();
        }
        query.set_id(id);
        let small = query.bytes().len() <= MAX_UDP_QUERY;
        Pending {
            asker,
            query,
            transport: if small { Transport::Udp } else { Transport::Tcp },
            awaited: CardSet::default(),
            refused: CardSet::default(),
            error: ResolveError::Unreachable,
            started: now,
            copies: 0,
            timed: None,
            last_sent: now,
            wake: now,
        }
    }

    /// Takes out the query that `bytes` is a well-formed reply to, if `card` was asked it.
    fn claim<'a>(
        &mut self,
        card: usize,
        transport: Transport,
        bytes: &'a [u8],
    ) -> Option<(Reply<'a>, Pending<E::Asker>)> {
        let reply = Reply::read(bytes)?;
        let pending = self.take_if(reply.id(), |pending| {
            pending.awaited.has(card)
                && pending.transport == transport
                && reply.repeats_question_of(&pending.query)
        })?;
        Some((reply, pending))
    }

    fn take_if(
        &mut self,
        id: u16,
        wanted: impl FnOnce(&Pending<E::Asker>) -> bool,
    ) -> Option<Pending<E::Asker>> {
        self.pending.get(&id).is_some_and(wanted).then(|| self.pending.remove(&id)).flatten()
    }

    /// `card` will not answer this query.
    fn move_on(&mut self, now: Instant, mut pending: Pending<E::Asker>, card: usize, out: &mut E) {
        pending.awaited.remove(card);
        pending.refused.insert(card);
        self.place(now, pending, out);
    }

    /// Sends a query to the best card that does not have it yet, or ends it if there is no hope.
    fn place(&mut self, now: Instant, pending: Pending<E::Asker>, out: &mut E) {
        let Pending { awaited, refused, error, .. } = pending;
        let next = choice::best(&mut self.cards, now, awaited, refused)
            .or_else(|| choice::last_resort(&self.cards, refused));
        match next {
            Some(card) if !awaited.has(card) => {
                self.counters.failovers += u64::from(pending.copies > 0);
                self.send(now, pending, card, out);
            }
            Some(card) => self.wait(now, pending, self.cards[card].reply_timeout()),
            None => self.finish(pending, Err(error), out),
        }
    }

    fn send(&mut self, now: Instant, mut pending: Pending<E::Asker>, to: usize, out: &mut E) {
        out.send(to, pending.transport, &pending.query);
        if pending.copies == 0 && pending.transport == Transport::Udp {
            pending.timed = Some(to);
        } else if pending.timed == Some(to) {
            pending.timed = None;
        }
        pending.copies += 1;
        pending.last_sent = now;
        pending.awaited.insert(to);
        let card = &mut self.cards[to];
        card.asked(now);
        if pending.asker.is_none() {
            return self.wake_at(now + DEADLINE, pending);
        }
        card.counters.sent += 1;
        let measured = pending.transport == Transport::Udp && !card.health().is_down();
        let reply_timeout = if measured { card.reply_timeout() } else { MAX_TIMEOUT };
        self.wait(now, pending, reply_timeout);
    }

    fn wait(&mut self, now: Instant, pending: Pending<E::Asker>, time: Duration) {
        let time = time.clamp(Duration::from_millis(1), MAX_TIMEOUT);
        self.wake_at((now + time).min(pending.started + DEADLINE), pending);
    }

    fn wake_at(&mut self, wake: Instant, mut pending: Pending<E::Asker>) {
        pending.wake = wake;
        self.timers.push(Reverse((wake, pending.query.id())));
        self.pending.insert(pending.query.id(), pending);
    }

    /// Ends a query, with the bytes in `self.reply` if it ends well.
    fn finish(&mut self, pending: Pending<E::Asker>, end: Result<(), ResolveError>, out: &mut E) {
        let Pending { asker: Some((asker, id)), mut query, .. } = pending else { return };
        self.counters.pending -= 1;
        match end {
            Ok(()) => self.counters.answered += 1,
            Err(_) => self.counters.failed += 1,
        }
        query.set_id(id);
        out.finish(asker, &query, end.map(|()| &self.reply[..]));
    }
}
