//! Rounds of faults that fork the history: a lost site and its takeover, and a folder that is put back
//! from an older copy. An acknowledged change may then be lost to the system, but never in silence.

use std::rc::Rc;
use std::time::Duration;

use enumd_chaos::history::{Card, Time, Timed, Write, WriteOutcome, loc};

use super::machine::location_of;
use super::network::Path;
use super::world::{World, between, chance, one_of, pause_ms};
use crate::replica::{Event, TakeoverError};
use crate::state::State;
use crate::storage::simulated::Cut;

/// Cards that run have heard of a takeover this long after their links are back: the pause before a
/// lost packet is sent again, and a connection.
const FENCED_WITHIN: Time = 8_000_000;

/// A period in which some cards may have followed a history that the system then left.
struct Fork {
    from: Time,
    astray: Vec<Card>,
    /// No change that is lost may have begun after this.
    fenced_at: Time,
    /// What only this card knew to be committed is gone with its folder.
    put_back: Option<Card>,
}

impl World {
    /// Loses half or more of the voters, takes over with the rest, and brings the lost ones back.
    pub(super) async fn lose_site(self: &Rc<Self>) -> bool {
        let from = self.now();
        let voters = self.voters();
        let mut left = self.cards();
        let mut lost = Vec::new();
        while 2 * left.iter().filter(|card| voters.contains(card)).count() > voters.len() {
            lost.push(left.swap_remove(between(0..left.len())));
        }
        let all = self.cards();
        self.set_both_ways(&lost, &left, &Path { delay_ms: 0..between(1..100), loss: 0.0 });
        pause_ms(0..1000).await;
        self.set_both_ways(&lost, &left, &Path::CUT);
        pause_ms(0..one_of(&[1, 3000])).await;
        let loses_power = chance(0.6);
        if loses_power {
            lost.iter().for_each(|card| self.cut_power(*card));
        }
        let has_taken_over = self.take_over(&left).await;
        if has_taken_over {
            self.expect_writes(&left).await;
        }
        pause_ms(0..3000).await;
        if chance(0.3) {
            // The lost site starts while it is still cut off.
            lost.iter().for_each(|card| self.start(*card));
            pause_ms(0..5000).await;
        }
        let is_running = lost.iter().any(|card| self.machine(*card).running().is_some());
        let healed = self.heal();
        let mut fenced_at = if is_running { healed + FENCED_WITHIN } else { healed };
        if let [kept, lost_too] = left[..]
            && has_taken_over
            && chance(0.4)
        {
            self.take_over_again(kept, lost_too).await;
            lost = all.clone();
            fenced_at = self.heal() + FENCED_WITHIN;
        } else if chance(0.5) {
            pause_ms(0..one_of(&[50, 2000])).await;
            self.interrupt(one_of(&all)).await;
            fenced_at = self.now() + FENCED_WITHIN;
        }
        pause_ms(0..12_000).await;
        self.end_fork(Fork { from, astray: lost, fenced_at, put_back: None }).await
    }

    /// The new system of two loses a card just as the given-up ones return, and may not admit them.
    async fn take_over_again(self: &Rc<Self>, kept: Card, lost: Card) {
        let others = self.cards_except(&[lost]);
        self.set_both_ways(&[lost], &others, &Path::CUT);
        pause_ms(12_000..15_000).await;
        let machine = self.machine(if chance(0.5) { kept } else { one_of(&others) });
        let mut outcome = machine.call(async |replica| replica.takeover.plan().await).await;
        if let Some(Ok(plan)) = outcome {
            let ordered = machine.call(async move |replica| {
                Ok(replica.takeover.run("operator", &plan.kept).await?.0)
            });
            outcome = ordered.await;
        }
        tracing::warn!("take over again: {outcome:?}");
        self.expect_writes(&others).await;
    }

    /// Cuts a card's power between two of its next disk operations, and starts it again.
    async fn interrupt(self: &Rc<Self>, card: Card) {
        let disk = self.machine(card).disk.borrow().clone();
        disk.fail_after(between(0..40));
        self.within(Duration::from_secs(2), || disk.is_failing()).await;
        self.cut_power(card);
        pause_ms(0..1000).await;
        self.start(card);
    }

    /// Does as an operator would, who tries again while the takeover is refused or fails.
    async fn take_over(self: &Rc<Self>, left: &[Card]) -> bool {
        let kept = Vec::from_iter(std::collections::BTreeSet::from_iter(
            left.iter().map(|card| location_of(*card)),
        ));
        let old_system = self.machine(left[0]).served().unwrap().system();
        let mut is_interrupted = chance(0.3);
        for attempt in 0..60 {
            pause_ms(500..1500).await;
            let confirmed = kept.clone();
            let ordered = self
                .machine(one_of(left))
                .call(async move |replica| replica.takeover.run("operator", &confirmed).await);
            let interruption = async {
                if is_interrupted && self.is_without_leader(left) {
                    is_interrupted = false;
                    self.interrupt(one_of(left)).await;
                }
            };
            let (outcome, ()) = tokio::join!(ordered, interruption);
            tracing::warn!("take over: {outcome:?}");
            let is_new = |card: &Card| {
                self.machine(*card).served().is_some_and(|it| it.system() != old_system)
            };
            match outcome {
                Some(Ok(_)) => return true,
                Some(Err(TakeoverError::HasMajority)) if left.iter().any(is_new) => return true,
                // The votes have moved since the lost cards were chosen.
                Some(Err(TakeoverError::HasMajority))
                    if attempt > 10 && !self.is_without_leader(left) =>
                {
                    return true;
                }
                _ => {}
            }
        }
        self.fail("no takeover succeeds".into());
        false
    }

