//! Changes at a set time: promise 8.
//!
//! Each is the first write to its number. Once it has been seen, the client ports the number on, so a second
//! firing would show as the scheduled route coming back.

use std::collections::HashMap;

use super::{Violation, show};
use crate::history::{Act, History, Number, Route, Time, WriteOutcome, loc, seconds};

struct Appointment {
    route: Route,
    due: Time,
    is_acknowledged: bool,
    /// The card that acknowledged the next port of the number, and when.
    ported_on: Option<(usize, Time)>,
}

pub(super) fn is_kept(history: &History) -> Vec<Violation> {
    let mut appointments = HashMap::<Number, Appointment>::new();
    for write in &history.writes {
        let (number, route) = (write.what.numbers[0], write.what.route);
        if let WriteOutcome::Scheduled { due, is_acknowledged } = write.what.outcome {
            appointments
                .insert(number, Appointment { route, due, is_acknowledged, ported_on: None });
        } else if let Some(appointment) =
            appointments.get_mut(&number).filter(|_| write.what.is_done())
        {
            appointment.ported_on = Some((write.what.card, write.end));
        }
    }
    let audit =
        history.acts.iter().find(|(_, act)| *act == Act::Audit).map_or(Time::MAX, |(at, _)| *at);
    let mut violations = Vec::new();
    for query in &history.queries {
        let number = query.what.number;
        let (Some(card), Some(answer), Some(appointment)) =
            (query.what.card, query.what.answer(), appointments.get(&number))
        else {
            continue;
        };
        let Appointment { route, due, is_acknowledged, ported_on } = *appointment;
        let in_audit = query.start >= audit;
        let has_next_port =
            ported_on.is_some_and(|(by, at)| in_audit || by == card && at < query.start);
        let fault = match answer {
            None if in_audit && is_acknowledged => "has lost".to_owned(),
            _ if answer != route => continue,
            _ if query.end < due => format!("was {:.3} s early with", seconds(due - query.end)),
            _ if has_next_port => "has made twice".to_owned(),
            _ => continue,
        };
        let text = format!(
            "card {card} {fault} the scheduled change of {number} to {}",
            show(route),
            card = loc(card)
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
        let mut story = HistoryBuilder::new();
        let due = story.now + SECOND;
        story.write(&[5], Some(9), WriteOutcome::Scheduled { due, is_acknowledged });
        story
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
        scheduled(false).wait(SECOND).act(Act::Audit).answer(3, 5, None).passes(is_kept);
        scheduled(true).wait(SECOND).answer(3, 5, None).passes(is_kept);
        scheduled(true)
            .wait(SECOND)
            .act(Act::Audit)
            .answer(3, 5, None)
            .fails(is_kept, "card 1103 has lost");
    }

    #[test]
    fn a_route_that_comes_back_after_the_next_port_fails() {
        let ported_on = || {
            let mut story = scheduled(true);
            story.wait(SECOND).answer(1, 5, Some(9)).port(&[5], 10);
            story
        };
        ported_on().answer(2, 5, Some(9)).act(Act::Audit).answer(2, 5, Some(10)).passes(is_kept);
        ported_on().answer(1, 5, Some(9)).fails(is_kept, "card 1101 has made twice");
        ported_on()
            .act(Act::Audit)
            .answer(2, 5, Some(9))
            .fails(is_kept, "card 1102 has made twice");
    }
}
