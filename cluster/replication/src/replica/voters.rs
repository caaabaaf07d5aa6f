//! Which members should vote, as a plain function of who is alive and whose card still exists.

use std::collections::BTreeSet;

use crate::format::{MemberId, Membership};

/// Five bear the loss of two; more would only slow each write.
const MAX_VOTERS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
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
pub(super) enum Step {
    Voters(BTreeSet<MemberId>),
    Remove(BTreeSet<MemberId>),
    HandOver(MemberId),
}

pub(super) fn next_step(
    membership: &Membership,
    leader: MemberId,
    has_card: impl Fn(MemberId) -> bool,
    standing: impl Fn(MemberId) -> Standing,
) -> Option<Step> {
    let voters = membership.voters.last()?;
    if membership.voters.len() > 1 {
        // A leader fell in the middle of a change.
        return Some(Step::Voters(voters.clone()));
    }
    let current = |id: &MemberId| has_card(*id) && standing(*id) == Standing::Current;
    if !has_card(leader)
        && let Some(heir) = voters.iter().copied().find(current)
    {
        return Some(Step::HandOver(heir));
    }
    let mut wanted: BTreeSet<_> =
        voters.iter().copied().filter(|id| *id == leader || has_card(*id)).collect();
    let mut learners: Vec<_> =
        membership.members.iter().filter(|(id, _)| !voters.contains(id) && current(id)).collect();
    learners.sort_by_key(|(_, member)| member.location);
    for (&learner, _) in learners {
        if wanted.len() >= MAX_VOTERS {
            let Some(dead) = wanted.iter().copied().find(|id| standing(*id) == Standing::Dead)
            else {
                break;
            };
            wanted.remove(&dead);
        }
        wanted.insert(learner);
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

    /// Member 1 leads. Members are numbered from 1, in the order of `standings`.
    fn step(voters: &[MemberId], standings: &[Standing], deleted: &[MemberId]) -> Option<Step> {
        let members = (1..=standings.len() as u64).map(|id| (id, Member::default())).collect();
        let membership = Membership { voters: vec![voters.iter().copied().collect()], members };
        next_step(&membership, 1, |id| !deleted.contains(&id), |id| standings[id as usize - 1])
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
    fn no_change_is_made_that_would_lose_the_majority() {
        assert_eq!(step(&[1, 2, 3], &[Current, Current, Dead], &[2]), None);
    }
}
