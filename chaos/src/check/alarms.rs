//! Checks that no card reports trouble that the scenario did not cause.

use std::collections::BTreeSet;

use super::Violation;
use crate::history::{Action, Alarm, Card, History, StatusSample, loc};

/// Whether the UAM clears an alarm, or says that all is normal.
pub(crate) fn is_clearing(uam: u64) -> bool {
    [
        14, 79, 85, 121, 126, 129, 250, 445, 447, 9003, 9005, 9007, 9009, 9011, 9015, 9019, 9021,
        9023, 9025, 9027,
    ]
    .contains(&uam)
}

/// Each alarm, and each card shown as OOS-MT, needs a fault that can cause it, injected since the
/// cards last settled.
pub(super) fn have_causes(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    for sample in &history.samples {
        let before = |time| history.actions.partition_point(|(at, _)| *at <= time);
        // Until the cards first settle, the system is still forming and any alarm is allowed.
        let earlier = &history.actions[..before(sample.start)];
        let settled = earlier.iter().rposition(|(_, action)| *action == Action::Settled);
        let Some(settled) = settled else { continue };
        let actions = history.actions[settled..before(sample.end)].iter().map(|(_, action)| action);
        let causes = Causes { actions: actions.collect(), observer: sample.card };
        let StatusSample { card, unreachable, .. } = &sample.what;
        let alarms: BTreeSet<_> = sample.alarms().collect();
        for alarm in alarms.into_iter().filter(|alarm| !causes.can_cause(alarm, history.cards)) {
            let about =
                alarm.card.map(|card| format!(" about card {}", loc(card))).unwrap_or_default();
            let text = format!("card {} had UAM {}{about} without a cause", loc(card), alarm.uam);
            violations.push(Violation::new(sample.end, text));
        }
        for other in unreachable.iter().filter(|&&other| !causes.may_lose(other)) {
            let text =
                format!("card {} showed card {} as OOS-MT without a cause", loc(card), loc(other));
            violations.push(Violation::new(sample.end, text));
        }
    }
    violations
}

/// What the scenario has done since the cards last settled, and the card whose status is being
/// checked.
struct Causes<'a> {
    actions: Vec<&'a Action>,
    observer: Card,
}

impl Causes<'_> {
    fn any(&self, predicate: impl Fn(&Action) -> bool) -> bool {
        self.actions.iter().any(|action| predicate(action))
    }

    fn took_out_of_service(&self, card: Card) -> bool {
        self.any(|action| action.victim() == Some(card))
    }

    /// Whether the observer may have lost contact with `card`.
    fn may_lose(&self, card: Card) -> bool {
        self.took_out_of_service(card)
            || self.took_out_of_service(self.observer)
            || self.any(|action| matches!(action, Action::Links(_)))
    }

    /// Whether the actions can cause `alarm`. docs/monitoring.md lists the UAMs.
    fn can_cause(&self, alarm: &Alarm, cards: usize) -> bool {
        let subject = alarm.card.unwrap_or(self.observer);
        let is_flood =
            |action: &Action| matches!(action, Action::Flood(card, _) if *card == subject);
        match alarm.uam {
            uam if is_clearing(uam) => true,
            120 => {
                // A card that has lost its id hears from no peer until it has rejoined.
                let isolates = |action: &Action| match *action {
                    Action::Wipe(card) | Action::Move(card) | Action::Damage(card, _) => {
                        card == self.observer
                    }
                    _ => matches!(action, Action::Links(_)),
                };
                let all_out = (1..=cards).all(|card| self.took_out_of_service(card));
                all_out || self.took_out_of_service(self.observer) && self.any(isolates)
            }
            122 => 2 * (1..=cards).filter(|&card| self.may_lose(card)).count() > cards,
            124 | 125 | 127 => self.any(is_flood),
            132..=134 | 443 => {
                self.any(|action| matches!(action, Action::Damage(card, _) if *card == subject))
            }
            13 | 84 | 423 => self.may_lose(subject),
            // Any card may lose its leader or fall behind when another is disturbed.
            136 | 261 | 448 | 449 | 451 | 9008 | 9020 => self.any(Action::is_fault),
            9002 => self.any(|action| matches!(action, Action::Links(_))),
            9026 => self
                .any(|action| matches!(action, Action::GiveUp(cards) if cards.contains(&subject))),
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::Action::{Flood, Kill, Settled, Start};

    fn raising(uam: u64, card: Card) -> impl FnOnce(&mut StatusSample) {
        move |sample| sample.logged.push(Alarm { uam, card: Some(card) })
    }

    #[test]
    fn an_alarm_about_the_wrong_card_fails() {
        let mut run = HistoryBuilder::new();
        run.act(Flood(2, 10)).sample(1, raising(127, 2)).passes(have_causes);
        run.sample(1, raising(127, 3)).fails(have_causes, "UAM 127 about card 1103");
    }

    #[test]
    fn an_alarm_that_returns_after_the_cards_have_settled_fails() {
        let mut run = HistoryBuilder::new();
        run.act(Kill(2)).sample(1, raising(261, 1)).act(Settled).passes(have_causes);
        run.sample(1, raising(261, 1)).fails(have_causes, "UAM 261");
    }

    #[test]
    fn uam_122_needs_more_than_half_of_the_cards_out() {
        let major = |sample: &mut StatusSample| sample.system_alarm = 122;
        HistoryBuilder::new().act(Kill(2)).act(Kill(3)).sample(1, major).passes(have_causes);
        HistoryBuilder::new().act(Kill(2)).sample(1, major).fails(have_causes, "UAM 122");
    }

    #[test]
    fn uam_120_from_a_restarted_card_fails_while_the_others_run() {
        let critical = |sample: &mut StatusSample| sample.system_alarm = 120;
        let mut run = HistoryBuilder::new();
        run.act(Kill(1)).act(Start(1)).sample(1, critical).fails(have_causes, "UAM 120");
        let mut run = HistoryBuilder::new();
        run.act(Kill(1)).act(Kill(2)).act(Kill(3)).act(Start(1));
        run.sample(1, critical).passes(have_causes);
    }

    #[test]
    fn no_fault_explains_copies_that_differ() {
        HistoryBuilder::new().act(Kill(2)).sample(2, raising(444, 2)).fails(have_causes, "UAM 444");
    }

    #[test]
    fn a_healthy_card_shown_out_of_service_fails() {
        let mut run = HistoryBuilder::new();
        run.act(Kill(2)).sample(1, |sample| sample.unreachable = vec![2]).passes(have_causes);
        run.sample(1, |sample| sample.unreachable = vec![3])
            .fails(have_causes, "card 1103 as OOS-MT");
    }
}
