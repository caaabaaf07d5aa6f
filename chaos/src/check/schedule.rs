//! Checks scheduled changes: promise 8 of docs/chaos.md.
//!
//! Each is the first write to its number. Once the client has seen it, it ports the number again,
//! so a change that was applied twice would show as the scheduled route coming back.

use std::collections::HashMap;

use super::{Violation, describe_route};
use crate::history::{Action, Card, History, Number, Route, Time, WriteOutcome, loc, seconds};

struct ScheduledChange {
    route: Route,
    due: Time,
    is_acknowledged: bool,
    /// The card that acknowledged the next port of the number, and when.
    next_port: Option<(Card, Time)>,
}

pub(super) fn is_kept(history: &History) -> Vec<Violation> {
    let mut changes = HashMap::<Number, ScheduledChange>::new();
    for write in &history.writes {
        let number = write.numbers[0];
        let route = write.route;
        if let WriteOutcome::Scheduled { due, is_acknowledged } = write.outcome {
            changes
                .insert(number, ScheduledChange { route, due, is_acknowledged, next_port: None });
        } else if let Some(change) = changes.get_mut(&number).filter(|_| write.is_done()) {
            change.next_port = Some((write.card, write.end));
        }
    }
    let audit = history.first_time_of(&Action::Audit).unwrap_or(Time::MAX);
    let mut violations = Vec::new();
    for query in &history.queries {
        let number = query.number;
        let Some(card) = query.card else { continue };
        let Some(answer) = query.answer() else { continue };
        let Some(change) = changes.get(&number) else { continue };
        let ScheduledChange { route, due, is_acknowledged, next_port } = *change;
        let in_audit = query.start >= audit;
        let has_next_port =
            next_port.is_some_and(|(by, at)| in_audit || by == card && at < query.start);
        let fault = match answer {
            None if in_audit && is_acknowledged => "has lost".to_owned(),
            _ if answer != route => continue,
            _ if query.end < due => format!("was {:.3} s early with", seconds(due - query.end)),
            _ if has_next_port => "has made twice".to_owned(),
            _ => continue,
        };
        let text = format!(
            "card {} {fault} the scheduled change of {number} to {}",
            loc(card),
            describe_route(route)
        );
        violations.push(Violation::new(query.end, text));
    }
    violations
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::SECOND;

    fn scheduled(is_acknowledged: bool) -> HistoryBuilder {
        let mut run = HistoryBuilder::new();
        let due = run.now + SECOND;
        run.write(&[5], Some(9), WriteOutcome::Scheduled { due, is_acknowledged });
        run
    }

    #[test]
    fn an_answer_before_the_time_fails() {
        scheduled(true).answer(2, 5, None).wait(SECOND).answer(2, 5, Some(9)).passes(is_kept);
        scheduled(false)
            .wait(SECOND / 2)
            .answer(2, 5, Some(9))
            .fails(is_kept, "card 1102 was 0.500 s early");
    }

    #[test]
    fn one_that_was_acknowledged_and_never_made_fails() {
        scheduled(false).wait(SECOND).act(Action::Audit).answer(3, 5, None).passes(is_kept);
        scheduled(true).wait(SECOND).answer(3, 5, None).passes(is_kept);
        scheduled(true)
            .wait(SECOND)
            .act(Action::Audit)
            .answer(3, 5, None)
            .fails(is_kept, "card 1103 has lost");
    }

    #[test]
    fn a_route_that_comes_back_after_the_next_port_fails() {
        let next_port = || {
            let mut run = scheduled(true);
            run.wait(SECOND).answer(1, 5, Some(9)).port(&[5], 10);
            run
        };
        next_port().answer(2, 5, Some(9)).act(Action::Audit).answer(2, 5, Some(10)).passes(is_kept);
        next_port().answer(1, 5, Some(9)).fails(is_kept, "card 1101 has made twice");
        next_port()
            .act(Action::Audit)
            .answer(2, 5, Some(9))
            .fails(is_kept, "card 1102 has made twice");
    }
}
