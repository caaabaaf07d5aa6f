//! The counts of all cards together, and the four measurement reports that are made of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use enumd_config::Location;
use enumd_config::commands::Listing;
use enumd_replication::{PeerQuery, Replica};
use futures_util::future::join_all;
use itertools::Itertools;

use super::registers::{ACL_REGISTERS, REGISTERS};
use crate::counters::Counts;
use crate::reports::card_counts::CardCounts;

#[derive(Clone, Debug, Default)]
pub(crate) struct SystemCounts {
    pub cards: BTreeMap<Location, CardCounts>,
    /// Cards whose counts are missing or incomplete.
    pub missing: BTreeSet<Location>,
}

/// An empty report with the `key` columns, and then a column for each register.
fn new_report(key: &[&'static str], registers: impl Iterator<Item = &'static str>) -> Listing {
    Listing::new(&Vec::from_iter(key.iter().copied().chain(registers)))
}

fn add_row(listing: &mut Listing, key: &[&dyn Display], values: impl Iterator<Item = u64>) {
    let values: Vec<u64> = values.collect();
    let cells = key.iter().copied().chain(values.iter().map(|value| value as &dyn Display));
    listing.row(&Vec::from_iter(cells));
}

impl SystemCounts {
    /// Asks every card that can be reached for its counts since its start.
    pub(crate) async fn gather(replica: &Replica) -> Self {
        let asked = replica.roster.peers().into_iter().map(async |peer| {
            let answer = match peer.heartbeat {
                Some(_) => replica.ask(peer.location, PeerQuery::Counts).await,
                None => None,
            };
            (peer.location, answer.and_then(|answer| CardCounts::decode(&answer).ok()))
        });
        let mut system = Self::default();
        for (location, counts) in join_all(asked).await {
            if let Some(counts) = counts {
                system.cards.insert(location, counts);
            } else {
                system.missing.insert(location);
            }
        }
        system
    }

    pub(crate) fn total(&self) -> Counts {
        self.cards.values().map(|card| card.counts).sum()
    }

    /// Moves this baseline forward to `now`, and returns what was counted in between.
    ///
    /// A process that is seen for the first time contributes all its counts if it started in this period, and
    /// otherwise none. Its card is marked as missing, since some counts of this process or the last may be lost.
    pub(super) fn advance(&mut self, mut now: Self, period_began_ms: u64) -> Self {
        // A card that was missed last time is incomplete now too, as its new counts may belong to an earlier period.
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

    /// A line that begins with `prefix` and names the missing cards. Empty if there are none.
    pub(crate) fn missing_cards_line(&self, prefix: &str) -> String {
        if self.missing.is_empty() {
            return String::new();
        }
        let cards = self.missing.iter().join(" ");
        format!("{prefix}Not counted, as they cannot be reached: {cards}\n")
    }

    /// A report of whether each card's counts are complete.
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
        let mut system = new_report(&[], REGISTERS.iter().map(|register| register.system_name));
        add_row(&mut system, &[], values(self.total()));

        let mut cards = new_report(&["LOC"], REGISTERS.iter().map(|register| register.card_name));
        let mut all = CardCounts::default();
        for (location, card) in &self.cards {
            add_row(&mut cards, &[location], values(card.counts));
            all.add(card);
        }
        let mut entities = Listing::new(&["TABLE", "ROW", "ENUMENTMSGS"]);
        for (key, count) in &all.selections {
            entities.row(&[&key.table(), key, count]);
        }
        let mut acl = new_report(&["IPADDR"], ACL_REGISTERS.iter().map(|register| register.name));
        for (entry, counts) in &all.acl_entries {
            add_row(
                &mut acl,
                &[entry],
                ACL_REGISTERS.iter().map(|register| (register.value)(counts)),
            );
        }
        [("system", system), ("card", cards), ("entity", entities), ("acl", acl)]
    }
}
