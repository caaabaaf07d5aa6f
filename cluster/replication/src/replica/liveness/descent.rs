//! Watches for cards of other systems that share this one's descent.
//!
//! A takeover or a restore makes a system with a new id, so no Raft message passes between it and the
//! old one. Their cards only introduce themselves to each other. One that hears of a takeover of its
//! own system gives way. Any other two are rivals, and an operator must choose between them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::roster::{Roster, SILENCE_TIMEOUT};
use crate::environment::{next_tick, now_ms};
use crate::format::{Descent, MemberId, Reply, Request, Succession, SystemId};
use crate::peers::{Link, LinkError};
use crate::replica::context::Context;
use crate::replica::host::Event;
use crate::replica::intervals::MAINTENANCE_INTERVAL;

/// How long a new system looks for cards at its ancestor's addresses. After that, the two still meet
/// if an old card calls one of its former peers.
const SEARCH_PERIOD_MS: u64 = 90 * 24 * 3600 * 1000;
const SEARCH_INTERVAL: Duration = Duration::from_secs(3);
/// A rival that is not heard for this long has gone.
const RIVAL_LIFETIME: Duration = Duration::from_secs(10);
/// The most that a starting card waits for its peers before it may stand for election.
const FIRST_CALLS_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq)]
enum Relation {
    /// The same system, or one with no ancestor in common.
    None,
    /// Theirs has taken over from this card's.
    Successor,
    /// This card's has taken over from theirs.
    Predecessor,
    Rival,
}

fn relation(own: &Descent, theirs: &Descent) -> Relation {
    let took_over = |new: &Descent, old: &Descent| {
        let ancestors = new.ancestors.iter().rev();
        let mut by_takeover = ancestors.take_while(|(_, left_by)| *left_by == Succession::Takeover);
        by_takeover.any(|(system, _)| *system == old.system)
    };
    let systems = |of: &Descent| -> Vec<SystemId> {
        of.ancestors.iter().map(|(system, _)| *system).chain([of.system]).collect()
    };
    if own.system == theirs.system || !systems(own).iter().any(|it| systems(theirs).contains(it)) {
        Relation::None
    } else if took_over(theirs, own) {
        Relation::Successor
    } else if took_over(own, theirs) {
        Relation::Predecessor
    } else {
        Relation::Rival
    }
}

#[derive(new)]
pub(crate) struct DescentWatch {
    context: Arc<Context>,
    roster: Arc<Roster>,
    own_address: Address,
    /// By address, when each rival card was last heard, and what it is.
    #[new(default)]
    rivals: Mutex<BTreeMap<Address, (Instant, String)>>,
    /// Kept between rounds, to spare the handshakes.
    #[new(default)]
    links: Mutex<BTreeMap<Address, Link>>,
}

impl DescentWatch {
    pub(crate) async fn run(self: Arc<Self>) {
        let mut reported = None;
        let mut search_at = Instant::now();
        loop {
            tokio::select! {
                biased;
                () = next_tick(MAINTENANCE_INTERVAL) => {}
                () = self.context.links.dialer.met_other_system.notified() => {}
            }
            let searches = Instant::now() >= search_at;
            if searches {
                search_at = Instant::now() + SEARCH_INTERVAL;
            }
            self.call_other_systems(if searches { self.former_addresses() } else { Vec::new() });
            let rivals = self.describe_rivals();
            if reported != rivals {
                self.context.emit(Event::RivalSystem(rivals.clone()));
                reported = rivals;
            }
        }
    }

    /// Calls every peer once. A site that gets its power back must hear of a takeover before it can
    /// elect a leader of its own.
    pub(crate) async fn listen_to_peers(&self) {
        let listen = async |(id, address): (MemberId, Address)| {
            self.roster.exchange(id, &address).await;
            if self.context.links.dialer.other_systems().contains(&address) {
                self.introduce(&address, &self.context.links.to_system(&address, None)).await;
            }
        };
        let all = join_all(self.context.other_members().into_iter().map(listen));
        timeout(FIRST_CALLS_TIMEOUT, all).await.ok();
    }

    /// Where an ancestor had cards, and this system has none.
    fn former_addresses(&self) -> Vec<Address> {
        let Some(state) = self.context.copy.state() else { return Vec::new() };
        let ancestors = state.lineage.ancestors.iter();
        let recent = ancestors.filter(|it| now_ms() < it.left_at_ms + SEARCH_PERIOD_MS);
        let is_members =
            |address: &Address| state.members().any(|(_, member, _)| member.address == *address);
        recent.flat_map(|it| &it.peers).filter(|address| !is_members(address)).cloned().collect()
    }

