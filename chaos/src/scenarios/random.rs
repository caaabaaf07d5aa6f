//! Overlapping faults, drawn from the seed.

use std::io;
use std::time::Duration;

use rand::seq::SliceRandom;
use rand::{Rng, RngExt};

use super::links::{INTERCONTINENTAL, NEXT_CITY};
use crate::Link;
use crate::faults::{FreeSpace, Testbed};
use crate::history::{Card, DataPart};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Kill,
    KillAll,
    Restart,
    Terminate,
    Freeze,
    Pause,
    /// Starves the card and two others of CPU.
    Starve,
    Isolate(Link),
    /// Cuts the card and one other off from the rest.
    Split,
    CutOutbound,
    CutInbound,
    /// The card cannot open connections to two of the others.
    BlockConnections,
    FillDisk(FreeSpace),
    Load,
    Wipe,
    Move,
    Damage(DataPart),
}

/// Faults that lose no data, with the likelier ones listed twice.
const HARMLESS: [Fault; 20] = [
    Fault::Kill,
    Fault::Kill,
    Fault::KillAll,
    Fault::Restart,
    Fault::Restart,
    Fault::Terminate,
    Fault::Freeze,
    Fault::Pause,
    Fault::Starve,
    Fault::Isolate(Link::Cut),
    Fault::Isolate(INTERCONTINENTAL),
    Fault::Isolate(NEXT_CITY),
    Fault::Isolate(Link::BlackHole),
    Fault::Split,
    Fault::CutOutbound,
    Fault::CutInbound,
    Fault::BlockConnections,
    Fault::FillDisk(FreeSpace::None),
    Fault::FillDisk(FreeSpace::PartOfRecord),
    Fault::Load,
];

/// A round has at most one of these, at its end: each makes a member lose its Raft id, and no
/// system survives that for half of its voters.
const DESTRUCTIVE: [Fault; 4] =
    [Fault::Wipe, Fault::Move, Fault::Damage(DataPart::Log), Fault::Damage(DataPart::Tables)];

#[derive(Debug, PartialEq)]
struct Step {
    fault: Fault,
    at_leader: bool,
    /// All cards in some order. The first is the victim, unless the leader is.
    cards: Vec<Card>,
    then_wait: Duration,
}

/// Draws one round's steps. They depend on the seed alone, never on what the cards do.
fn draw(random: &mut impl Rng, cards: &[Card]) -> Vec<Step> {
    let mut faults = Vec::new();
    for _ in 0..random.random_range(2..=4) {
        faults.push(HARMLESS[random.random_range(0..HARMLESS.len())]);
    }
    if random.random_ratio(1, 3) {
        faults.push(DESTRUCTIVE[random.random_range(0..DESTRUCTIVE.len())]);
    }
    let step = |fault| {
        let mut cards = cards.to_vec();
        cards.shuffle(random);
        // From within an election to well after one.
        let then_wait = Duration::from_millis(random.random_range(0..2500));
        Step { fault, at_leader: random.random_ratio(1, 2), cards, then_wait }
    };
    faults.into_iter().map(step).collect()
}

pub(super) fn round(testbed: &mut Testbed) -> io::Result<()> {
    let cards = testbed.cards();
    for step in draw(&mut testbed.random, &cards) {
        inject(testbed, &step)?;
        testbed.run_for(step.then_wait)?;
    }
    testbed.recover()
}

fn inject(testbed: &mut Testbed, step: &Step) -> io::Result<()> {
    let card = if step.at_leader { testbed.leader() } else { step.cards[0] };
    let rest: Vec<_> = step.cards.iter().copied().filter(|&other| other != card).collect();
    match step.fault {
        Fault::Kill => testbed.kill(&[card]),
        Fault::KillAll => testbed.kill(&step.cards),
        Fault::Restart => {
            testbed.kill(&[card]);
            testbed.start(card)?;
        }
        Fault::Terminate => testbed.terminate(card)?,
        Fault::Freeze => testbed.freeze(card),
        Fault::Pause => testbed.pause(card, Duration::from_millis(450))?,
        Fault::Starve => testbed.starve(&[card, rest[0], rest[1]], Duration::from_secs(2))?,
        Fault::Move => testbed.relocate(&[card])?,
        Fault::Isolate(link) => testbed.both_ways(&[card], &rest, link),
        Fault::Split => testbed.both_ways(&[card, rest[0]], &rest[1..], Link::Cut),
        Fault::CutOutbound => testbed.one_way(&[card], &rest, Link::Cut),
        Fault::CutInbound => testbed.one_way(&rest, &[card], Link::Cut),
        Fault::BlockConnections => testbed.one_way(&[card], &rest[..2], Link::Barred),
        Fault::FillDisk(free_space) => testbed.fill_disk(card, free_space)?,
        Fault::Load => testbed.begin_load(card)?,
        Fault::Wipe => testbed.wipe(card)?,
        Fault::Damage(part) => testbed.damage(card, part)?,
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::Xoshiro256PlusPlus;

    use super::*;

    fn rounds(seed: u64) -> Vec<Vec<Step>> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        (0..200).map(|_| draw(&mut random, &[1, 2, 3, 4, 5])).collect()
    }

    #[test]
    fn a_seed_repeats_its_schedule_and_another_does_not() {
        assert_eq!(rounds(1), rounds(1));
        assert_ne!(rounds(1), rounds(2));
    }

    #[test]
    fn every_fault_is_drawn() {
        let drawn: Vec<_> = rounds(1).iter().flatten().map(|step| step.fault).collect();
        assert!(HARMLESS.iter().chain(&DESTRUCTIVE).all(|fault| drawn.contains(fault)));
    }
}
