//! Finds the other processes of the system by asking them directly, whatever addresses the
//! membership gives. This reveals members that have moved, and clones.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout};

use super::roster::{Roster, SILENCE_TIMEOUT};
use crate::environment::{next_tick, random};
use crate::format::{MemberId, PeerQuery, Request, Role, Whereabouts, codec};
use crate::peers::Link;
use crate::replica::context::Context;
use crate::replica::host::Event;
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::state::State;

/// How long a discovered process is remembered: longer than a round of calls, some of which may
/// time out.
const REMEMBERED_FOR: Duration = Duration::from_secs(10);
/// A card that has moved registers its address within this time, once there is a leader.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(new)]
pub(crate) struct PeerDiscovery {
    context: Arc<Context>,
    roster: Arc<Roster>,
    /// This process's peer address.
    own_address: Address,
    /// A random id, which tells this process from a clone with the same member id.
    #[new(value = "random()")]
    process: u64,
    /// Whether this process asks the others to call its member at `own_address`.
    #[new(default)]
    claims_address: AtomicBool,
    /// The other processes that were recently discovered, by process id.
    #[new(default)]
    discovered: Mutex<BTreeMap<u64, (Instant, Whereabouts)>>,
    /// The links of the search under way, kept between rounds. Otherwise sixteen cards would make
    /// 240 TLS handshakes a second, and starve the election that ends the search.
    #[new(default)]
    links: Mutex<BTreeMap<Address, Link>>,
}

impl Whereabouts {
    pub(crate) fn is_in_touch(&self) -> bool {
        self.heartbeat.as_ref().is_some_and(|heartbeat| heartbeat.in_touch)
    }

    fn role(&self) -> Role {
        self.heartbeat.as_ref().map_or(Role::Stopped, |heartbeat| heartbeat.role)
    }

    pub(crate) fn applied_index(&self) -> u64 {
        self.heartbeat.as_ref().map_or(0, |heartbeat| heartbeat.applied)
    }
}

impl PeerDiscovery {
    /// Reports any clone of this member, and searches for peers while this card is out of touch
    /// with a majority. Never returns.
    pub(crate) async fn run(&self, known_peers: impl Fn() -> Vec<Address>) {
        let report_duplicates = async {
            loop {
                next_tick(MAINTENANCE_INTERVAL).await;
                self.context.emit(Event::Duplicate(self.duplicate_address()));
            }
        };
        let search = async {
            loop {
                next_tick(MAINTENANCE_INTERVAL).await;
                if !self.roster.health().in_touch && !self.context.identity.get().is_new() {
                    // An address that does not answer must not slow the calls to the others.
                    timeout(SILENCE_TIMEOUT / 2, self.search(known_peers())).await.ok();
                } else if !self.context.is_displaced() {
                    self.links.lock().clear();
                }
            }
        };
        tokio::join!(report_duplicates, search, self.recall_originals());
    }

    /// The processes that may act as a member, though this card calls that member elsewhere: those at the
    /// registered address of one that is redirected, and those that were discovered. Each comes with its
    /// member's id, and the address at which that is called.
    fn strays(&self) -> Vec<(MemberId, Address, Address)> {
        let discovered = self.discovered();
        let mut strays = Vec::new();
        for (id, registered) in self.context.other_members() {
            let called = self.context.links.redirection(id).unwrap_or_else(|| registered.clone());
            let running =
                discovered.iter().filter(|peer| peer.member == id && peer.role() != Role::Stopped);
            let addresses = running.map(|peer| peer.address.clone()).chain([registered]);
            strays.extend(addresses.filter(|it| *it != called).map(|it| (id, it, called.clone())));
        }
        strays
    }

    /// A clone that has claimed its original's id, and is then stopped, leaves the original uncalled.
    /// The clone may have voted, so the original must take a new id.
    async fn recall_originals(&self) {
        let runs_at = async |id, address: Address| {
            let link = self.context.links.dedicated(&address, None);
            self.ask(&link).await.is_some_and(|process| process.member == id).then_some(link)
        };
        let mut earlier = Vec::new();
        loop {
            next_tick(REGISTRATION_TIMEOUT).await;
            let strays = if self.roster.health().in_touch { self.strays() } else { Vec::new() };
            for (id, address, called) in strays.iter().filter(|stray| earlier.contains(*stray)) {
                if runs_at(*id, called.clone()).await.is_none()
                    && let Some(link) = runs_at(*id, address.clone()).await
                {
                    link.call(Request::Rejoin).await.ok();
                }
            }
            earlier = strays;
        }
    }

    pub(crate) fn discovered(&self) -> Vec<Whereabouts> {
        let mut discovered = self.discovered.lock();
        discovered.retain(|_, (at, _)| at.elapsed() < REMEMBERED_FOR);
        discovered.values().map(|(_, whereabouts)| whereabouts.clone()).collect()
    }

    /// The address of another process that runs under this member's id.
    pub(crate) fn duplicate_address(&self) -> Option<Address> {
        self.discovered()
            .into_iter()
            .find(|peer| peer.member == self.context.id())
            .map(|peer| peer.address)
    }

    pub(crate) fn set_claims_address(&self, claims_address: bool) {
        self.claims_address.store(claims_address, Relaxed);
    }