    fn is_without_leader(&self, cards: &[Card]) -> bool {
        let mut running = cards.iter().filter_map(|card| self.machine(*card).running());
        running.all(|running| !running.replica.roster.health().in_touch)
    }

    /// Puts a card's folder back from a copy, while those that know better may be away.
    pub(super) async fn put_folder_back(self: &Rc<Self>) -> bool {
        let from = self.now();
        let card = one_of(&self.cards());
        let copy = self.machine(card).copy_of_disk(Cut::LosesNone);
        let (behind, ahead): (Vec<_>, Vec<_>) =
            self.cards_except(&[card]).into_iter().partition(|_| chance(0.5));
        behind.iter().for_each(|card| self.kill(*card));
        pause_ms(0..5000).await;
        ahead.iter().filter(|_| chance(0.8)).for_each(|card| self.kill(*card));
        self.kill(card);
        self.note(format!("put the folder of card {} back", loc(card)));
        self.machine(card).disk.replace(copy);
        behind.iter().chain([&card]).for_each(|card| self.start(*card));
        pause_ms(0..one_of(&[10, 3000, 15_000])).await;
        self.heal();
        // A leader that has noticed has the card join again within this time.
        pause_ms(15_000..18_000).await;
        let fork = Fork { from, astray: self.cards(), fenced_at: Time::MAX, put_back: Some(card) };
        self.end_fork(fork).await
    }

    /// Waits for the cards to agree, and checks that each change which the system has lost is saved.
    /// It then leaves only the surviving history to the checkers.
    async fn end_fork(&self, fork: Fork) -> bool {
        if !self.settle().await {
            return false;
        }
        let during = fork.from..self.now();
        let kept = self.machine(1).served().unwrap();
        let saved = self.saved_changes();
        let mut history = self.history.borrow_mut();
        for write in history.writes.iter_mut().filter(|write| during.contains(&write.end)) {
            match (kept.outcome(write.route.unwrap().into()), &write.outcome) {
                // It was sent again, and each side made it at a level of its own.
                (Some(Ok(receipt)), WriteOutcome::Done(level)) if *level != Some(receipt.level) => {
                    write.what.outcome = WriteOutcome::Unknown(None);
                }
                (Some(Ok(_)), _) => {}
                _ => self.check_lost(write, &fork, &kept, &saved),
            }
        }
        let is_astray = |card, at| fork.astray.contains(&card) && during.contains(&at);
        history.reads.retain(|read| !is_astray(read.card, read.end));
        history.queries.retain(|query| !is_astray(query.card.unwrap(), query.end));
        history.overlaps.retain(|overlap| !during.contains(&overlap.end));
        // The last samples show that all agree.
        let agreed = during.end - 1_000_000;
        history.samples.retain(|it| it.end > agreed || !is_astray(it.card, it.end));
        if fork.put_back.is_some() {
            // A card that has forgotten a term may have led it again.
            self.published.lock().clear();
        }
        for machine in self.cards().into_iter().map(|card| self.machine(card)) {
            machine.level_before_power_cut.set(0);
        }
        true
    }

    /// Checks a write that the system does not have, and marks its outcome as unknown.
    fn check_lost(&self, write: &mut Timed<Write>, fork: &Fork, kept: &State, saved: &str) {
        let was_acknowledged = match &mut write.what.outcome {
            WriteOutcome::Scheduled { is_acknowledged, .. } => std::mem::take(is_acknowledged),
            outcome => matches!(
                std::mem::replace(outcome, WriteOutcome::Unknown(None)),
                WriteOutcome::Done(_)
            ),
        };
        let id = write.route.unwrap();
        if !was_acknowledged || fork.put_back == Some(write.card) {
            return;
        }
        if write.start > fork.fenced_at {
            self.fail(format!(
                "card {} acknowledged write {id} after it was given up",
                loc(write.card)
            ));
        }
        if !saved.contains(&format!(" {id}: ")) {
            self.fail(format!("write {id} is lost, and no alarm names a file that lists it"));
        }
        for &number in &write.numbers {
            let is_changed_since = super::workload::route_in(kept, number).is_some();
            if !is_changed_since && !saved.contains(&format!("\n{number},")) {
                self.fail(format!("write {id} is lost, and no feed has {number}"));
            }
        }
    }

    /// The text of all the files that the cards' alarms name.
    fn saved_changes(&self) -> String {
        let mut text = String::new();
        for machine in self.running() {
            let events = machine.running().unwrap().observed.lock().events.clone();
            let alarm = events.into_iter().find_map(|event| match event {
                Event::LostChanges(alarm) => alarm,
                _ => None,
            });
            for (name, bytes) in machine.disk.borrow().after(Cut::LosesAll) {
                if alarm
                    .as_ref()
                    .is_some_and(|alarm| name.starts_with("lost-") && alarm.contains(&name))
                {
                    text += &String::from_utf8_lossy(&bytes);
                }
            }
        }
        text
    }
}
