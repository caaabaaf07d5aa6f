//! Which members should vote, as a plain function of who is alive, where it is, and whose card
//! still exists.

use std::collections::BTreeSet;

use super::sites::{Quota, Site};
use crate::format::{MemberId, Membership};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Heard, loaded and level with the log.
    Current,
    /// Heard, and behind.
    Lagging,
    /// Not heard, or not following the log, for a short while.
    Absent,
    /// The same for long enough to lose its vote.
    Dead,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Voters(BTreeSet<MemberId>),
    Remove(BTreeSet<MemberId>),
    HandOver(MemberId),
}

/// `site` gives nothing for a member whose card is deleted.
pub(crate) fn next_step(
    membership: &Membership,
    leader: MemberId,
    site: impl Fn(MemberId) -> Option<Site>,
    standing: impl Fn(MemberId) -> Standing,
) -> Option<Step> {
    let voters = membership.voters.last()?;
    if membership.voters.len() > 1 {
        // A leader fell in the middle of a change.
        return Some(Step::Voters(voters.clone()));
    }
    let has_card = |id| site(id).is_some();
    let current = |id: &MemberId| has_card(*id) && standing(*id) == Standing::Current;
    if !has_card(leader)
        && let Some(heir) = voters.iter().copied().find(current)
    {
        return Some(Step::HandOver(heir));
    }
    let mut wanted: BTreeSet<_> =
        voters.iter().copied().filter(|id| *id == leader || has_card(*id)).collect();
    let quota = Quota::of(membership.members.keys().filter_map(|id| site(*id)));
    let votes_at =
        |id, wanted: &BTreeSet<_>| wanted.iter().filter(|it| site(**it) == site(id)).count();
    let surplus = |wanted: &BTreeSet<_>| {
        let crowded = |id: &MemberId| *id != leader && votes_at(*id, wanted) > quota.in_one_site;
        wanted.iter().copied().filter(crowded).min_by_key(current)
    };
    let mut learners: Vec<_> = membership
        .members
        .keys()
        .copied()
        .filter(|id| !voters.contains(id) && current(id))
        .collect();
    let need = |id, wanted: &_| (votes_at(id, wanted), membership.members[&id].location);
    while let Some(learner) = learners.iter().copied().min_by_key(|id| need(*id, &wanted)) {
        learners.retain(|id| *id != learner);
        // No site gets more than its share even while another is lost, for it may be the next.
        let has_room = votes_at(learner, &wanted) < quota.in_one_site;
        let yields = |id: &MemberId| {
            standing(*id) == Standing::Dead && (has_room || site(*id) == site(learner))
        };
        if wanted.len() >= quota.voters || !has_room {
            let dead = wanted.iter().copied().find(yields);
            let Some(replaced) = dead.or(surplus(&wanted).filter(|_| has_room)) else { continue };
            wanted.remove(&replaced);
        }
        wanted.insert(learner);
    }
    while wanted.len() > quota.voters
        && wanted.iter().all(current)
        && let Some(spare) = surplus(&wanted)
    {
        wanted.remove(&spare);
    }
    let is_alive = |id| matches!(standing(id), Standing::Current | Standing::Lagging);
    let alive = wanted.iter().filter(|id| is_alive(**id)).count();
    if wanted != *voters && alive * 2 > wanted.len() {
        return Some(Step::Voters(wanted));
    }
    let members = membership.members.keys().copied();
    let retired: BTreeSet<_> =
        members.filter(|id| !voters.contains(id) && !has_card(*id)).collect();
    (!retired.is_empty()).then_some(Step::Remove(retired))
}

#[cfg(test)]
mod tests {
    use super::Standing::*;
    use super::*;
    use crate::format::Member;
    use crate::replica::membership::sites::tests::layout;

    fn step(voters: &[MemberId], standings: &[Standing], deleted: &[MemberId]) -> Option<Step> {
        step_in("abcdefg", voters, standings, deleted)
    }

    /// Member 1 leads. Members are numbered from 1, in the order of `sites` and `standings`.
    fn step_in(
        sites: &str,
        voters: &[MemberId],
        standings: &[Standing],
        deleted: &[MemberId],
    ) -> Option<Step> {
        let members = (1..=standings.len() as u64).map(|id| (id, Member::default())).collect();
        let membership = Membership { voters: vec![voters.iter().copied().collect()], members };
        let site = |id| (!deleted.contains(&id)).then(|| layout(sites)[id as usize - 1].clone());
        next_step(&membership, 1, site, |id| standings[id as usize - 1])
    }

    fn voters<const N: usize>(ids: [MemberId; N]) -> Option<Step> {
        Some(Step::Voters(ids.into()))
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
        assert_eq!(step(&[1, 2], &[Current; 3], &[3]), Some(Step::Remove([3].into())));
        assert_eq!(step(&[1, 2, 3], &[Current; 3], &[1]), Some(Step::HandOver(2)));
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
        let mut standings = [Current; 9];
        standings[6..].fill(Dead);
        assert_eq!(
            step_in("aaabbbccc", &[1, 2, 4, 7, 8], &standings, &[]),
            voters([1, 2, 4, 5, 8])
        );
        standings[1] = Dead;
        assert_eq!(
            step_in("aaabbbccc", &[1, 2, 4, 5, 8], &standings, &[]),
            voters([1, 3, 4, 5, 8])
        );
    }

    #[test]
    fn no_change_is_made_that_would_lose_the_majority() {
        assert_eq!(step(&[1, 2, 3], &[Current, Current, Dead], &[2]), None);
    }
}
