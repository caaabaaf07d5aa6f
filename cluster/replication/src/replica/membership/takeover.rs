//! `enumd takeover`: makes the cards that are left the system, when they are no majority.
//!
//! This chooses the card with the longest log, and orders it to start a new system from its data. The
//! others then hear of that system, and join it just as the cards that were given up do later.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Location;
use futures_util::future::join_all;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use crate::format::{
    Format, Member, MemberId, Membership, PeerQuery, Standing, TakeoverOrder, codec,
};
use crate::replica::context::{ASK_TIMEOUT, Context};
use crate::replica::host::Unavailable;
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
    #[error("this card has no data yet, or is joining a system; send the takeover to another card")]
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

/// The members that have answered. One of an older release has no standing.
type Reached = BTreeMap<MemberId, (Member, Option<Standing>)>;

/// The card to start from, and the members that are given up.
fn choose(reached: &Reached) -> Result<(MemberId, &Standing), TakeoverError> {
    let standings = || reached.iter().filter_map(|(id, (_, it))| Some((*id, it.as_ref()?)));
    let furthest = |(_, standing): &(MemberId, &Standing)| (standing.last, standing.level);
    let (_, newest) = standings().max_by_key(furthest).ok_or(TakeoverError::NoSoundCard)?;
    if standings().any(|(_, standing)| standing.in_touch)
        || newest.membership.is_majority(|id| reached.contains_key(&id))
    {
        return Err(TakeoverError::HasMajority);
    }
    if let Some((old, _)) = reached.values().find(|(_, standing)| standing.is_none()) {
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
}

impl Takeover {
    /// Says what a takeover would do, or why it is refused.
    pub async fn plan(&self) -> Result<TakeoverPlan, TakeoverError> {
        Ok(self.survey().await?.0)
    }

    /// The plan, and its source's id and address.
    async fn survey(&self) -> Result<(TakeoverPlan, MemberId, Member), TakeoverError> {
        let state = self.context.copy.state().ok_or(TakeoverError::Joining)?;
        let mut members = self.context.members();
        let mut reached = self.ask_all(&members).await;
        // Another card may know of members that this one has not heard of.
        let known_to_source = choose(&reached)?.1.membership.members.clone();
        let mut unasked = known_to_source.clone();
        unasked.retain(|id, _| !members.contains_key(id));
        reached.extend(self.ask_all(&unasked).await);
        members = known_to_source;
        let (source_id, standing) = choose(&reached)?;
        let source = reached[&source_id].0.clone();
        let mut kept = Vec::from_iter(reached.values().map(|(member, _)| member.location));
        kept.extend(self.context.location());
        kept.sort();
        kept.dedup();
        members.retain(|_, member| !kept.contains(&member.location));
        let last_heard =
            |(id, member): (&MemberId, &Member)| (member.location, self.roster.last_level(*id));
        let mut given_up = Vec::from_iter(members.iter().map(last_heard));
        given_up.sort();
        let plan = TakeoverPlan {
            source: source.location,
            level: standing.level,
            kept,
            given_up,
            format: state.format(),
        };
        Ok((plan, source_id, source))
    }

    async fn ask_all(&self, members: &BTreeMap<MemberId, Member>) -> Reached {
        let ask = async |(&id, member): (&MemberId, &Member)| {
            let standing = if id == self.context.id() {
                Some(self.standing().await?)
            } else {
                let asked = self.context.ask_member(id, &member.address, &PeerQuery::Standing);
                let answer = timeout(ASK_TIMEOUT, asked).await.ok()??;
                codec::decode::<Option<Standing>>(&answer).map_or(Some(None), |it| it.map(Some))?
            };
            Some((id, (member.clone(), standing)))
        };
        join_all(members.iter().map(ask)).await.into_iter().flatten().collect()
    }

    /// `None` if this card is no member of its system now, or has no data.
    pub(crate) async fn standing(&self) -> Option<Standing> {
        let state = self.context.copy.state()?;
        self.context.identity.get().joined_at().filter(|_| self.context.successor().is_none())?;
        let mut standing = Standing {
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
            // It has moved, and waits for its peers.
            Err(Unavailable::NoMajority) => {}
            Err(Unavailable::Loading | Unavailable::Storage(_)) => standing.can_lead = false,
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
        let (plan, id, source) = self.survey().await?;
        if confirmed != plan.kept {
            return Err(TakeoverError::PlanChanged);
        }
        let given_up = plan.given_up.iter().map(|(card, _)| *card).collect();
        let order = TakeoverOrder { author: author.into(), given_up };
        let outcome = if id == self.context.id() {
            Some(self.obey(order).await)
        } else {
            let query = PeerQuery::TakeOver(order);
            let answer = self.context.ask_member(id, &source.address, &query).await;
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
            last: Some(Position { term, leader: 1, index }),
            level: 0,
            in_touch: false,
            can_lead: true,
            membership: Membership { voters: vec![(1..=5).collect()], ..Membership::default() },
        };
        let cards = logs.iter().map(|log| (Member::default(), Some(standing(log))));
        let mut reached: Reached = (1..).zip(cards).collect();
        spoil(&mut reached.get_mut(&1).unwrap().1);
        choose(&reached).map(|(id, _)| id)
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
