//! No card reports trouble that the scenario did not cause.

use std::collections::BTreeSet;

use super::Violation;
use crate::history::{Act, Alarm, Card, History, Sample, loc};

/// Whether the UAM says that trouble is over.
pub(crate) fn is_clearing(uam: u64) -> bool {
    [14, 79, 85, 121, 126, 129, 250, 445, 447, 9003, 9005, 9007, 9009, 9011, 9015, 9019]
        .contains(&uam)
}

/// Each alarm, and each card shown as OOS-MT, follows a fitting fault since the cards last agreed.
pub(super) fn have_causes(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    for sample in &history.samples {
        let before = |time| history.acts.partition_point(|(at, _)| *at <= time);
        // Until the first calm, the system is still being put together.
        let calm = history.acts[..before(sample.start)].iter().rposition(|act| act.1 == Act::Calm);
        let Some(calm) = calm else { continue };
        let acts = history.acts[calm..before(sample.end)].iter().map(|(_, act)| act);
        let causes = Causes { acts: acts.collect(), observer: sample.what.card };
        let Sample { card, unheard, .. } = &sample.what;
        let alarms: BTreeSet<_> = sample.what.alarms().collect();
        for alarm in alarms.into_iter().filter(|alarm| !causes.explain(alarm, history.cards)) {
            let about = alarm
                .card
                .map(|card| format!(" about card {card}", card = loc(card)))
                .unwrap_or_default();
            let text = format!(
                "card {card} had UAM {}{about} without a cause",
                alarm.uam,
                card = loc(card)
            );
            violations.push(Violation::new(sample.end, text));
        }
        for other in unheard.iter().filter(|&&other| !causes.hide(other)) {
            let text = format!(
                "card {card} showed card {other} as OOS-MT without a cause",
                card = loc(card),
                other = loc(other)
            );
            violations.push(Violation::new(sample.end, text));
        }
    }
    violations
}

struct Causes<'a> {
    acts: Vec<&'a Act>,
    observer: Card,
}

impl Causes<'_> {
    fn any(&self, fits: impl Fn(&Act) -> bool) -> bool {
        self.acts.iter().any(|act| fits(act))
    }

    fn took_out(&self, card: Card) -> bool {
        self.any(|act| act.victim() == Some(card))
    }

    /// Whether the observer may have lost sight of `card`.
    fn hide(&self, card: Card) -> bool {
        self.took_out(card)
            || self.took_out(self.observer)
            || self.any(|act| matches!(act, Act::Links(_)))
    }

    fn explain(&self, alarm: &Alarm, cards: usize) -> bool {
        let subject = alarm.card.unwrap_or(self.observer);
        let is_flood = |act: &Act| matches!(act, Act::Flood(card, _) if *card == subject);
        match alarm.uam {
            uam if is_clearing(uam) => true,
            120 => {
                // No peer calls a card that has lost its id, until it has been let in again.
                let deafens = |act: &Act| match *act {
                    Act::Wipe(card) | Act::Move(card) | Act::Damage(card, _) => {
                        card == self.observer
                    }
                    _ => matches!(act, Act::Links(_)),
                };
                let all_out = (1..=cards).all(|card| self.took_out(card));
                all_out || self.took_out(self.observer) && self.any(deafens)
            }
            122 => 2 * (1..=cards).filter(|&card| self.hide(card)).count() > cards,
            124 | 125 | 127 => self.any(is_flood),
            132..=134 | 443 => {
                self.any(|act| matches!(act, Act::Damage(card, _) if *card == subject))
            }
            13 | 84 | 423 => self.hide(subject),
            // Any card may lose its leader or fall behind when another is disturbed.
            136 | 261 | 448 | 449 | 451 | 9008 => self.any(Act::is_fault),
            9002 => self.any(|act| matches!(act, Act::Links(_))),
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;

    fn raising(uam: u64, card: Card) -> impl FnOnce(&mut Sample) {
        move |sample| sample.logged.push(Alarm { uam, card: Some(card) })
    }

    #[test]
    fn an_alarm_about_the_wrong_card_fails() {
        let mut story = HistoryBuilder::new();
        story.act(Act::Flood(2, 10)).sample(1, raising(127, 2)).passes(have_causes);
        story.sample(1, raising(127, 3)).fails(have_causes, "UAM 127 about card 1103");
    }

    #[test]
    fn an_alarm_that_returns_after_the_calm_fails() {
        let mut story = HistoryBuilder::new();
        story.act(Act::Kill(2)).sample(1, raising(261, 1)).act(Act::Calm).passes(have_causes);
        story.sample(1, raising(261, 1)).fails(have_causes, "UAM 261");
    }

    #[test]
    fn uam_122_needs_more_than_half_of_the_cards_out() {
        let major = |sample: &mut Sample| sample.system_alarm = 122;
        HistoryBuilder::new()
            .act(Act::Kill(2))
            .act(Act::Kill(3))
            .sample(1, major)
            .passes(have_causes);
        HistoryBuilder::new().act(Act::Kill(2)).sample(1, major).fails(have_causes, "UAM 122");
    }

    #[test]
    fn uam_120_from_a_restarted_card_fails_while_the_others_run() {
        let critical = |sample: &mut Sample| sample.system_alarm = 120;
        let mut story = HistoryBuilder::new();
        story
            .act(Act::Kill(1))
            .act(Act::Start(1))
            .sample(1, critical)
            .fails(have_causes, "UAM 120");
        let mut story = HistoryBuilder::new();
        story.act(Act::Kill(1)).act(Act::Kill(2)).act(Act::Kill(3)).act(Act::Start(1));
        story.sample(1, critical).passes(have_causes);
    }

    #[test]
    fn copies_that_differ_have_no_excuse() {
        HistoryBuilder::new()
            .act(Act::Kill(2))
            .sample(2, raising(444, 2))
            .fails(have_causes, "UAM 444");
    }

    #[test]
    fn a_healthy_card_shown_out_of_service_fails() {
        let mut story = HistoryBuilder::new();
        story.act(Act::Kill(2)).sample(1, |sample| sample.unheard = vec![2]).passes(have_causes);
        story
            .sample(1, |sample| sample.unheard = vec![3])
            .fails(have_causes, "card 1103 as OOS-MT");
    }
}
