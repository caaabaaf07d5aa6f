//! Cards that die, hang and restart.

use std::io;
use std::time::Duration;

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::faults::Testbed;
use crate::history::{Card, Sign};

pub(super) fn leader_kill(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    testbed.kill(&[leader]);
    carry_on_without(testbed, leader)
}

pub(super) fn leaders_fail(testbed: &mut Testbed) -> io::Result<()> {
    leader_kill(testbed)?;
    let leader = testbed.leader();
    testbed.freeze(leader);
    carry_on_without(testbed, leader)?;
    leader_kill(testbed)
}

pub(super) fn card_kill(testbed: &mut Testbed) -> io::Result<()> {
    let follower = testbed.followers()[0];
    testbed.kill(&[follower]);
    carry_on_without(testbed, follower)
}

pub(super) fn freeze(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    testbed.freeze(leader);
    carry_on_without(testbed, leader)?;
    let follower = testbed.followers()[0];
    testbed.freeze(follower);
    carry_on_without(testbed, follower)
}

pub(super) fn starved(testbed: &mut Testbed) -> io::Result<()> {
    const ROUND: Duration = Duration::from_secs(3);
    const MOST_ROUNDS: usize = 10;
    let (cards, mut from) = (testbed.followers(), None);
    // Keeping a leader on starved hosts is easier than electing one.
    testbed.starve(&cards, Duration::ZERO)?;
    testbed.kill(&[testbed.leader()]);
    for _ in 0..MOST_ROUNDS {
        testbed.starve(&cards, ROUND)?;
        // A write of the first round may have begun before the cards noticed anything.
        if testbed.has_taken_write_since(*from.get_or_insert(testbed.now())) {
            return testbed.recover();
        }
    }
    Err(io::Error::other("no write was acknowledged while the cards were starved"))
}

pub(super) fn moved(testbed: &mut Testbed) -> io::Result<()> {
    let (leader, cards) = (testbed.leader(), testbed.cards());
    for movers in [&[leader][..], &cards[1..], &cards] {
        testbed.relocate(movers)?;
        testbed.recover()?;
    }
    Ok(())
}

/// The other cards take writes and report the lost one, and then it comes back.
pub(super) fn carry_on_without(testbed: &mut Testbed, lost: Card) -> io::Result<()> {
    let others = testbed.cards_but(&[lost]);
    testbed.expect_of(&others, Sign::Acknowledges)?;
    testbed.expect_of(&others, Sign::Misses(lost))?;
    testbed.expect_of(&others, Sign::SystemAlarm(121, others.len()))?;
    testbed.recover()
}

/// These cards are all that a minority can reach. They refuse writes, say so, and keep answering.
pub(super) fn stand_alone(testbed: &mut Testbed, cards: &[Card]) -> io::Result<()> {
    let from = testbed.now();
    testbed.minority(cards);
    testbed.expect_since(from, cards, Sign::Refuses("no_majority"))?;
    testbed.expect_of(cards, Sign::Shows(261))?;
    testbed.expect_of(cards, Sign::SystemAlarm(122, cards.len()))?;
    testbed.expect_of(cards, Sign::Answers)
}

pub(super) fn kill_all(testbed: &mut Testbed) -> io::Result<()> {
    let cards = testbed.cards();
    let first = testbed.random.random_range(1..=cards.len());
    testbed.kill(&cards);
    testbed.start(first)?;
    stand_alone(testbed, &[first])?;
    testbed.recover()
}

pub(super) fn majority_loss(testbed: &mut Testbed) -> io::Result<()> {
    let mut cards = testbed.cards();
    cards.shuffle(&mut testbed.random);
    let (survivors, lost) = cards.split_at(cards.len() / 2);
    testbed.kill(lost);
    stand_alone(testbed, survivors)?;
    testbed.recover()
}

pub(super) fn rolling_restart(testbed: &mut Testbed) -> io::Result<()> {
    let mut cards = testbed.cards();
    cards.shuffle(&mut testbed.random);
    for card in cards {
        testbed.terminate(card)?;
        testbed.expect_of(&testbed.cards_but(&[card]), Sign::Acknowledges)?;
        testbed.start(card)?;
        testbed.expect(card, Sign::Answers)?;
        testbed.expect(card, Sign::Acknowledges)?;
    }
    testbed.recover()
}