    /// Calls at `addresses`, and wherever another system has lately been met.
    fn call_other_systems(self: &Arc<Self>, mut addresses: Vec<Address>) {
        addresses.extend(self.context.links.dialer.other_systems());
        addresses.extend(self.rivals.lock().keys().cloned());
        addresses.retain(|address| *address != self.own_address);
        let mut links = self.links.lock();
        links.retain(|address, _| addresses.contains(address));
        for address in addresses {
            let link = links.entry(address);
            link.or_insert_with_key(|address| self.context.links.to_system(address, None));
        }
        for (address, link) in links.clone() {
            let watch = self.clone();
            self.context.links.dialer.tasks.spawn(async move {
                timeout(SILENCE_TIMEOUT, watch.introduce(&address, &link)).await
            });
        }
    }

    async fn introduce(&self, address: &Address, link: &Link) {
        let Some(own) = self.own_descent() else { return };
        match link.call(Request::Introduce(own)).await {
            Ok(Reply::Introduced(theirs)) => self.judge(&theirs),
            // It has this system's key and an ancestor's address, and cannot be told of a takeover.
            Err(LinkError::OldRelease(_)) if self.former_addresses().contains(address) => {
                self.note_rival(address, format!("a card of an older release at {address}"));
            }
            _ => {}
        }
    }

    /// Serves another card's introduction.
    pub(crate) fn answer(&self, theirs: &Descent) -> Reply {
        self.judge(theirs);
        self.own_descent().map_or_else(|| Reply::later("this card is joining"), Reply::Introduced)
    }

    fn own_descent(&self) -> Option<Descent> {
        let identity = self.context.identity.get();
        let state = self.context.copy.state().filter(|state| state.system() == identity.cluster);
        let ancestors = state.iter().flat_map(|state| &state.lineage.ancestors);
        Some(Descent {
            system: identity.cluster?,
            ancestors: ancestors.map(|it| (it.system, it.left_by)).collect(),
            location: identity.location?,
            address: self.own_address.clone(),
            is_superseded: self.context.successor().is_some(),
        })
    }

    fn judge(&self, theirs: &Descent) {
        let Some(own) = self.own_descent() else { return };
        let Descent { location, address, .. } = theirs;
        match relation(&own, theirs) {
            Relation::Successor => self.context.give_way(own.system, theirs.system, Some(address)),
            Relation::Rival if !own.is_superseded && !theirs.is_superseded => {
                self.note_rival(address, format!("card {location} at {address}"));
            }
            // A predecessor gives way as it gets this card's introduction.
            Relation::None | Relation::Predecessor | Relation::Rival => {}
        }
    }

    fn note_rival(&self, address: &Address, description: String) {
        self.rivals.lock().insert(address.clone(), (Instant::now(), description));
    }

    fn describe_rivals(&self) -> Option<String> {
        let mut rivals = self.rivals.lock();
        rivals.retain(|_, (heard_at, _)| heard_at.elapsed() < RIVAL_LIFETIME);
        let cards = Vec::from_iter(rivals.values().map(|(_, card)| card.as_str()));
        (!cards.is_empty()).then(|| cards.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::Succession::{Restore, Takeover};
    use super::*;

    #[test]
    fn only_an_unbroken_line_of_takeovers_makes_a_system_give_way() {
        let system = |system, ancestors: &[_]| Descent {
            system,
            ancestors: ancestors.to_vec(),
            location: Default::default(),
            address: "a:1".parse().unwrap(),
            is_superseded: false,
        };
        let first = system(1, &[]);
        let taken_over = system(2, &[(1, Takeover)]);
        for (own, theirs, expected) in [
            (&first, system(1, &[]), Relation::None),
            (&first, system(8, &[(9, Takeover)]), Relation::None),
            (&first, system(3, &[(1, Takeover), (2, Takeover)]), Relation::Successor),
            (&first, system(3, &[(1, Restore)]), Relation::Rival),
            (&first, system(4, &[(1, Restore), (3, Takeover)]), Relation::Rival),
            (&taken_over, system(1, &[]), Relation::Predecessor),
            (&taken_over, system(3, &[(1, Takeover)]), Relation::Rival),
        ] {
            assert_eq!(relation(own, &theirs), expected, "{theirs:?}");
        }
    }
}
