//! Loads and snapshots that are cut short, and disks that fail.

use std::io;
use std::time::Duration;

use super::links::NEXT_CITY;
use crate::Link;
use crate::faults::{FreeSpace, Testbed};
use crate::history::{Behaviour, DataPart};

/// A snapshot takes seconds over this link.
const LOW_BANDWIDTH: Link = Link::Slow(Duration::from_millis(40));

pub(super) fn kill_during_load(testbed: &mut Testbed) -> io::Result<()> {
    let all = testbed.cards();
    let follower = testbed.followers()[0];
    // Slow links keep the import in flight for long enough to hit it.
    testbed.both_ways(&all, &all, NEXT_CITY);
    testbed.begin_load_midway(follower)?;
    testbed.kill_loader();
    testbed.recover()?;
    testbed.load(follower)?;

    let follower = testbed.followers()[0];
    testbed.both_ways(&all, &all, NEXT_CITY);
    testbed.begin_load_midway(follower)?;
    let leader = testbed.leader();
    testbed.kill(&[leader]);
    testbed.expect_all(&testbed.cards_except(&[leader]), Behaviour::Acknowledges)?;
    testbed.recover()
}

pub(super) fn kill_during_snapshot(testbed: &mut Testbed) -> io::Result<()> {
    let receiver = testbed.followers()[0];
    let others = testbed.cards_except(&[receiver]);
    testbed.kill(&[receiver]);
    // The others keep their log for a card until they see it as OOS-MT.
    testbed.expect_all(&others, Behaviour::Misses(receiver))?;
    testbed.load_and_trim(others[0])?;
    testbed.one_way(&others, &[receiver], LOW_BANDWIDTH);

    testbed.start(receiver)?;
    testbed.expect(receiver, Behaviour::Shows(448))?;
    testbed.kill(&[receiver]);

    testbed.start(receiver)?;
    testbed.expect(receiver, Behaviour::Shows(448))?;
    testbed.kill(&[testbed.leader()]);
    testbed.expect(receiver, Behaviour::Answers)?;
    testbed.recover()
}

pub(super) fn wipe_and_rejoin(testbed: &mut Testbed) -> io::Result<()> {
    let leader = testbed.leader();
    let follower = testbed.followers()[0];
    for card in [leader, follower] {
        testbed.wipe(card)?;
        testbed.expect_all(&testbed.cards_except(&[card]), Behaviour::Acknowledges)?;
        testbed.recover()?;
    }
    Ok(())
}

pub(super) fn damaged_files(testbed: &mut Testbed) -> io::Result<()> {
    testbed.load(1)?;
    for part in [DataPart::Snapshot, DataPart::Log, DataPart::Tables] {
        let card = testbed.followers()[0];
        testbed.damage(card, part)?;
        let healed = testbed.heal()?;
        // The tables are rebuilt from the card's own snapshot and log, which needs no alarm.
        if part != DataPart::Tables {
            testbed.expect_since(healed, &[card], Behaviour::Raises(443))?;
        }
        testbed.settle(healed)?;
    }
    Ok(())
}

pub(super) fn disk_full(testbed: &mut Testbed) -> io::Result<()> {
    let follower = testbed.followers()[0];
    fill_disks_and_recover(testbed, &[follower], FreeSpace::None)?;
    fill_disks_and_recover(testbed, &[testbed.leader()], FreeSpace::PartOfRecord)?;
    fill_disks_and_recover(testbed, &testbed.cards(), FreeSpace::None)
}

fn fill_disks_and_recover(
    testbed: &mut Testbed,
    cards: &[usize],
    free_space: FreeSpace,
) -> io::Result<()> {
    let from = testbed.now();
    cards.iter().try_for_each(|&card| testbed.fill_disk(card, free_space))?;
    let others = testbed.cards_except(cards);
    if others.is_empty() {
        // A card that is never sent an entry does not learn that its own disk is full.
        testbed.declare_minority(cards);
    } else {
        testbed.expect_since(from, cards, Behaviour::Refuses("storage"))?;
    }
    testbed.expect_since(from, cards, Behaviour::Raises(261))?;
    testbed.expect_all(&others, Behaviour::Acknowledges)?;
    testbed.expect_all(cards, Behaviour::Answers)?;
    testbed.recover()
}
