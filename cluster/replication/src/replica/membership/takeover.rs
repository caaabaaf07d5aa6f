//! `enumd takeover`: makes the cards that are left the system, when they are no majority.
//!
//! This chooses the card with the longest log, and orders it to start a new system from its data. The
//! others then hear of that system, and join it just as the cards that were given up do later.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::{Address, Location};
use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::format::{
    Format, Member, MemberId, Membership, PeerQuery, Standing, TakeoverOrder, codec,
};
use crate::replica::context::{ASK_TIMEOUT, Context};
use crate::replica::host::Unavailable;
use crate::replica::liveness::discovery::PeerDiscovery;
use crate::replica::liveness::roster::Roster;

/// A card that is able to lead takes its order at once.
const ACCEPT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a takeover waits for the other cards to join, before it replies without them.
const JOIN_TIMEOUT: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TakeoverPlan {
    /// The most advanced of the cards that are kept.
    pub source: Location,
    /// The changes up to this level are kept. Later ones may be lost.
    pub level: u64,
    pub kept: Vec<Location>,
    /// Each with its level when this card last heard it.
    pub given_up: Vec<(Location, Option<u64>)>,
    /// The format that is active before the takeover.
    pub format: Format,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TakeoverError {
    #[error(
        "a majority of the voting cards can be reached, so no takeover is needed. If they have only just failed, try again in 5 seconds. To remove a card for good, use dlt-card"
    )]
    HasMajority,
    #[error("card {0} runs an older release; install this one there and restart it, or stop it")]
    OldRelease(Location),
    #[error(
        "no card that is reached has sound data and a working disk; see `enumd status`, or restore a backup"
    )]
    NoSoundCard,
    #[error("this card has no data yet; send the takeover to another card")]
    Joining,
    #[error("other cards are reached now than were confirmed; look at the takeover again")]
    PlanChanged,
    #[error("card {0} did not take over: {1}")]
    Failed(Location, String),
    #[error(
        "card {0} did not reply, and may have taken over; `enumd status` shows whether there is a leader"
    )]
    NoReply(Location),
}

/// A process of this system that has answered.
struct Survivor {
    address: Address,
    location: Location,
    /// As in [`Standing`].
    member: Option<MemberId>,
    /// `None` for one of an older release.
    standing: Option<Standing>,
}

/// The card to start from.
fn choose(survivors: &[Survivor]) -> Result<(&Survivor, &Standing), TakeoverError> {
    let standings = || survivors.iter().filter_map(|it| Some((it, it.standing.as_ref()?)));
    let furthest =
        |(it, standing): &(&Survivor, &Standing)| (standing.last, standing.level, it.location);
    let (_, newest) = standings().max_by_key(furthest).ok_or(TakeoverError::NoSoundCard)?;
    if standings().any(|(_, standing)| standing.in_touch)
        || newest.membership.is_majority(|id| survivors.iter().any(|it| it.member == Some(id)))
    {
        return Err(TakeoverError::HasMajority);
    }
    if let Some(old) = survivors.iter().find(|it| it.standing.is_none()) {
        return Err(TakeoverError::OldRelease(old.location));
    }
    let able = standings().filter(|(_, standing)| standing.can_lead);
    able.max_by_key(furthest).ok_or(TakeoverError::NoSoundCard)
}

#[derive(new)]
#[new(visibility = "pub(crate)")]
pub struct Takeover {
    context: Arc<Context>,
    roster: Arc<Roster>,
    discovery: Arc<PeerDiscovery>,
    own_address: Address,
}

impl Takeover {
    /// Says what a takeover would do, or why it is refused.
    pub async fn plan(&self) -> Result<TakeoverPlan, TakeoverError> {
        Ok(self.survey().await?.0)
    }

