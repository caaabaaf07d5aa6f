//! Judges the system as this card hears it: facts and the time go in, and the alarms of the system,
//! of missing cards and of feeds come out.

use std::time::Instant;

use enumd_api::{CardState, FeedStatus};
use enumd_config::Location;
use enumd_replication::{Format, State};

use super::changes::{dates_condition, import_condition};
use super::feeds::{FeedJudge, feed_condition};
use super::presence::{PresenceFindings, PresenceTracker};
use super::survey::SeenCard;
use crate::alarms::{Condition, Subject, Uam};

/// What this card knows of the system's cards.
pub(super) enum KnownCards {
    /// Every row of the card table.
    Listed(Vec<SeenCard>),
    /// This card has no tables yet. It knows only the states of the cards that have called it, and
    /// how many cards it expects.
    BeforeLoad { states: Vec<CardState>, expected: usize },
}

/// What the monitor has observed of the system.
pub(super) struct SystemFacts<'a> {
    pub own_location: Option<Location>,
    /// Whether this card is in service. While it joins under a new id, its row does not show that.
    pub is_serving: bool,
    pub cards: &'a KnownCards,
    /// Whether this card has had time to hear its peers.
    pub is_settled: bool,
    /// Whether this card is in touch with a majority.
    pub in_touch: bool,
    /// The latest replicated state, which has the feeds.
    pub state: Option<&'a State>,
    /// The system's time, in Unix milliseconds.
    pub now_ms: u64,
}

pub(super) struct SystemVerdict {
    /// False while cards seem to be missing that may only not have been heard yet.
    pub is_conclusive: bool,
    pub conditions: Vec<Condition>,
    /// Cards that have restarted or been deleted since the last verdict.
    pub announcements: Vec<(Uam, Location)>,
    /// Cards whose state has changed since the last verdict, with the new state.
    pub state_changes: Vec<(Location, CardState)>,
    pub feeds: Vec<FeedStatus>,
}

#[derive(Default)]
pub(super) struct SystemJudge {
    presence: PresenceTracker,
    feeds: FeedJudge,
}

impl SystemJudge {
    pub(super) fn judge(&mut self, facts: &SystemFacts<'_>, now: Instant) -> SystemVerdict {
        let PresenceFindings { mut conditions, announcements, state_changes } = match facts.cards {
            KnownCards::Listed(cards) => {
                self.presence.update(cards, facts.own_location, facts.is_settled, now)
            }
            KnownCards::BeforeLoad { .. } => PresenceFindings::default(),
        };
        let availability =
            facts.cards.availability(facts.own_location.filter(|_| facts.is_serving));
        let is_available = availability == Uam::SystemAvailable;
        let is_conclusive = facts.is_settled || is_available;
        if is_conclusive {
            let alarm = (!is_available).then_some(availability);
            conditions.push(Condition::new(Subject::System, alarm, ""));
        }
        let feeds = match facts.state {
            Some(state) => self.feeds.judge(state, facts.in_touch, facts.now_ms, now),
            None => Vec::new(),
        };
        conditions.extend(feeds.iter().map(feed_condition));
        if let Some(state) = facts.state.filter(|state| state.format() >= Format::V3) {
            let loads = state.loads().filter_map(|(layer, load)| {
                Some((&layer.name, &*load.description, load.activity()?))
            });
            let load = loads.min_by_key(|(.., activity)| activity.advanced_at_ms);
            conditions.push(import_condition(load, facts.in_touch, facts.now_ms));
            conditions.push(dates_condition(state.latest_date_ms(), facts.now_ms));
        }
        SystemVerdict { is_conclusive, conditions, announcements, state_changes, feeds }
    }
}

