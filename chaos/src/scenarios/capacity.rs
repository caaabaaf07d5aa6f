//! Too many queries, and too few cards.

use std::io;
use std::time::Duration;

use rand::seq::SliceRandom;

use crate::faults::Testbed;
use crate::history::Behaviour;

/// Low enough for any machine to exceed, and high enough that the usual clients raise no alarm.
const CARD_RATE: u32 = 1000;
const DEFAULT_CARD_RATE: u32 = 100_000;

/// Much longer than the burst that a card allows.
const FLOOD_TIME: Duration = Duration::from_secs(3);

pub(super) fn overload(testbed: &mut Testbed) -> io::Result<()> {
    set_rate(testbed, CARD_RATE)?;
    // While one card has room, the balancer must find it.
    for card in testbed.cards() {
        let from = testbed.flood(card, CARD_RATE)?;
        testbed.run_for(FLOOD_TIME)?;
        testbed.expect_since(from, &[card], Behaviour::Raises(125))?;
        testbed.expect_since(from, &[card], Behaviour::Raises(127))?;
        testbed.expect(card, Behaviour::Acknowledges)?;
    }
    testbed.recover()?;
    set_rate(testbed, DEFAULT_CARD_RATE)
}

/// Sends the command to every card, so that each is known to have applied it.
fn set_rate(testbed: &Testbed, rate: u32) -> io::Result<()> {
    let script = format!("chg-enumopts:cardtps={rate}");
    testbed.cards().into_iter().try_for_each(|card| testbed.command(card, &script))
}

pub(super) fn sixteen_cards(testbed: &mut Testbed) -> io::Result<()> {
    let mut cards = testbed.cards();
    cards.shuffle(&mut testbed.random);
    // Only a card that runs and is out of service itself can report that none is in service.
    let witness = cards[0];
    let others = &cards[1..];
    testbed.inhibit(witness)?;
    testbed.expect(witness, Behaviour::SaysServFail)?;
    for (in_service, uam) in [(8, 121), (7, 122), (1, 122), (0, 120)] {
        testbed.kill(&others[in_service..]);
        testbed.expect(witness, Behaviour::SystemAlarm(uam, in_service))?;
    }
    let healed = testbed.heal()?;
    testbed.expect(witness, Behaviour::SystemAlarm(121, others.len()))?;
    testbed.expect(witness, Behaviour::Acknowledges)?;
    testbed.allow(witness)?;
    testbed.settle(healed)
}
