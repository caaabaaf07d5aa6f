//! The counts of all cards together, as the four measurement reports.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use enumd_config::Location;
use enumd_config::commands::Listing;
use enumd_config::tables::AclEntry;
use enumd_replication::{PeerQuery, Replica, codec};
use futures_util::future::join_all;
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::{ACL_REGISTERS, REGISTERS};
use crate::counters::{CardCounters, Counts, DispositionCounts};
use crate::routing::{Plan, RowKey};

/// What one card has counted since its process started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct CardCounts {
    pub started_ms: u64,
    pub counts: Counts,
    pub rows: BTreeMap<RowKey, u64>,
    pub clients: BTreeMap<AclEntry, DispositionCounts>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Collection {
    pub cards: BTreeMap<Location, CardCounts>,
    /// Cards whose counts could not be had, or not in full.
    pub missing: BTreeSet<Location>,
}

impl CardCounts {
    pub(crate) fn new(counters: &CardCounters, plan: Option<&Plan>) -> Self {
        Self {
            started_ms: counters.started_ms,
            counts: counters.read(),
            rows: plan.iter().flat_map(|plan| plan.selections.counts()).collect(),
            clients: plan.iter().flat_map(|plan| plan.acl.counts()).collect(),
        }
    }

    fn add(&mut self, other: &Self) {
        self.counts = [self.counts, other.counts].into_iter().sum();
        other.rows.iter().for_each(|(key, count)| *self.rows.entry(*key).or_default() += count);
        for (entry, counts) in &other.clients {
            *self.clients.entry(*entry).or_default() += *counts;
        }
    }

    fn subtract(&mut self, earlier: &Self) {
        self.counts = self.counts.since(&earlier.counts);
        for (key, count) in &mut self.rows {
            *count = count.saturating_sub(earlier.rows.get(key).copied().unwrap_or(0));
        }
        for (entry, counts) in &mut self.clients {
            *counts = counts.since(&earlier.clients.get(entry).copied().unwrap_or_default());
        }
    }
}

fn table(key: &[&'static str], registers: impl Iterator<Item = &'static str>) -> Listing {
    Listing::new(&Vec::from_iter(key.iter().copied().chain(registers)))
}

fn row(listing: &mut Listing, key: &[&dyn Display], values: impl Iterator<Item = u64>) {
    let values: Vec<u64> = values.collect();
    let cells = key.iter().copied().chain(values.iter().map(|value| value as &dyn Display));
    listing.row(&Vec::from_iter(cells));
}

impl Collection {
    /// The counts of every card that is heard.
    pub(crate) async fn gather(replica: &Replica) -> Self {
        let asked = replica.roster.peers().into_iter().map(async |peer| {
            let answer = match peer.heartbeat {
                Some(_) => replica.ask(peer.location, PeerQuery::Counts).await,
                None => None,
            };
            (peer.location, answer.and_then(|answer| codec::decode(&answer).ok()))
        });
        let mut collection = Self::default();
        for (location, counts) in join_all(asked).await {
            match counts {
                Some(counts) => _ = collection.cards.insert(location, counts),
                None => _ = collection.missing.insert(location),
            }
        }
        collection
    }

    pub(crate) fn total(&self) -> Counts {
        self.cards.values().map(|card| card.counts).sum()
    }

    /// Takes in `now`, and gives what is new in it. A process that is seen for the first time gives
    /// all that it has if it started in this period, and otherwise nothing. Some of its counts, or of
    /// the process before it, may then be missing.
    pub(super) fn advance(&mut self, mut now: Self, period_began_ms: u64) -> Self {
        // What a card that was missed now gives may belong to an earlier period.
        let mut missed = std::mem::replace(&mut self.missing, now.missing.clone());
        now.missing.append(&mut missed);
        for (location, card) in &mut now.cards {
            let before = self.cards.insert(*location, card.clone());
            match before.filter(|before| before.started_ms == card.started_ms) {
                Some(before) => card.subtract(&before),
                None => {
                    now.missing.insert(*location);
                    if card.started_ms < period_began_ms {
                        *card = CardCounts::default();
                    }
                }
            }
        }
        now
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.missing.extend(&other.missing);
        for (location, card) in &other.cards {
            self.cards.entry(*location).or_default().add(card);
        }
    }

    /// A line that begins with `mark`, if any card is missing.
    pub(crate) fn missing_cards(&self, mark: &str) -> String {
        match self.missing.iter().join(" ") {
            cards if cards.is_empty() => cards,
            cards => format!("{mark}Not counted, as they cannot be reached: {cards}\n"),
        }
    }

    /// Says of each card whether all its counts are in.
    pub(super) fn coverage(&self) -> Listing {
        let mut listing = Listing::new(&["LOC", "COMPLETE"]);
        for card in self.cards.keys().chain(&self.missing).collect::<BTreeSet<_>>() {
            listing.row(&[card, &if self.missing.contains(card) { "no" } else { "yes" }]);
        }
        listing
    }

    /// The system, card, entity and ACL reports, each with its name.
    pub(crate) fn reports(&self) -> [(&'static str, Listing); 4] {
        let values =
            |counts: Counts| REGISTERS.iter().map(move |register| (register.value)(&counts));
        let mut system = table(&[], REGISTERS.iter().map(|register| register.system));
        row(&mut system, &[], values(self.total()));

        let mut cards = table(&["LOC"], REGISTERS.iter().map(|register| register.card));
        let mut all = CardCounts::default();
        for (location, card) in &self.cards {
            row(&mut cards, &[location], values(card.counts));
            all.add(card);
        }
        let mut entities = Listing::new(&["TABLE", "ROW", "ENUMENTMSGS"]);
        all.rows.iter().for_each(|(key, count)| entities.row(&[&key.table(), key, count]));
        let mut acl = table(&["IPADDR"], ACL_REGISTERS.iter().map(|register| register.name));
        for (entry, counts) in &all.clients {
            row(&mut acl, &[entry], ACL_REGISTERS.iter().map(|register| (register.value)(counts)));
        }
        [("system", system), ("card", cards), ("entity", entities), ("acl", acl)]
    }
}
