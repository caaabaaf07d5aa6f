//! Finds the other processes of the system by asking them, whatever the membership says of their
//! addresses. That tells of members that have moved, and of clones.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use enumd_sys::next_tick;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_bytes::ByteBuf;
use tokio::time::{Instant, timeout};

use super::roster::{Roster, SILENCE, TICK};
use crate::format::{PeerQuery, Reply, Request, Whereabouts, codec};
use crate::peers::Link;
use crate::replica::context::Context;
use crate::replica::host::Event;
use crate::state::State;

/// Longer than a round of calls, some of which may get no reply.
const REMEMBERED_FOR: Duration = Duration::from_secs(10);

#[derive(new)]
pub(crate) struct Finder {
    context: &'static Context,
    roster: &'static Roster,
    /// Where this process is.
    here: Address,
    #[new(value = "rand::random()")]
    process: u64,
    #[new(default)]
    claims: AtomicBool,
    /// The other processes that were lately found, by their own number.
    #[new(default)]
    found: Mutex<HashMap<u64, (Instant, Whereabouts)>>,
    /// Those of the search under way. With new ones at each round, sixteen cards would make 240 TLS
    /// handshakes a second, and starve the election that ends the search.
    #[new(default)]
    links: Mutex<HashMap<Address, Link>>,
}

impl Whereabouts {
    pub(crate) fn is_in_touch(&self) -> bool {
        self.heartbeat.as_ref().is_some_and(|heartbeat| heartbeat.in_touch)
    }

    pub(crate) fn applied(&self) -> u64 {
        self.heartbeat.as_ref().map_or(0, |heartbeat| heartbeat.applied)
    }
}

impl Finder {
    /// Raises the alarm of a clone, and searches while this card is out of touch.
    pub(crate) async fn watch(&self, known_peers: impl Fn() -> Vec<Address>) {
        let alarm = async {
            loop {
                next_tick(TICK).await;
                self.context.notice(Event::Duplicate(self.duplicate()));
            }
        };
        let search = async {
            loop {
                next_tick(TICK).await;
                if !self.roster.health().in_touch && !self.context.identity.get().is_new() {
                    // An address that does not answer must not slow the calls to the others.
                    timeout(SILENCE / 2, self.search(known_peers())).await.ok();
                } else if !self.context.is_displaced() {
                    self.links.lock().clear();
                }
            }
        };
        tokio::join!(alarm, search);
    }

    pub(crate) fn found(&self) -> Vec<Whereabouts> {
        let mut found = self.found.lock();
        found.retain(|_, (at, _)| at.elapsed() < REMEMBERED_FOR);
        found.values().map(|(_, whereabouts)| whereabouts.clone()).collect()
    }

    pub(crate) fn duplicate(&self) -> Option<Address> {
        self.found().into_iter().find(|it| it.member == self.context.id()).map(|it| it.address)
    }

    pub(crate) fn claim(&self, claims: bool) {
        self.claims.store(claims, Relaxed);
    }

    /// Asks at `addresses` and wherever the processes that it knows have been, and gives the answers.
    pub(crate) async fn search(&self, mut addresses: Vec<Address>) -> Vec<Whereabouts> {
        for found in self.found() {
            addresses
                .extend(found.others.into_iter().chain([found.address]).chain(found.has_caller_at));
        }
        addresses.sort();
        addresses.dedup();
        let asked = self
            .links_to(&addresses)
            .into_iter()
            .map(async |link| timeout(SILENCE, self.ask(&link)).await.ok()?);
        join_all(asked)
            .await
            .into_iter()
            .flatten()
            .filter(|it| it.process != self.process)
            .collect()
    }

    /// Closes the links to all other addresses.
    fn links_to(&self, addresses: &[Address]) -> Vec<Link> {
        let mut links = self.links.lock();
        links.retain(|address, _| addresses.contains(address));
        let link_to = |address: &Address| {
            let link = links.entry(address.clone());
            link.or_insert_with(|| self.context.links.fresh(address, None)).clone()
        };
        addresses.iter().map(link_to).collect()
    }

    /// Whether `address` is only another way to reach this process.
    pub(crate) async fn is_here(&self, address: &Address) -> bool {
        let answer = timeout(SILENCE, self.ask(&self.context.links.fresh(address, None))).await;
        answer.is_ok_and(|answer| answer.is_some_and(|it| it.process == self.process))
    }

    /// Whether the card on `link` takes another process for this member, or cannot be asked.
    pub(crate) async fn is_disowned_by(&self, link: &Link) -> bool {
        match link.call(self.question()).await {
            Ok(Reply::Answer(answer)) => {
                self.read(&answer).and_then(|it| it.has_caller_at).is_some_and(|at| at != self.here)
            }
            _ => true,
        }
    }

    async fn ask(&self, link: &Link) -> Option<Whereabouts> {
        let Ok(Reply::Answer(answer)) = link.call(self.question()).await else { return None };
        self.read(&answer)
    }

    fn question(&self) -> Request {
        Request::Ask(ByteBuf::from(codec::encode(&PeerQuery::Whereabouts(self.own().into()))))
    }

    /// Nothing, for the empty answer of release 1.0.
    fn read(&self, answer: &[u8]) -> Option<Whereabouts> {
        codec::decode(answer).ok().inspect(|theirs| self.note(theirs))
    }

    pub(crate) fn answer(&self, theirs: &Whereabouts) -> Vec<u8> {
        self.note(theirs);
        let registered = || {
            let state = self.context.copy.state().filter(|it| it.index() >= theirs.applied())?;
            Some(state.applied.membership.members.get(&theirs.member)?.address.clone())
        };
        let has_caller_at = self.context.links.redirection(theirs.member).or_else(registered);
        codec::encode(&Whereabouts { has_caller_at, ..self.own() })
    }

    fn note(&self, theirs: &Whereabouts) {
        if theirs.process == self.process {
            return;
        }
        let mut found = self.found.lock();
        found.retain(|_, (_, earlier)| earlier.address != theirs.address);
        found.insert(theirs.process, (Instant::now(), theirs.clone()));
        drop(found);
        let namesakes = self.found().iter().filter(|it| it.member == theirs.member).count();
        if theirs.claims && namesakes == 1 && !self.roster.health().in_touch {
            self.context.links.redirect(theirs.member, &theirs.address);
        }
        theirs.heartbeat.clone().into_iter().for_each(|heartbeat| self.roster.overhear(heartbeat));
    }

    fn own(&self) -> Whereabouts {
        let is_registered = |state: Arc<State>| {
            state
                .members()
                .any(|(id, member, _)| id == self.context.id() && member.address == self.here)
        };
        Whereabouts {
            member: self.context.id(),
            process: self.process,
            address: self.here.clone(),
            claims: self.claims.load(Relaxed)
                && !self.context.copy.state().is_some_and(is_registered),
            heartbeat: self.roster.heartbeat(),
            has_caller_at: None,
            others: self.found().into_iter().map(|it| it.address).collect(),
        }
    }
}
