//! What a resolver or a balancer has done since it started.

use std::net::SocketAddr;

/// A snapshot of the counts. Every query ends as answered, failed or shed, or is still pending.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Queries received, not counting health probes.
    pub queries: u64,
    /// Queries that a card answered.
    pub answered: u64,
    /// Queries that no card answered.
    pub failed: u64,
    /// Queries that failed at once because too many were pending.
    pub shed: u64,
    /// Queries that are waiting for a card now.
    pub pending: u64,
    /// Queries sent again because a card refused, closed its port or fell silent.
    pub failovers: u64,
    /// Queries sent again because their reply was late. The retry budget limits these.
    pub hedges: u64,
    /// Times that a late query was not sent again because the retry budget was spent.
    pub hedges_withheld: u64,
    /// Truncated replies that were asked for again by TCP.
    pub tcp_retries: u64,
    /// Replies that were malformed, late or matched no query.
    pub ignored_replies: u64,
    /// Datagrams and connections from sources that the balancer does not admit.
    pub denied: u64,
    /// Messages to the balancer that were not a query with one question.
    pub malformed: u64,
    /// Replies that the balancer could not send, because the kernel refused them.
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
    /// Queries sent to this card, counting retries but not health probes.
    pub sent: u64,
    /// Queries that this card answered.
    pub answered: u64,
    /// Queries to which it replied SERVFAIL, REFUSED or a code from 11 to 15.
    pub refused: u64,
}

/// A card's state, as its replies and health probes show it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Health {
    /// Not heard from yet. It is asked like a card that is up.
    Unknown,
    /// It answers.
    Up,
    /// It replied to a health probe with SERVFAIL, REFUSED or a code from 11 to 15.
    Refusing,
    /// Its port is closed, or there is no route to it.
    Unreachable,
    /// It has left queries and probes unanswered for a second.
    Silent,
}

impl Health {
    /// Whether the card is refusing, unreachable or silent.
    pub fn is_down(self) -> bool {
        !matches!(self, Self::Unknown | Self::Up)
    }

    /// Whether nothing comes back from the card, so its address or this host's may have changed.
    pub(crate) fn is_out_of_contact(self) -> bool {
        matches!(self, Self::Unreachable | Self::Silent)
    }
}
