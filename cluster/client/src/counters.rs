//! What a resolver or a balancer has done since it started.

use std::net::SocketAddr;

/// A snapshot of the counts. Every query ends as answered, failed or shed, or is still pending.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Queries taken, not counting health probes.
    pub queries: u64,
    /// Queries that a card answered.
    pub answered: u64,
    /// Queries that no card answered.
    pub failed: u64,
    /// Queries turned away because too many were pending.
    pub shed: u64,
    /// Queries that wait for a card now.
    pub pending: u64,
    /// Copies sent because a card refused, closed its port or fell silent.
    pub failovers: u64,
    /// Copies of late queries that were paid for from the retry budget.
    pub hedges: u64,
    /// Times that a late query kept waiting because the budget was spent.
    pub hedges_withheld: u64,
    /// Truncated replies that were asked for again by TCP.
    pub tcp_retries: u64,
    /// Replies that were malformed, late or matched no query.
    pub ignored_replies: u64,
    /// Datagrams and connections from sources that the balancer does not admit.
    pub denied: u64,
    /// Messages to the balancer that were not a query with one question.
    pub malformed: u64,
    /// Replies that the kernel would not take from the balancer.
    pub unsent_replies: u64,
    /// One entry for each card, in the order given.
    pub cards: Vec<CardCounters>,
}

impl Counters {
    /// Whether some card is known to answer.
    pub fn is_ready(&self) -> bool {
        self.cards.iter().any(|card| card.health == Health::Up)
    }

    /// Whether every card is known to be down, which is UAM 120.
    pub fn no_card_is_left(&self) -> bool {
        self.cards.iter().all(|card| card.health.is_down())
    }
}

/// The counts of one card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CardCounters {
    pub address: SocketAddr,
    pub health: Health,
    /// Copies of queries sent to it, not counting health probes.
    pub sent: u64,
    /// Queries that ended with its answer.
    pub answered: u64,
    /// Queries that it met with SERVFAIL, REFUSED or a code from 11 to 15.
    pub refused: u64,
}

/// What is known of a card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Health {
    /// Not heard from yet. It is asked like a card that is up.
    Unknown,
    Up,
    /// It met a health probe with SERVFAIL, REFUSED or a code from 11 to 15.
    Refusing,
    /// Its port is closed, or there is no route to it.
    Unreachable,
    /// It has left queries and probes unanswered for a second.
    Silent,
}

impl Health {
    pub fn is_down(self) -> bool {
        !matches!(self, Self::Unknown | Self::Up)
    }

    /// Whether the fault may lie in an address, the card's or this host's.
    pub(crate) fn is_unheard(self) -> bool {
        matches!(self, Self::Unreachable | Self::Silent)
    }
}
