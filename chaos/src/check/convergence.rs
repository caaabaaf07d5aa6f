//! Checks that cards hold the same data at the same level, and all reach one level once the faults
//! end.

use std::collections::HashMap;

use super::Violation;
use crate::VOTERS;
use crate::history::{Action, Card, History, SECOND, StatusSample, Time, loc, seconds, since};

/// The time allowed from undoing the faults to agreement. It allows for an unoptimised build on a
/// busy machine.
pub(crate) const LIMIT: Time = 60 * SECOND;

/// The system alarm while half or more of the cards are in service.
const UAM_SYSTEM_NORMAL: u64 = 121;

pub(super) fn check(history: &History) -> Vec<Violation> {
    let mut violations = divergences(history);
    for (healed, _) in history.actions.iter().filter(|(_, action)| *action == Action::Heal) {
        if agreement(history, *healed).is_none_or(|at| at - healed > LIMIT) {
            let text = format!("the cards did not agree within {} s", seconds(LIMIT));
            violations.push(Violation::new(*healed, text));
        }
    }
    violations
}

/// Whether the card sees a whole system with a leader, all its voters and no alarm.
pub(crate) fn is_healthy(sample: &StatusSample, cards: usize) -> bool {
    sample.in_service.len() == cards
        && sample.voters == cards.min(VOTERS)
        && sample.leader.is_some()
        && sample.system_alarm == UAM_SYSTEM_NORMAL
        && sample.active.iter().all(|alarm| alarm.uam == UAM_SYSTEM_NORMAL)
        && !sample.digest.is_empty()
}

/// The first time after `from` at which all cards are healthy, with one leader, level and digest.
pub fn agreement(history: &History, from: Time) -> Option<Time> {
    let mut latest = HashMap::new();
    let mut samples = since(&history.samples, from);
    let agreed = samples.find(|sample| {
        let new = &sample.what;
        latest.insert(new.card, new);
        latest.len() == history.cards
            && latest.values().all(|other| {
                is_healthy(other, history.cards)
                    && other.leader == new.leader
                    && other.level == new.level
                    && other.digest == new.digest
            })
    });
    agreed.map(|sample| sample.end)
}

/// Whether the card may still have the history that it had before a takeover.
fn is_given_up(history: &History, card: Card, at: Time) -> bool {
    let earlier = history.actions.iter().rev().skip_while(|(time, _)| *time > at);
    let mut unsettled = earlier.take_while(|(_, action)| *action != Action::Settled);
    unsettled.any(|(_, action)| matches!(action, Action::GiveUp(cards) if cards.contains(&card)))
}

/// Finds cards in service that had different digests at the same level, at any time.
fn divergences(history: &History) -> Vec<Violation> {
    let mut first_at_level = HashMap::new();
    let mut violations = Vec::new();
    for sample in &history.samples {
        let StatusSample { card, level, digest, in_service, .. } = &sample.what;
        if in_service.contains(card) && !is_given_up(history, *card, sample.start) {
            let (other, known) = *first_at_level.entry(level).or_insert((card, digest));
            if known != digest {
                let text = format!(
                    "cards {} and {} had two digests at level {level}",
                    loc(other),
                    loc(card)
                );
                violations.push(Violation::new(sample.end, text));
            }
        }
    }
    violations
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::Alarm;

    fn healed(delay: Time, third: impl FnOnce(&mut StatusSample)) -> HistoryBuilder {
        let mut run = HistoryBuilder::new();
        run.act(Action::Heal).wait(delay).sample(1, |_| {}).sample(2, |_| {}).sample(3, third);
        run
    }

    #[test]
    fn agreement_that_comes_too_late_fails() {
        healed(SECOND, |_| {}).passes(check);
        healed(LIMIT, |_| {}).fails(check, "did not agree");
    }

    #[test]
    fn a_card_that_stays_behind_out_of_service_or_in_alarm_fails() {
        let alarm = Alarm { uam: 261, card: Some(3) };
        healed(0, |sample| sample.level -= 1).fails(check, "did not agree");
        healed(0, |sample| sample.in_service.truncate(2)).fails(check, "did not agree");
        healed(0, |sample| sample.active.push(alarm)).fails(check, "did not agree");
    }

    #[test]
    fn a_card_that_was_given_up_may_differ_only_until_the_cards_settle() {
        let differs = |sample: &mut StatusSample| sample.digest = "other".into();
        let mut run = HistoryBuilder::new();
        run.act(Action::GiveUp(vec![3])).sample(1, |_| {}).sample(3, differs).passes(check);
        run.act(Action::Settled).sample(3, differs).fails(check, "two digests");
    }

    #[test]
    fn two_digests_at_one_level_fail_even_if_they_heal() {
        let mut run = healed(0, |sample| sample.digest = "other".into());
        run.sample(3, |_| {}).fails(check, "cards 1101 and 1103 had two digests at level 7");
    }
}
