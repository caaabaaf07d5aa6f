//! Decides which members should vote: a pure function of which are alive, which sites they are in,
//! and whose cards still exist.

use std::collections::BTreeSet;

use super::sites::{Quota, Site};
use crate::format::{MemberId, Membership};
use crate::replica::liveness::member_status::MemberStatus;

/// One change that brings the membership closer to what it should be.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum VoterChange {
    SetVoters(BTreeSet<MemberId>),
    /// Remove these learners, whose cards are deleted.
    Remove(BTreeSet<MemberId>),
    /// Hand the leadership to this voter, because the leader's card is deleted.
    HandOver(MemberId),
}

/// The next change to make, if any. `site` returns `None` for a member whose card is deleted.
pub(crate) fn next_change(
    membership: &Membership,
    leader: MemberId,
    site: impl Fn(MemberId) -> Option<Site>,
    status: impl Fn(MemberId) -> MemberStatus,
) -> Option<VoterChange> {
    let voters = membership.voters.last()?;
    if membership.voters.len() > 1 {
        // A leader failed in the middle of a change: finish it, to leave the joint configuration.
        return Some(VoterChange::SetVoters(voters.clone()));
    }
    let has_card = |id| site(id).is_some();
    let is_current = |id: &MemberId| has_card(*id) && status(*id) == MemberStatus::Current;
    if !has_card(leader)
        && let Some(successor) = voters.iter().copied().find(is_current)
    {
        return Some(VoterChange::HandOver(successor));
    }
    let mut wanted: BTreeSet<_> =
        voters.iter().copied().filter(|id| *id == leader || has_card(*id)).collect();
    let quota = Quota::of(membership.members.keys().filter_map(|id| site(*id)));
    let votes_at =
        |id, wanted: &BTreeSet<_>| wanted.iter().filter(|voter| site(**voter) == site(id)).count();
    // A voter in a site that is over its quota, preferably one that is not current.
    let surplus_voter = |wanted: &BTreeSet<_>| {
        let is_over_quota =
            |id: &MemberId| *id != leader && votes_at(*id, wanted) > quota.max_per_site;
        wanted.iter().copied().filter(is_over_quota).min_by_key(is_current)
    };
    let mut learners: Vec<_> = membership
        .members
        .keys()
        .copied()
        .filter(|id| !voters.contains(id) && is_current(id))
        .collect();
    // Learners are promoted first in the sites with the fewest votes.
    let priority = |id, wanted: &_| (votes_at(id, wanted), membership.members[&id].location);
    while let Some(learner) = learners.iter().copied().min_by_key(|id| priority(*id, &wanted)) {
        learners.retain(|id| *id != learner);
        // No site exceeds its quota even while another is down, since it may be the next to fail.
        let has_room = votes_at(learner, &wanted) < quota.max_per_site;
        let is_replaceable = |id: &MemberId| {
            status(*id) == MemberStatus::Dead && (has_room || site(*id) == site(learner))
        };
        if wanted.len() >= quota.voters || !has_room {
            let dead = wanted.iter().copied().find(is_replaceable);
            let Some(replaced) = dead.or(surplus_voter(&wanted).filter(|_| has_room)) else {
                continue;
            };
            wanted.remove(&replaced);
        }
        wanted.insert(learner);
    }
    while wanted.len() > quota.voters
        && wanted.iter().all(is_current)
        && let Some(spare) = surplus_voter(&wanted)
    {
        wanted.remove(&spare);
    }
    let is_alive = |id| matches!(status(id), MemberStatus::Current | MemberStatus::Lagging);
    let alive = wanted.iter().filter(|id| is_alive(**id)).count();
    if wanted != *voters && alive * 2 > wanted.len() {
        return Some(VoterChange::SetVoters(wanted));
    }
    let members = membership.members.keys().copied();
    let deleted_learners: BTreeSet<_> =
        members.filter(|id| !voters.contains(id) && !has_card(*id)).collect();
    (!deleted_learners.is_empty()).then_some(VoterChange::Remove(deleted_learners))
}