    /// Asks at `addresses`, and at every address that a discovered process has mentioned. Returns
    /// the answers of the other processes.
    pub(crate) async fn search(&self, mut addresses: Vec<Address>) -> Vec<Whereabouts> {
        for peer in self.discovered() {
            addresses.extend(peer.others);
            addresses.push(peer.address);
            addresses.extend(peer.caller_address);
        }
        addresses.sort();
        addresses.dedup();
        let asked = self
            .links_to(&addresses)
            .into_iter()
            .map(async |link| timeout(SILENCE_TIMEOUT, self.ask(&link)).await.ok()?);
        join_all(asked)
            .await
            .into_iter()
            .flatten()
            .filter(|peer| peer.process != self.process)
            .collect()
    }

    /// Returns a link to each of `addresses`, and closes the links to all others.
    fn links_to(&self, addresses: &[Address]) -> Vec<Link> {
        let mut links = self.links.lock();
        links.retain(|address, _| addresses.contains(address));
        let link_to = |address: &Address| {
            let link = links.entry(address.clone());
            link.or_insert_with(|| self.context.links.dedicated(address, None)).clone()
        };
        addresses.iter().map(link_to).collect()
    }

    /// Whether `address` is an alias that reaches this same process.
    pub(crate) async fn is_own_address(&self, address: &Address) -> bool {
        let answer =
            timeout(SILENCE_TIMEOUT, self.ask(&self.context.links.dedicated(address, None))).await;
        answer.is_ok_and(|answer| answer.is_some_and(|peer| peer.process == self.process))
    }

    /// Whether the card on `link` has this member at another address, or cannot be asked. Its
    /// support in an election may then be meant for another process, and must not be counted.
    pub(crate) async fn peer_expects_other_address(&self, link: &Link) -> bool {
        let Some(answer) = link.ask(&self.query()).await else { return true };
        let caller_address = self.record_answer(&answer).and_then(|peer| peer.caller_address);
        caller_address.is_some_and(|at| at != self.own_address)
    }

    async fn ask(&self, link: &Link) -> Option<Whereabouts> {
        self.record_answer(&link.ask(&self.query()).await?)
    }

    fn query(&self) -> PeerQuery {
        PeerQuery::Whereabouts(self.own_whereabouts().into())
    }

    /// Decodes and records an answer. Returns `None` for the empty answer of release 1.0.
    fn record_answer(&self, answer: &[u8]) -> Option<Whereabouts> {
        codec::decode(answer).ok().inspect(|theirs| self.record(theirs))
    }

    /// Serves another process's query, and tells it at which address this card has its member.
    pub(crate) fn answer(&self, theirs: &Whereabouts) -> Vec<u8> {
        self.record(theirs);
        let registered = || {
            let state = self.context.copy.state()?;
            let member = state.applied.membership.members.get(&theirs.member)?;
            // A caller that is further along in the log knows better.
            (state.index() >= theirs.applied_index()).then(|| member.address.clone())
        };
        let caller_address = self.context.links.redirection(theirs.member).or_else(registered);
        codec::encode(&Whereabouts { caller_address, ..self.own_whereabouts() })
    }

    fn record(&self, theirs: &Whereabouts) {
        if theirs.process == self.process {
            return;
        }
        let mut discovered = self.discovered.lock();
        discovered.retain(|_, (_, earlier)| earlier.address != theirs.address);
        discovered.insert(theirs.process, (Instant::now(), theirs.clone()));
        drop(discovered);
        if !self.roster.health().in_touch {
            self.choose_process(theirs);
        }
        if let Some(heartbeat) = &theirs.heartbeat {
            self.roster.record_indirect(heartbeat.clone());
        }
    }

    /// Decides whether to take `theirs` for its member from now on, while no majority is at hand to
    /// settle that.
    fn choose_process(&self, theirs: &Whereabouts) {
        let mut with_same_id = self.discovered();
        with_same_id.retain(|peer| peer.member == theirs.member && peer.process != theirs.process);
        let leads = theirs.is_in_touch() && theirs.role() == Role::Leader;
        let node = self.context.raft_node().ok();
        if theirs.claims_address && with_same_id.is_empty() {
            self.context.links.redirect(theirs.member, &theirs.address);
            if theirs.role() == Role::Stopped {
                node.iter().for_each(|node| node.disown_leadership_of(theirs.member));
            }
        }
        // A majority follows this process, and any other has given up its claim.
        if leads
            && self.context.links.redirection(theirs.member).is_some()
            && with_same_id.iter().all(|peer| !peer.claims_address)
        {
            self.context.links.redirect(theirs.member, &theirs.address);
            node.iter().for_each(|node| node.accept_leadership_of(theirs.member));
        }
    }

    fn own_whereabouts(&self) -> Whereabouts {
        let is_registered = |state: Arc<State>| {
            state.members().any(|(id, member, _)| {
                id == self.context.id() && member.address == self.own_address
            })
        };
        Whereabouts {
            member: self.context.id(),
            process: self.process,
            address: self.own_address.clone(),
            claims_address: self.claims_address.load(Relaxed)
                && !self.context.copy.state().is_some_and(is_registered),
            heartbeat: self.roster.heartbeat(),
            caller_address: None,
            others: self.discovered().into_iter().map(|peer| peer.address).collect(),
        }
    }
}