    /// The plan, and its source's address.
    async fn survey(&self) -> Result<(TakeoverPlan, Address), TakeoverError> {
        let state = self.context.copy.state().ok_or(TakeoverError::Joining)?;
        let mut members = self.context.members();
        // A card that waits to join is no member, but has called this one.
        let mut asked =
            BTreeSet::from_iter(self.discovery.discovered().into_iter().map(|it| it.address));
        asked.extend(members.values().map(|member| member.address.clone()));
        asked.insert(self.own_address.clone());
        let mut survivors = self.ask_all(asked.iter(), &members).await;
        // Another card may know of members that this one has not heard of.
        members = choose(&survivors)?.1.membership.members.clone();
        let unasked = members.values().map(|it| &it.address).filter(|it| !asked.contains(*it));
        survivors.extend(self.ask_all(unasked, &members).await);
        let (source, standing) = choose(&survivors)?;

        let mut kept = BTreeSet::from_iter(survivors.iter().map(|it| it.location));
        kept.extend(self.context.location());
        let earlier = state.tables().cards.keys().filter(|card| state.is_given_up(**card));
        let mut given_up = BTreeMap::from_iter(earlier.map(|card| (*card, None)));
        given_up.extend(members.iter().map(|(id, it)| (it.location, self.roster.last_level(*id))));
        given_up.retain(|card, _| !kept.contains(card));
        let plan = TakeoverPlan {
            source: source.location,
            level: standing.level,
            kept: kept.into_iter().collect(),
            given_up: given_up.into_iter().collect(),
            format: state.format(),
        };
        Ok((plan, source.address.clone()))
    }

    async fn ask(&self, address: &Address, query: &PeerQuery) -> Option<Vec<u8>> {
        self.context.links.dedicated(address, None).ask(query).await
    }

    async fn ask_all(
        &self,
        addresses: impl Iterator<Item = &Address>,
        members: &BTreeMap<MemberId, Member>,
    ) -> Vec<Survivor> {
        let ask = async |address: Address| {
            let standing = if address == self.own_address {
                self.standing().await
            } else {
                let answer =
                    timeout(ASK_TIMEOUT, self.ask(&address, &PeerQuery::Standing)).await.ok()??;
                if answer.is_empty() {
                    let (id, member) = members.iter().find(|(_, it)| it.address == address)?;
                    return Some(Survivor {
                        address,
                        location: member.location,
                        member: Some(*id),
                        standing: None,
                    });
                }
                codec::decode(&answer).ok()?
            };
            let Standing { location, member, .. } = *standing.as_ref()?;
            Some(Survivor { address, location, member, standing })
        };
        let asked = Vec::from_iter(addresses.cloned());
        join_all(asked.into_iter().map(ask)).await.into_iter().flatten().collect()
    }

    /// `None` if this card has no data, or is leaving its system.
    pub(crate) async fn standing(&self) -> Option<Standing> {
        let state = self.context.copy.state().filter(|_| self.context.successor().is_none())?;
        let identity = self.context.identity.get();
        let is_member = identity.joined_at().is_some() && !self.context.is_displaced();
        let mut standing = Standing {
            location: identity.location?,
            member: is_member.then_some(identity.id),
            last: state.applied.last,
            level: state.level(),
            in_touch: self.roster.health().in_touch,
            can_lead: self.context.copy.sound_state().is_some(),
            membership: Membership::clone(&state.applied.membership),
        };
        match self.context.raft_node() {
            Ok(node) => {
                standing.membership = node.membership();
                // A hung disk holds the log's lock.
                let last = timeout(ASK_TIMEOUT / 2, node.last_in_log()).await;
                standing.can_lead &= last.is_ok() && node.stall().is_none();
                standing.last = standing.last.max(last.ok().flatten());
            }
            Err(Unavailable::Storage(_)) => standing.can_lead = false,
            Err(Unavailable::Loading | Unavailable::NoMajority) => standing.can_lead &= !is_member,
        }
        Some(standing)
    }