#[cfg(test)]
mod tests {
    use super::MemberStatus::*;
    use super::*;
    use crate::format::Member;
    use crate::replica::membership::sites::tests::layout;

    fn step(
        voters: &[MemberId],
        statuses: &[MemberStatus],
        deleted: &[MemberId],
    ) -> Option<VoterChange> {
        step_in("abcdefg", voters, statuses, deleted)
    }

    /// Member 1 leads. Members are numbered from 1, in the order of `sites` and `statuses`.
    fn step_in(
        sites: &str,
        voters: &[MemberId],
        statuses: &[MemberStatus],
        deleted: &[MemberId],
    ) -> Option<VoterChange> {
        let members = (1..=statuses.len() as u64).map(|id| (id, Member::default())).collect();
        let membership = Membership { voters: vec![voters.iter().copied().collect()], members };
        let site = |id| (!deleted.contains(&id)).then(|| layout(sites)[id as usize - 1].clone());
        next_change(&membership, 1, site, |id| statuses[id as usize - 1])
    }

    fn voters<const N: usize>(ids: [MemberId; N]) -> Option<VoterChange> {
        Some(VoterChange::SetVoters(ids.into()))
    }

    #[test]
    fn up_to_five_current_members_vote() {
        assert_eq!(step(&[1], &[Current, Lagging, Current], &[]), voters([1, 3]));
        assert_eq!(step(&[1], &[Current; 7], &[]), voters([1, 2, 3, 4, 5]));
        assert_eq!(step(&[1, 2, 3, 4, 5], &[Current; 7], &[]), None);
    }

    #[test]
    fn a_dead_voter_is_replaced_but_never_just_dropped() {
        let five = [1, 2, 3, 4, 5];
        assert_eq!(
            step(&five, &[Current, Dead, Current, Current, Current, Current], &[]),
            voters([1, 3, 4, 5, 6])
        );
        assert_eq!(step(&five, &[Current, Absent, Current, Current, Current, Current], &[]), None);
        assert_eq!(step(&five, &[Current, Dead, Current, Current, Current, Lagging], &[]), None);
    }

    #[test]
    fn a_deleted_card_loses_its_vote_and_then_its_place_unless_it_is_the_last() {
        assert_eq!(step(&[1, 2, 3], &[Current; 3], &[3]), voters([1, 2]));
        assert_eq!(step(&[1, 2], &[Current; 3], &[3]), Some(VoterChange::Remove([3].into())));
        assert_eq!(step(&[1, 2, 3], &[Current; 3], &[1]), Some(VoterChange::HandOver(2)));
        assert_eq!(step(&[1, 2, 3], &[Current; 3], &[1, 2, 3]), voters([1]));
        assert_eq!(step(&[1], &[Current], &[1]), None);
    }

    #[test]
    fn votes_leave_a_site_that_has_too_many() {
        let five = [1, 2, 3, 4, 5];
        assert_eq!(step_in("aaabbbccc", &five, &[Current; 9], &[]), voters([1, 3, 4, 5, 7]));
        assert_eq!(step_in("aaabbbccc", &[1, 3, 4, 5, 7], &[Current; 9], &[]), None);
        assert_eq!(step_in("aaabc", &five, &[Current; 5], &[]), voters([1, 4, 5]));
        assert_eq!(step_in("aaabbb", &five, &[Current; 6], &[]), None);
    }

    #[test]
    fn the_votes_of_a_lost_site_go_to_the_others_only_within_their_shares() {
        let mut statuses = [Current; 9];
        statuses[6..].fill(Dead);
        assert_eq!(step_in("aaabbbccc", &[1, 2, 4, 7, 8], &statuses, &[]), voters([1, 2, 4, 5, 8]));
        statuses[1] = Dead;
        assert_eq!(step_in("aaabbbccc", &[1, 2, 4, 5, 8], &statuses, &[]), voters([1, 3, 4, 5, 8]));
    }

    #[test]
    fn no_change_is_made_that_would_lose_the_majority() {
        assert_eq!(step(&[1, 2, 3], &[Current, Current, Dead], &[2]), None);
    }
}