impl KnownCards {
    /// The UAM that says how many of the cards are in service. `serving_here` counts as one.
    fn availability(&self, serving_here: Option<Location>) -> Uam {
        let state_of = |card: &SeenCard| {
            if Some(card.location) == serving_here { CardState::InService } else { card.state }
        };
        let (states, configured) = match self {
            Self::Listed(cards) => (cards.iter().map(state_of).collect(), cards.len()),
            Self::BeforeLoad { states, expected } => (states.clone(), *expected),
        };
        match states.iter().filter(|state| **state == CardState::InService).count() {
            _ if configured == 0 => Uam::SystemRemoved,
            0 => Uam::SystemUnavailable,
            serving if serving * 2 < configured => Uam::SystemDegraded,
            _ => Uam::SystemAvailable,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use enumd_replication::Peer;

    use super::*;
    use crate::health::report::CardReport;

    /// Card 1101's judge, on a virtual clock.
    struct TestSystem {
        judge: SystemJudge,
        start: Instant,
        is_settled: bool,
    }

    impl TestSystem {
        fn new() -> Self {
            Self { judge: SystemJudge::default(), start: Instant::now(), is_settled: true }
        }

        fn verdict(&mut self, second: u64, cards: Vec<SeenCard>) -> SystemVerdict {
            let facts = SystemFacts {
                own_location: Some(location(1101)),
                is_serving: false,
                cards: &KnownCards::Listed(cards),
                is_settled: self.is_settled,
                in_touch: true,
                state: None,
                now_ms: second * 1000,
            };
            self.judge.judge(&facts, self.start + Duration::from_secs(second))
        }

        fn alarms(&mut self, second: u64, cards: Vec<SeenCard>) -> Vec<Uam> {
            let conditions = self.verdict(second, cards).conditions;
            conditions.iter().filter_map(|condition| condition.alarm).collect()
        }
    }

    fn location(number: u16) -> Location {
        number.to_string().parse().unwrap()
    }

    fn absent(number: u16, stopped_for: Option<Duration>) -> SeenCard {
        let location = location(number);
        let address = "127.0.0.1:7053".parse().unwrap();
        let member = Peer { location, address, voter: true, heartbeat: None, stopped_for };
        SeenCard {
            location,
            state: CardState::Absent,
            member: Some(member),
            is_given_up: false,
            report: None,
        }
    }

    fn serving(number: u16, started_ms: u64) -> SeenCard {
        let report = Some(CardReport { started_ms, ..CardReport::default() });
        SeenCard { state: CardState::InService, report, ..absent(number, None) }
    }

    #[test]
    fn the_system_alarm_turns_at_half_the_cards() {
        let cases = [(0, 0), (0, 16), (1, 16), (7, 16), (1, 3), (8, 16), (1, 2), (2, 3), (1, 1)];
        let numbers = cases.map(|(serving, expected)| {
            let states = vec![CardState::InService; serving];
            KnownCards::BeforeLoad { states, expected }.availability(None).number()
        });
        assert_eq!(numbers, [123, 120, 122, 122, 122, 121, 121, 121, 121]);
    }

    #[test]
    fn a_card_that_serves_while_it_joins_again_does_not_call_the_system_unavailable() {
        let cards = KnownCards::Listed(Vec::from([1101, 1102, 1103].map(|it| absent(it, None))));
        assert_eq!(cards.availability(Some(location(1101))), Uam::SystemDegraded);
        assert_eq!(cards.availability(None), Uam::SystemUnavailable);
    }

    #[test]
    fn a_card_that_has_not_settled_reports_an_available_system_and_no_fault() {
        let mut system = TestSystem { is_settled: false, ..TestSystem::new() };
        let alone = || vec![serving(1101, 1), absent(1102, None), absent(1103, None)];
        assert!(!system.verdict(0, alone()).is_conclusive);
        assert_eq!(system.alarms(5, alone()), []);
        assert!(system.verdict(6, vec![serving(1101, 1)]).is_conclusive);
        system.is_settled = true;
        assert_eq!(system.alarms(7, alone()), [Uam::SystemDegraded]);
    }

    #[test]
    fn a_silent_card_is_isolated_after_two_seconds_and_a_stopped_one_after_thirty() {
        let mut system = TestSystem::new();
        let cards = |stopped: Option<u64>| {
            vec![serving(1101, 1), absent(1102, stopped.map(Duration::from_secs))]
        };
        assert_eq!(system.alarms(0, cards(None)), []);
        assert_eq!(system.alarms(1, cards(None)), []);
        assert_eq!(system.alarms(2, cards(None)), [Uam::CardIsolated]);
        assert_eq!(system.alarms(3, vec![serving(1101, 1), serving(1102, 1)]), []);
        assert_eq!(system.alarms(4, cards(Some(0))), []);
        assert_eq!(system.alarms(33, cards(Some(29))), []);
        assert_eq!(system.alarms(34, cards(Some(30))), [Uam::CardIsolated]);
    }

    #[test]
    fn neither_this_card_nor_a_reserved_location_is_ever_isolated() {
        let mut system = TestSystem::new();
        let cards = || vec![absent(1101, None), SeenCard { member: None, ..absent(1102, None) }];
        system.verdict(0, cards());
        assert_eq!(system.alarms(60, cards()), [Uam::SystemUnavailable]);
    }

    #[test]
    fn a_restart_a_deletion_and_a_change_of_state_are_each_told_once() {
        let mut system = TestSystem::new();
        let card = location(1102);
        let steps = [
            (vec![serving(1102, 1)], vec![], vec![]),
            (vec![absent(1102, None)], vec![], vec![(card, CardState::Absent)]),
            (
                vec![serving(1102, 2)],
                vec![(Uam::CardRestarted, card)],
                vec![(card, CardState::InService)],
            ),
            (vec![serving(1102, 2)], vec![], vec![]),
            (vec![], vec![(Uam::CardDeleted, card)], vec![]),
            (vec![], vec![], vec![]),
        ];
        for (second, (cards, announcements, state_changes)) in (0..).zip(steps) {
            let verdict = system.verdict(second, cards);
            assert_eq!(verdict.announcements, announcements);
            assert_eq!(verdict.state_changes, state_changes);
        }
    }
}
