//! A card that starts at another peer address than its member has: it has moved, or it is a clone.
//!
//! The two cannot be told apart while the old address is cut off, and two processes must never vote
//! as one member. So such a card joins again under a new id, by the word of a majority that does not
//! count it. It keeps its id only where that majority cannot exist: see [`keeps_its_id`].

use std::collections::HashMap;
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_bytes::ByteBuf;
use tokio::time::{Instant, sleep, timeout};

use super::context::Context;
use super::host::{Event, StopReason, Unavailable};
use super::joining::Joiner;
use super::roster::{Roster, SILENCE, TICK};
use crate::format::{
    Admission, MemberId, Membership, PeerQuery, Reply, Request, Whereabouts, codec,
};
use crate::peers::next_tick;
use crate::state::State;

/// Longer than a round of calls, some of which may get no reply.
const REMEMBERED_FOR: Duration = Duration::from_secs(10);
/// A clone that has seen its original must not take its place over a restart or a brief cut.
const ORIGINAL_GONE_AFTER: Duration = Duration::from_secs(300);

pub(super) enum Verdict {
    KeepId,
    /// The system has admitted it under this one.
    NewId(MemberId),
}

#[derive(new)]
pub(super) struct Moves {
    context: &'static Context,
    roster: &'static Roster,
    joiner: &'static Joiner,
    #[new(value = "rand::random()")]
    process: u64,
    /// The other processes that were lately found, by their own number.
    #[new(default)]
    found: Mutex<HashMap<u64, (Instant, Whereabouts)>>,
}

/// Whether the voter `own` goes on as itself at a new address. `found` are the other processes.
///
/// If most voters have moved, there is no other majority to admit them. With one or two voters,
/// there never is; and of two, every majority holds the other, which cannot be on two sides.
fn keeps_its_id(own: MemberId, membership: &Membership, found: &[Whereabouts]) -> bool {
    let has_moved = |id| {
        let registered = membership.members.get(&id).map(|member| &member.address);
        id == own || found.iter().any(|it| it.member == id && Some(&it.address) != registered)
    };
    membership.votes(own)
        && found.iter().all(|it| it.member != own && !it.in_touch)
        && (membership.is_majority(has_moved) || membership.voters.iter().all(|all| all.len() <= 2))
}

impl Moves {
    /// The address that this member has in `state`, if this process is somewhere else.
    pub(super) fn left_address(&self, state: &State) -> Option<Address> {
        let own = state.applied.membership.members.get(&self.context.id())?;
        (own.address != self.joiner.setup.advertised).then(|| own.address.clone())
    }

    /// Waits until this card may go on. Meanwhile it answers from its copy, and takes no part in Raft.
    pub(super) async fn settle(
        &self,
        state: &State,
        left: &Address,
    ) -> Result<Verdict, StopReason> {
        let (card, here) =
            (self.context.location().unwrap_or_default(), &self.joiner.setup.advertised);
        tracing::warn!(
            "card {card} was at {left}, and is at {here} now; looking for the other cards"
        );
        self.context.set_engine(Err(Unavailable::NoMajority));
        let (admission, mut last_told) = (self.joiner.admission(), String::new());
        let admission = Admission { id: rand::random(), ..admission };
        let mut original_seen_at = None;
        loop {
            let is_alias = self.ask(left).await.is_some_and(|it| it.process == self.process);
            self.search().await;
            let found = self.found();
            original_seen_at = self.duplicate().map(|_| Instant::now()).or(original_seen_at);
            let is_clone = original_seen_at.is_some_and(|at| at.elapsed() < ORIGINAL_GONE_AFTER);
            if is_alias
                || !is_clone && keeps_its_id(self.context.id(), &state.applied.membership, &found)
            {
                return Ok(Verdict::KeepId);
            }
            // Release 1.0 does not say where it is, and one that has no majority takes long to refuse.
            let cause = if is_clone {
                format!("another process runs as card {card}, or did in the last 5 minutes")
            } else if found.is_empty() || found.iter().any(|it| it.in_touch) {
                let mut peers = Vec::from_iter(found.into_iter().map(|it| it.address));
                if peers.is_empty() {
                    peers = self.joiner.known_peers();
                }
                match self.joiner.ask_in(&peers, &admission).await {
                    Ok(Ok(_)) => return Ok(Verdict::NewId(admission.id)),
                    Ok(Err(cause)) | Err(StopReason::Refused(cause)) => cause,
                    Err(reason) => return Err(reason),
                }
            } else {
                "the voters that have not moved have no majority, nor have those that have".into()
            };
            if cause != last_told {
                tracing::warn!("waiting to join at the new address: {cause}");
                last_told = cause;
            }
            sleep(TICK).await;
        }
    }

