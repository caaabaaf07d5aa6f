//! Cards that die, hang and restart.

use std::io;
use std::time::Duration;

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::faults::Testbed;
use crate::history::{Behaviour, Card};

pub(super) fn leader_kill(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    testbed.kill(&[leader]);
    expect_service_without(testbed, leader)
}

pub(super) fn leaders_fail(testbed: &mut Testbed) -> io::Result<()> {
    leader_kill(testbed)?;
    let leader = testbed.leader();
    testbed.freeze(leader);
    expect_service_without(testbed, leader)?;
    leader_kill(testbed)
}

pub(super) fn card_kill(testbed: &mut Testbed) -> io::Result<()> {
    let follower = testbed.followers()[0];
    testbed.kill(&[follower]);
    expect_service_without(testbed, follower)
}

pub(super) fn freeze(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    testbed.freeze(leader);
    expect_service_without(testbed, leader)?;
    let follower = testbed.followers()[0];
    testbed.freeze(follower);
    expect_service_without(testbed, follower)
}

pub(super) fn starved(testbed: &mut Testbed) -> io::Result<()> {
    const ROUND: Duration = Duration::from_secs(3);
    const MAX_ROUNDS: usize = 10;
    let cards = testbed.followers();
    let mut from = None;
    // Electing a leader on starved hosts is harder than keeping one, so the leader is killed.
    testbed.starve(&cards, Duration::ZERO)?;
    testbed.kill(&[testbed.leader()]);
    for _ in 0..MAX_ROUNDS {
        testbed.starve(&cards, ROUND)?;
        // A write of the first round may have begun before the cards noticed anything.
        if testbed.has_acknowledged_write_since(*from.get_or_insert(testbed.now())) {
            return testbed.recover();
        }
    }
    Err(io::Error::other("no write was acknowledged while the cards were starved"))
}

pub(super) fn moved(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    let cards = testbed.cards();
    for movers in [&[leader][..], &cards[1..], &cards] {
        testbed.relocate(movers)?;
        testbed.recover()?;
    }
    Ok(())
}

/// Expects the other cards to take writes and to report the `lost` one, and then undoes the faults.
pub(super) fn expect_service_without(testbed: &mut Testbed, lost: Card) -> io::Result<()> {
    let others = testbed.cards_except(&[lost]);
    testbed.expect_all(&others, Behaviour::Acknowledges)?;
    testbed.expect_all(&others, Behaviour::Misses(lost))?;
    testbed.expect_all(&others, Behaviour::SystemAlarm(121, others.len()))?;
    testbed.recover()
}

/// Expects these cards, which can reach only each other and are a minority, to refuse writes, raise
/// their alarms, and keep answering.
pub(super) fn expect_minority(testbed: &mut Testbed, cards: &[Card]) -> io::Result<()> {
    let from = testbed.now();
    testbed.declare_minority(cards);
    testbed.expect_since(from, cards, Behaviour::Refuses("no_majority"))?;
    testbed.expect_all(cards, Behaviour::Shows(261))?;
    testbed.expect_all(cards, Behaviour::SystemAlarm(122, cards.len()))?;
    testbed.expect_all(cards, Behaviour::Answers)
}

pub(super) fn kill_all(testbed: &mut Testbed) -> io::Result<()> {
    let cards = testbed.cards();
    let first = testbed.random.random_range(1..=cards.len());
    testbed.kill(&cards);
    testbed.start(first)?;
    expect_minority(testbed, &[first])?;
    testbed.recover()
}

pub(super) fn majority_loss(testbed: &mut Testbed) -> io::Result<()> {
    let mut cards = testbed.cards();
    cards.shuffle(&mut testbed.random);
    let (survivors, lost) = cards.split_at(cards.len() / 2);
    testbed.kill(lost);
    expect_minority(testbed, survivors)?;
    testbed.recover()
}

pub(super) fn rolling_restart(testbed: &mut Testbed) -> io::Result<()> {
    let mut cards = testbed.cards();
    cards.shuffle(&mut testbed.random);
    for card in cards {
        testbed.terminate(card)?;
        testbed.expect_all(&testbed.cards_except(&[card]), Behaviour::Acknowledges)?;
        testbed.start(card)?;
        testbed.expect(card, Behaviour::Answers)?;
        testbed.expect(card, Behaviour::Acknowledges)?;
    }
    testbed.recover()
}
