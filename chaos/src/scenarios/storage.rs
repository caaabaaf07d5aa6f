//! Loads and snapshots that are cut short, and disks that fail.

use std::io;
use std::time::Duration;

use super::links::DISTANT;
use crate::Link;
use crate::faults::{Room, Testbed};
use crate::history::{Part, Sign};

/// A snapshot takes seconds over this link.
const NARROW: Link = Link::Slow(Duration::from_millis(40));

pub(super) fn kill_during_load(testbed: &mut Testbed) -> io::Result<()> {
    let all = testbed.cards();
    let follower = testbed.followers()[0];
    // Slow links keep the import in flight for long enough to hit it.
    testbed.both_ways(&all, &all, DISTANT);
    testbed.begin_load_midway(follower)?;
    testbed.kill_loader();
    testbed.recover()?;
    testbed.load(follower)?;

    let follower = testbed.followers()[0];
    testbed.both_ways(&all, &all, DISTANT);
    testbed.begin_load_midway(follower)?;
    let leader = testbed.leader();
    testbed.kill(&[leader]);
    testbed.expect_of(&testbed.cards_but(&[leader]), Sign::Acknowledges)?;
    testbed.recover()
}

pub(super) fn kill_during_snapshot(testbed: &mut Testbed) -> io::Result<()> {
    let receiver = testbed.followers()[0];
    let others = testbed.cards_but(&[receiver]);
    testbed.kill(&[receiver]);
    // The others keep their log for a card until they miss it.
    testbed.expect_of(&others, Sign::Misses(receiver))?;
    testbed.load_and_trim(others[0])?;
    testbed.one_way(&others, &[receiver], NARROW);

    testbed.start(receiver)?;
    testbed.expect(receiver, Sign::Shows(448))?;
    testbed.kill(&[receiver]);

    testbed.start(receiver)?;
    testbed.expect(receiver, Sign::Shows(448))?;
    testbed.kill(&[testbed.leader()]);
    testbed.expect(receiver, Sign::Answers)?;
    testbed.recover()
}

pub(super) fn wipe_and_rejoin(testbed: &mut Testbed) -> io::Result<()> {
    let (leader, follower) = (testbed.leader(), testbed.followers()[0]);
    for card in [leader, follower] {
        testbed.wipe(card)?;
        testbed.expect_of(&testbed.cards_but(&[card]), Sign::Acknowledges)?;
        testbed.recover()?;
    }
    Ok(())
}

pub(super) fn damaged_files(testbed: &mut Testbed) -> io::Result<()> {
    testbed.load(1)?;
    for part in [Part::Snapshot, Part::Log, Part::Tables] {
        let card = testbed.followers()[0];
        testbed.damage(card, part)?;
        let healed = testbed.heal()?;
        // The tables are rebuilt from the card's own snapshot and log, which needs no alarm.
        if part != Part::Tables {
            testbed.expect_since(healed, &[card], Sign::Raises(443))?;
        }
        testbed.calm(healed)?;
    }
    Ok(())
}

pub(super) fn disk_full(testbed: &mut Testbed) -> io::Result<()> {
    let follower = testbed.followers()[0];
    fill(testbed, &[follower], Room::None)?;
    fill(testbed, &[testbed.leader()], Room::PartOfRecord)?;
    fill(testbed, &testbed.cards(), Room::None)
}

fn fill(testbed: &mut Testbed, cards: &[usize], room: Room) -> io::Result<()> {
    let from = testbed.now();
    cards.iter().try_for_each(|&card| testbed.fill_disk(card, room))?;
    let others = testbed.cards_but(cards);
    if others.is_empty() {
        // A card that is never sent an entry does not learn that its own disk is full.
        testbed.minority(cards);
    } else {
        testbed.expect_since(from, cards, Sign::Refuses("storage"))?;
    }
    testbed.expect_since(from, cards, Sign::Raises(261))?;
    testbed.expect_of(&others, Sign::Acknowledges)?;
    testbed.expect_of(cards, Sign::Answers)?;
    testbed.recover()
}