    /// Takes over, unless other cards would be kept than were `confirmed`. Returns what was done, and
    /// the kept cards that have not joined yet.
    pub async fn run(
        &self,
        author: &str,
        confirmed: &[Location],
    ) -> Result<(TakeoverPlan, Vec<Location>), TakeoverError> {
        let old_system = self.context.identity.get().cluster;
        let (plan, source) = self.survey().await?;
        if confirmed != plan.kept {
            return Err(TakeoverError::PlanChanged);
        }
        let given_up = plan.given_up.iter().map(|(card, _)| *card).collect();
        let order = TakeoverOrder { author: author.into(), given_up };
        let outcome = if source == self.own_address {
            Some(self.obey(order).await)
        } else {
            let query = PeerQuery::TakeOver(order);
            let answer = self.ask(&source, &query).await;
            answer.and_then(|answer| codec::decode(&answer).ok())
        };
        if let Some(Err(cause)) = outcome {
            return Err(TakeoverError::Failed(plan.source, cause));
        }
        // The reply is lost if this card gives way first, as that ends its old connections.
        let has_moved_on = || {
            self.context.identity.get().cluster != old_system || self.context.successor().is_some()
        };
        if outcome.is_none() && !wait_until(ACCEPT_TIMEOUT, has_moved_on).await {
            return Err(TakeoverError::NoReply(plan.source));
        }
        let still_out = || {
            let is_new = self.context.identity.get().cluster != old_system;
            let peers = if is_new && self.roster.health().in_touch {
                self.roster.peers()
            } else {
                Vec::new()
            };
            let has_joined = |card| {
                peers.iter().any(|it| {
                    it.location == card && it.heartbeat.as_ref().is_some_and(|it| it.in_touch)
                })
            };
            Vec::from_iter(plan.kept.iter().copied().filter(|card| !has_joined(*card)))
        };
        wait_until(JOIN_TIMEOUT, || still_out().is_empty()).await;
        let joining = still_out();
        Ok((plan, joining))
    }

    /// Has this card's supervisor carry out `order`.
    pub(crate) async fn obey(&self, order: TakeoverOrder) -> Result<(), String> {
        if self.roster.health().in_touch {
            return Err(TakeoverError::HasMajority.to_string());
        }
        let (done, outcome) = oneshot::channel();
        if !self.context.order_takeover(order, done, ACCEPT_TIMEOUT).await {
            return Err("it is busy with its disk, or with another takeover".into());
        }
        outcome.await.unwrap_or_else(|_| Err("it is stopping".into()))
    }
}

async fn wait_until(limit: Duration, condition: impl Fn() -> bool) -> bool {
    let holds = async {
        while !condition() {
            sleep(POLL_INTERVAL).await;
        }
    };
    timeout(limit, holds).await.is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Position;

    /// Of five voters, those from 1 on are reached, each with the term and index at which its log ends.
    fn source(
        logs: &[(u64, u64)],
        spoil: fn(&mut Option<Standing>),
    ) -> Result<MemberId, TakeoverError> {
        let standing = |&(term, index)| Standing {
            location: Location::FIRST,
            member: None,
            last: Some(Position { term, leader: 1, index }),
            level: 0,
            in_touch: false,
            can_lead: true,
            membership: Membership { voters: vec![(1..=5).collect()], ..Membership::default() },
        };
        let survivor = |(id, log)| Survivor {
            address: "a:1".parse().unwrap(),
            location: Location::FIRST,
            member: Some(id),
            standing: Some(standing(log)),
        };
        let mut survivors = Vec::from_iter((1..).zip(logs).map(survivor));
        spoil(&mut survivors[0].standing);
        choose(&survivors).map(|(source, _)| source.member.unwrap())
    }

    #[test]
    fn the_latest_log_is_kept_and_only_where_no_majority_is_left() {
        assert_eq!(source(&[(3, 7), (2, 9)], |_| ()), Ok(1));
        assert_eq!(source(&[(3, 7), (3, 8)], |_| ()), Ok(2));
        assert_eq!(source(&[(3, 7); 3], |_| ()), Err(TakeoverError::HasMajority));
        let hears_leader = |it: &mut Option<Standing>| it.as_mut().unwrap().in_touch = true;
        assert_eq!(source(&[(3, 7); 2], hears_leader), Err(TakeoverError::HasMajority));
        let is_unsound = |it: &mut Option<Standing>| it.as_mut().unwrap().can_lead = false;
        assert_eq!(source(&[(3, 7), (2, 9)], is_unsound), Ok(2));
        assert_eq!(source(&[(3, 7)], is_unsound), Err(TakeoverError::NoSoundCard));
        let old = Err(TakeoverError::OldRelease(Location::FIRST));
        assert_eq!(source(&[(3, 7); 2], |it| *it = None), old);
    }
}
