//! Links between cards that are cut or slow.

use std::io;
use std::time::Duration;

use super::processes::{carry_on_without, stand_alone};
use crate::Link;
use crate::faults::Testbed;
use crate::history::Sign;

/// Round trips of 400 and 30 ms: half the world, and the next city.
pub(super) const FAR: Link = Link::Slow(Duration::from_millis(200));
pub(super) const DISTANT: Link = Link::Slow(Duration::from_millis(15));

/// Long enough for several elections, if a fault were to cause any.
const UNREST: Duration = Duration::from_secs(2);

pub(super) fn partition(testbed: &mut Testbed) -> io::Result<()> {
    let (leader, others) = (testbed.leader(), testbed.followers());
    testbed.both_ways(&[leader], &others, Link::Cut);
    stand_alone(testbed, &[leader])?;
    carry_on_without(testbed, leader)
}

pub(super) fn one_way(testbed: &mut Testbed) -> io::Result<()> {
    // A leader that hears nothing, yet is heard, must not keep the others from replacing it.
    for is_deaf in [false, true] {
        let (leader, others) = ([testbed.leader()], testbed.followers());
        let (from, to) =
            if is_deaf { (&others[..], &leader[..]) } else { (&leader[..], &others[..]) };
        testbed.one_way(from, to, Link::Cut);
        testbed.minority(&leader);
        testbed.expect_of(&others, Sign::Acknowledges)?;
        testbed.expect_of(&leader, Sign::Shows(261))?;
        testbed.recover()?;
    }
    // A follower that its leader cannot call, but that can call everyone, must not stop the writes.
    let (leader, follower) = (testbed.leader(), testbed.followers()[0]);
    testbed.one_way(&[leader], &[follower], Link::Barred);
    testbed.linger(UNREST)?;
    testbed.expect_of(&testbed.cards_but(&[follower]), Sign::Acknowledges)?;
    testbed.recover()
}

pub(super) fn black_hole(testbed: &mut Testbed) -> io::Result<()> {
    let (leader, others, from) = (testbed.leader(), testbed.followers(), testbed.now());
    testbed.one_way(&[leader], &others, Link::BlackHole);
    testbed.begin_load(others[0])?;
    testbed.expect_since(from, &[leader], Sign::Raises(9002))?;
    testbed.expect_of(&others, Sign::Acknowledges)?;
    testbed.recover()
}

pub(super) fn slow(testbed: &mut Testbed) -> io::Result<()> {
    let (all, follower) = (testbed.cards(), testbed.followers()[0]);
    let others = testbed.cards_but(&[follower]);
    for (these, those, link) in
        [(&[follower][..], &others, FAR), (&all, &all, DISTANT), (&all, &all, FAR)]
    {
        testbed.both_ways(these, those, link);
        testbed.linger(UNREST)?;
        testbed.expect_of(&all, Sign::Acknowledges)?;
        testbed.expect_of(&all, Sign::Answers)?;
    }
    // Keeping a leader over such links is easier than electing one.
    let leader = [testbed.leader()];
    testbed.kill(&leader);
    testbed.expect_of(&testbed.cards_but(&leader), Sign::Acknowledges)?;
    testbed.recover()
}