    /// Raises the alarm of a clone. A card that is out of touch also looks for members that have moved.
    pub(super) async fn watch(&self) {
        let alarm = async {
            loop {
                next_tick(TICK).await;
                self.context.notice(Event::Duplicate(self.duplicate()));
            }
        };
        let search = async {
            loop {
                sleep(2 * TICK).await;
                if self.context.engine().is_ok() && !self.roster.health().in_touch {
                    self.search().await;
                }
            }
        };
        tokio::join!(alarm, search);
    }

    fn found(&self) -> Vec<Whereabouts> {
        let mut found = self.found.lock();
        found.retain(|_, (at, _)| at.elapsed() < REMEMBERED_FOR);
        found.values().map(|(_, whereabouts)| whereabouts.clone()).collect()
    }

    fn duplicate(&self) -> Option<Address> {
        self.found().into_iter().find(|it| it.member == self.context.id()).map(|it| it.address)
    }

    async fn search(&self) {
        let mut addresses = self.joiner.known_peers();
        addresses
            .extend(self.found().into_iter().flat_map(|it| [vec![it.address], it.others].concat()));
        addresses.sort();
        addresses.dedup();
        join_all(addresses.iter().map(|address| self.ask(address))).await;
    }

    async fn ask(&self, address: &Address) -> Option<Whereabouts> {
        let question = codec::encode(&PeerQuery::Whereabouts(self.own()));
        let link = self.context.links.fresh(address, None);
        let reply = timeout(SILENCE, link.call(Request::Ask(ByteBuf::from(question)))).await;
        let Ok(Ok(Reply::Answer(answer))) = reply else { return None };
        codec::decode(&answer).ok().inspect(|theirs| self.note(theirs))
    }

    pub(super) fn answer(&self, theirs: &Whereabouts) -> Vec<u8> {
        self.note(theirs);
        codec::encode(&self.own())
    }

    fn note(&self, theirs: &Whereabouts) {
        if theirs.process != self.process {
            let mut found = self.found.lock();
            found.retain(|_, (_, earlier)| earlier.address != theirs.address);
            found.insert(theirs.process, (Instant::now(), theirs.clone()));
            if theirs.settled {
                self.context.links.redirect(theirs.member, &theirs.address);
            }
        }
    }

    fn own(&self) -> Whereabouts {
        Whereabouts {
            member: self.context.id(),
            process: self.process,
            address: self.joiner.setup.advertised.clone(),
            settled: self.context.engine().is_ok(),
            in_touch: self.roster.health().in_touch,
            others: self.found().into_iter().map(|it| it.address).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Member;

    fn at(member: MemberId, host: u8) -> Whereabouts {
        let address = format!("192.0.2.{host}:7053").parse().unwrap();
        let (settled, in_touch, others) = Default::default();
        Whereabouts { member, process: host.into(), address, settled, in_touch, others }
    }

    /// Member `k` is registered at host `k`, and member 1 has moved.
    fn keeps(voters: u8, found: &[Whereabouts]) -> bool {
        let member = |k: u8| (k.into(), Member { address: at(0, k).address, ..Member::default() });
        let members = (1..=voters).map(member).collect();
        keeps_its_id(1, &Membership { voters: vec![(1..=voters.into()).collect()], members }, found)
    }

    #[test]
    fn an_id_is_kept_only_if_most_voters_moved_or_they_are_at_most_two() {
        assert!(keeps(1, &[]) && keeps(2, &[at(2, 2)]) && keeps(3, &[at(2, 12)]));
        assert!(!keeps(3, &[]) && !keeps(3, &[at(2, 2), at(3, 3)]));
        assert!(!keeps(5, &[at(2, 12), at(2, 22), at(3, 3)]) && keeps(5, &[at(2, 12), at(3, 13)]));
    }

    #[test]
    fn an_id_is_not_kept_beside_its_original_or_a_working_majority() {
        assert!(!keeps(1, &[at(1, 1)]) && !keeps(3, &[at(1, 1), at(2, 12)]));
        assert!(!keeps(3, &[Whereabouts { in_touch: true, ..at(2, 12) }]));
    }
}
