//! Handles a card that starts at another peer address than the membership gives for it: it has
//! either moved or been cloned.
//!
//! The two cannot be told apart while the old address is unreachable, and two processes must never
//! vote as one member. So the card normally joins again under a new id, admitted by a majority that
//! does not include it. It keeps its id only if there is no such majority. Even then it waits until
//! enough voters call it at its new address, and support no other process under its id, that an
//! original could not form a majority with the rest.

use std::sync::Arc;
use std::time::Duration;

use derive_new::new;
use enumd_config::Address;
use tokio::time::{Instant, sleep};

use super::joining::{JoinAttempt, Joiner};
use crate::environment::random;
use crate::format::{Admission, MemberId, Membership, Whereabouts};
use crate::replica::context::Context;
use crate::replica::host::{StopReason, Unavailable};
use crate::replica::intervals::MAINTENANCE_INTERVAL;
use crate::replica::liveness::discovery::PeerDiscovery;

/// A clone that has seen its original waits this long, so that it does not take over during a
/// restart or a brief partition.
const ORIGINAL_GONE_AFTER: Duration = Duration::from_secs(300);
const TOO_FEW_VOTERS: &str = "too few voters are reached to tell this card from a clone. Start the missing ones, or, if no process can still run from this card's old folder, start it once with --moved";

pub(crate) enum IdDecision {
    KeepId,
    /// The system has admitted the card under this id.
    NewId(MemberId),
}

#[derive(new)]
pub(crate) struct Relocation {
    context: Arc<Context>,
    discovery: Arc<PeerDiscovery>,
    joiner: Arc<Joiner>,
}

/// Whether the voter `own` may keep its id at a new address, given the processes that were `found`.
/// `confirmed_moved` is the operator's confirmation that no original is running.
fn can_keep_id(
    own: MemberId,
    membership: &Membership,
    found: &[Whereabouts],
    confirmed_moved: bool,
) -> bool {
    let is_found = |id| found.iter().any(|peer| peer.member == id);
    let is_at_registered_address = |id| {
        let registered = membership.members.get(&id).map(|member| &member.address);
        found.iter().any(|peer| peer.member == id && Some(&peer.address) == registered)
    };
    let is_alone = membership.voters.iter().flatten().all(|id| *id == own);
    // An original could form a majority only with the voters that were not found.
    let has_no_rival = confirmed_moved || is_alone || !membership.is_majority(|id| !is_found(id));
    let others_can_admit = found.iter().any(Whereabouts::is_in_touch)
        || membership.is_majority(is_at_registered_address);
    let reaches_majority = membership.is_majority(|id| id == own || is_found(id));
    membership.votes(own) && !is_found(own) && !others_can_admit && reaches_majority && has_no_rival
}

impl Relocation {
    /// This member's address in `membership`, if this process runs at another.
    pub(crate) fn former_address(&self, membership: &Membership) -> Option<Address> {
        let own = membership.members.get(&self.context.id())?;
        (own.address != self.joiner.setup.advertised).then(|| own.address.clone())
    }

    /// Waits until it is safe to keep this card's id, or it is admitted under a new one. Meanwhile
    /// it answers queries from its copy, and takes no part in Raft.
    pub(crate) async fn decide_id(
        &self,
        membership: &Membership,
        old_address: &Address,
    ) -> Result<IdDecision, StopReason> {
        let card = self.context.location().unwrap_or_default();
        let new_address = &self.joiner.setup.advertised;
        tracing::warn!(
            "card {card} was at {old_address}, and is at {new_address} now; looking for the other cards"
        );
        self.context.set_raft_node(Err(Unavailable::NoMajority));
        let admission = Admission { id: random(), ..self.joiner.admission() };
        let may_keep_id = |found: &[_]| {
            can_keep_id(self.context.id(), membership, found, self.joiner.setup.moved)
        };
        let mut original_seen_at = None;
        let mut last_logged = String::new();
        while !self.discovery.is_own_address(old_address).await {
            let mut answers = self.discovery.search(self.joiner.known_peers()).await;
            if self.discovery.duplicate_address().is_some() {
                original_seen_at = Some(Instant::now());
            }
            let is_clone = original_seen_at.is_some_and(|at| at.elapsed() < ORIGINAL_GONE_AFTER);
            let claims_address = !is_clone && may_keep_id(&answers);
            self.discovery.set_claims_address(claims_address);
            let cause = if claims_address {
                answers.retain(|peer| peer.caller_address.as_ref() == Some(new_address));
                if may_keep_id(&answers) {
                    break;
                }
                "the other voters are being told".into()
            } else if is_clone {
                format!("another process runs as card {card}, or did in the last 5 minutes")
            } else {
                match self.request_admission(answers, &admission).await? {
                    JoinAttempt::Admitted(_) => return Ok(IdDecision::NewId(admission.id)),
                    JoinAttempt::Retry(cause) => cause,
                }
            };
            if cause != last_logged {
                tracing::warn!("waiting to join at the new address: {cause}");
                last_logged = cause;
            }
            sleep(MAINTENANCE_INTERVAL / 2).await;
        }
        Ok(IdDecision::KeepId)
    }

    /// Asks to join under a new id. A card with no majority is slow to refuse, so only those that
    /// are in touch with one are asked.
    async fn request_admission(
        &self,
        answers: Vec<Whereabouts>,
        admission: &Admission,
    ) -> Result<JoinAttempt, StopReason> {
        let peers = if answers.is_empty() {
            // Release 1.0 does not say where it is, so there may be cards that discovery misses.
            self.joiner.known_peers()
        } else {
            answers.into_iter().filter(Whereabouts::is_in_touch).map(|peer| peer.address).collect()
        };
        if peers.is_empty() {
            return Ok(JoinAttempt::Retry(TOO_FEW_VOTERS.into()));
        }
        match self.joiner.request_admission(&peers, admission).await {
            Err(StopReason::Refused(cause)) => Ok(JoinAttempt::Retry(cause)),
            attempt => attempt,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Member;

    fn process_at(member: MemberId, host: u8) -> Whereabouts {
        let address = format!("192.0.2.{host}:7053").parse().unwrap();
        Whereabouts {
            member,
            process: 0,
            address,
            claims_address: false,
            heartbeat: None,
            caller_address: None,
            others: Vec::new(),
        }
    }

    /// Member `k` is registered at host `k`, and member 1 has moved. `found` has the members that
    /// were discovered, each with its host.
    fn keeps(voters: u8, found: &[(MemberId, u8)], confirmed_moved: bool) -> bool {
        let member =
            |k: u8| (k.into(), Member { address: process_at(0, k).address, ..Member::default() });
        let members = (1..=voters).map(member).collect();
        let membership = Membership { voters: vec![(1..=voters.into()).collect()], members };
        let found = Vec::from_iter(found.iter().map(|&(member, host)| process_at(member, host)));
        can_keep_id(1, &membership, &found, confirmed_moved)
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
    fn the_moved_flag_excuses_missing_voters_but_not_a_live_original() {
        assert!(keeps(3, &[(2, 2)], true) && !keeps(3, &[], true));
        assert!(!keeps(1, &[(1, 1)], true) && !keeps(3, &[(1, 1), (2, 12)], true));
    }
}
