//! A card that starts at another peer address than its member has: it has moved, or it is a clone.
//!
//! The two cannot be told apart while the old address is cut off, and two processes must never vote
//! as one member. So such a card joins again under a new id, by the word of a majority that does not
//! count it. It keeps its id only where there is no such majority, and then only once so many voters
//! call it at its new address, and support no other process under its id, that an original could
//! not make a majority with the rest.

use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use tokio::time::{Instant, sleep};

use super::joining::Joiner;
use crate::format::{Admission, MemberId, Membership, Whereabouts};
use crate::replica::context::Context;
use crate::replica::host::{StopReason, Unavailable};
use crate::replica::liveness::discovery::Finder;
use crate::replica::liveness::roster::TICK;
use crate::state::State;

/// A clone that has seen its original must not take its place over a restart or a brief cut.
const ORIGINAL_GONE_AFTER: Duration = Duration::from_secs(300);
const TOO_FEW: &str = "too few voters are reached to tell this card from a clone. Start the missing ones, or, if no process can still run from this card's old folder, start it once with --moved";

pub(crate) enum Verdict {
    KeepId,
    /// The system has admitted it under this one.
    NewId(MemberId),
}

#[derive(new)]
pub(crate) struct Moves {
    context: &'static Context,
    finder: &'static Finder,
    joiner: &'static Joiner,
}

/// Whether the voter `own` may go on as itself at a new address, with the processes in `found`.
/// With `vouched`, the operator has said that it has no original.
fn keeps_its_id(
    own: MemberId,
    membership: &Membership,
    found: &[Whereabouts],
    vouched: bool,
) -> bool {
    let is_found = |id| found.iter().any(|it| it.member == id);
    let is_in_place = |id| {
        let registered = membership.members.get(&id).map(|member| &member.address);
        found.iter().any(|it| it.member == id && Some(&it.address) == registered)
    };
    let is_alone = membership.voters.iter().flatten().all(|id| *id == own);
    let has_no_rival = vouched || is_alone || !membership.is_majority(|id| !is_found(id));
    membership.votes(own)
        && !is_found(own)
        && !found.iter().any(Whereabouts::is_in_touch)
        && !membership.is_majority(is_in_place)
        && membership.is_majority(|id| id == own || is_found(id))
        && has_no_rival
}

impl Moves {
    /// The address that this member has in `state`, if this process is somewhere else.
    pub(crate) fn left_address(&self, state: &State) -> Option<Address> {
        let own = state.applied.membership.members.get(&self.context.id())?;
        (own.address != self.joiner.setup.advertised).then(|| own.address.clone())
    }

    /// Waits until this card may go on. Meanwhile it answers from its copy, and takes no part in Raft.
    pub(crate) async fn settle(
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
        let admission = Admission { id: rand::random(), ..self.joiner.admission() };
        let keeps = |found: &[_]| {
            keeps_its_id(
                self.context.id(),
                &state.applied.membership,
                found,
                self.joiner.setup.moved,
            )
        };
        let (mut original_seen_at, mut last_told) = (None, String::new());
        while !self.finder.is_here(left).await {
            let mut answers = self.finder.search(self.joiner.known_peers()).await;
            original_seen_at = self.finder.duplicate().map(|_| Instant::now()).or(original_seen_at);
            let is_clone = original_seen_at.is_some_and(|at| at.elapsed() < ORIGINAL_GONE_AFTER);
            let claims = !is_clone && keeps(&answers);
            self.finder.claim(claims);
            let cause = if claims {
                answers.retain(|it| it.has_caller_at.as_ref() == Some(here));
                if keeps(&answers) {
                    break;
                }
                "the other voters are being told".into()
            } else if is_clone {
                format!("another process runs as card {card}, or did in the last 5 minutes")
            } else {
                match self.ask_in(answers, &admission).await? {
                    Ok(()) => return Ok(Verdict::NewId(admission.id)),
                    Err(cause) => cause,
                }
            };
            if cause != last_told {
                tracing::warn!("waiting to join at the new address: {cause}");
                last_told = cause;
            }
            sleep(TICK / 2).await;
        }
        Ok(Verdict::KeepId)
    }

    /// A card with no majority takes long to refuse, so only those in touch are asked.
    async fn ask_in(
        &self,
        answers: Vec<Whereabouts>,
        admission: &Admission,
    ) -> Result<Result<(), String>, StopReason> {
        let peers = match answers.is_empty() {
            // Release 1.0 does not say where it is.
            true => self.joiner.known_peers(),
            false => {
                answers.into_iter().filter(Whereabouts::is_in_touch).map(|it| it.address).collect()
            }
        };
        if peers.is_empty() {
            return Ok(Err(TOO_FEW.into()));
        }
        match self.joiner.ask_in(&peers, admission).await {
            Err(StopReason::Refused(cause)) => Ok(Err(cause)),
            asked => asked.map(|admitted| admitted.map(drop)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Member;

    fn at(member: MemberId, host: u8) -> Whereabouts {
        let address = format!("192.0.2.{host}:7053").parse().unwrap();
        let (process, claims, heartbeat, has_caller_at, others) = Default::default();
        Whereabouts { member, process, address, claims, heartbeat, has_caller_at, others }
    }

    /// Member `k` is registered at host `k`, and member 1 has moved. `found` are members with their hosts.
    fn keeps(voters: u8, found: &[(MemberId, u8)], vouched: bool) -> bool {
        let member = |k: u8| (k.into(), Member { address: at(0, k).address, ..Member::default() });
        let members = (1..=voters).map(member).collect();
        let membership = Membership { voters: vec![(1..=voters.into()).collect()], members };
        let found = Vec::from_iter(found.iter().map(|&(member, host)| at(member, host)));
        keeps_its_id(1, &membership, &found, vouched)
    }

    #[test]
    fn an_id_is_kept_where_the_others_cannot_admit_it_and_an_original_could_make_no_majority() {
        assert!(keeps(1, &[], false) && keeps(2, &[(2, 2)], false));
        assert!(keeps(3, &[(2, 12), (3, 3)], false) && keeps(4, &[(2, 12), (3, 3), (4, 4)], false));
        assert!(keeps(5, &[(2, 12), (3, 13), (4, 4)], false));
        assert!(!keeps(3, &[(2, 2), (3, 3)], false), "the others can admit it");
        for (voters, found) in [(2, &[][..]), (3, &[(2, 12)]), (5, &[(2, 12), (2, 22), (3, 13)])] {
            assert!(
                !keeps(voters, found, false),
                "its original may be with those that are missing"
            );
        }
    }

    #[test]
    fn the_operators_word_does_for_missing_voters_but_not_against_a_live_original() {
        assert!(keeps(3, &[(2, 2)], true) && !keeps(3, &[], true));
        assert!(!keeps(1, &[(1, 1)], true) && !keeps(3, &[(1, 1), (2, 12)], true));
    }
}
