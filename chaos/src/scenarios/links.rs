//! Links between cards that are cut or slow.

use std::io;
use std::time::Duration;

use rand::seq::SliceRandom;

use super::processes::{expect_minority, expect_service_without};
use crate::Link;
use crate::faults::Testbed;
use crate::history::Behaviour;

/// A round trip of 400 ms, as to the other side of the world.
pub(super) const INTERCONTINENTAL: Link = Link::Slow(Duration::from_millis(200));
/// A round trip of 30 ms, as to the next city.
pub(super) const NEXT_CITY: Link = Link::Slow(Duration::from_millis(15));

/// Long enough for several elections, if a fault were to cause any.
const OBSERVATION_TIME: Duration = Duration::from_secs(2);

pub(super) fn takeover(testbed: &mut Testbed) -> io::Result<()> {
    let mut main_site = testbed.cards();
    main_site.shuffle(&mut testbed.random);
    let survivors = main_site.split_off(3);
    let lost_route = testbed.lose_site(&main_site)?;
    testbed.expect_all(&survivors, Behaviour::Shows(261))?;
    testbed.take_over(survivors[0])?;
    testbed.expect_all(&survivors, Behaviour::Acknowledges)?;
    let healed = testbed.heal()?;
    testbed.recover_lost_change(&main_site, lost_route)?;
    testbed.settle(healed)
}

pub(super) fn partition(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    let others = testbed.followers();
    testbed.both_ways(&[leader], &others, Link::Cut);
    expect_minority(testbed, &[leader])?;
    expect_service_without(testbed, leader)
}

pub(super) fn one_way(testbed: &mut Testbed) -> io::Result<()> {
    // First the leader cannot send, and then it cannot receive. In neither case may it keep the
    // others from replacing it.
    for cut_inbound in [false, true] {
        let leader = [testbed.leader()];
        let others = testbed.followers();
        if cut_inbound {
            testbed.one_way(&others, &leader, Link::Cut);
        } else {
            testbed.one_way(&leader, &others, Link::Cut);
        }
        testbed.declare_minority(&leader);
        testbed.expect_all(&others, Behaviour::Acknowledges)?;
        testbed.expect_all(&leader, Behaviour::Shows(261))?;
        testbed.recover()?;
    }
    // A follower that its leader cannot call, but that can call everyone, must not stop the writes.
    let leader = testbed.leader();
    let follower = testbed.followers()[0];
    testbed.one_way(&[leader], &[follower], Link::Barred);
    testbed.run_for(OBSERVATION_TIME)?;
    testbed.expect_all(&testbed.cards_except(&[follower]), Behaviour::Acknowledges)?;
    testbed.recover()
}

pub(super) fn black_hole(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    let others = testbed.followers();
    let from = testbed.now();
    testbed.one_way(&[leader], &others, Link::BlackHole);
    testbed.begin_load(others[0])?;
    testbed.expect_since(from, &[leader], Behaviour::Raises(9002))?;
    testbed.expect_all(&others, Behaviour::Acknowledges)?;
    testbed.recover()
}

pub(super) fn slow(testbed: &mut Testbed) -> io::Result<()> {
    let all = testbed.cards();
    let follower = testbed.followers()[0];
    let others = testbed.cards_except(&[follower]);
    for (these, those, link) in [
        (&[follower][..], &others, INTERCONTINENTAL),
        (&all, &all, NEXT_CITY),
        (&all, &all, INTERCONTINENTAL),
    ] {
        testbed.both_ways(these, those, link);
        testbed.run_for(OBSERVATION_TIME)?;
        testbed.expect_all(&all, Behaviour::Acknowledges)?;
        testbed.expect_all(&all, Behaviour::Answers)?;
    }
    // Electing a leader over such links is harder than keeping one, so test that too.
    let leader = [testbed.leader()];
    testbed.kill(&leader);
    testbed.expect_all(&testbed.cards_except(&leader), Behaviour::Acknowledges)?;
    testbed.recover()
}
