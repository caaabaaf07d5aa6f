//! Checks that each fault had the effects and the alarms that its scenario waited for.

use super::Violation;
use crate::history::{
    Alarm, Behaviour, Expectation, History, Response, StatusSample, Time, Timed, Write,
    WriteOutcome, loc, since,
};

pub(super) fn are_met(history: &History) -> Vec<Violation> {
    let judge = |Timed { start, end, what }: &Timed<Expectation>| {
        let met = first_seen(history, what, *start).is_some_and(|at| at <= *end);
        let text = format!("card {} did not {}", loc(what.card), describe(what.behaviour));
        (!met).then(|| Violation::new(*end, text))
    };
    history.expectations.iter().filter_map(judge).collect()
}

/// When the card first showed the expected behaviour, in a request that began at `from` or later.
pub(crate) fn first_seen(history: &History, expected: &Expectation, from: Time) -> Option<Time> {
    let card = expected.card;
    let query = |predicate: fn(&Response) -> bool| {
        let mut own = since(&history.queries, from).filter(|query| query.card == Some(card));
        own.find(|query| predicate(&query.response)).map(|query| query.end)
    };
    let write = |predicate: &dyn Fn(&Write) -> bool| {
        let mut own = since(&history.writes, from).filter(|write| write.card == card);
        own.find(|write| predicate(&write.what)).map(|write| write.end)
    };
    let sample = |predicate: &dyn Fn(&StatusSample) -> bool| {
        let mut own = since(&history.samples, from).filter(|sample| sample.card == card);
        own.find(|sample| predicate(&sample.what)).map(|sample| sample.end)
    };
    let own_alarm = |uam| Alarm { uam, card: Some(card) };
    match expected.behaviour {
        Behaviour::Answers => query(|response| matches!(response, Response::Answer(_))),
        Behaviour::SaysServFail => query(|response| *response == Response::ServFail),
        Behaviour::Acknowledges => write(&Write::is_done),
        Behaviour::Reads => {
            since(&history.reads, from).find(|read| read.card == card).map(|read| read.end)
        }
        Behaviour::Refuses(code) => {
            write(&|write| write.outcome == WriteOutcome::Unknown(Some(code.into())))
        }
        Behaviour::Misses(other) => sample(&|sample| sample.unreachable.contains(&other)),
        Behaviour::SystemAlarm(uam, in_service) => {
            sample(&|sample| sample.system_alarm == uam && sample.in_service.len() == in_service)
        }
        Behaviour::Raises(uam) => sample(&|sample| {
            sample.active.contains(&own_alarm(uam)) || sample.logged.contains(&own_alarm(uam))
        }),
        Behaviour::Shows(uam) => sample(&|sample| sample.active.contains(&own_alarm(uam))),
    }
}

fn describe(behaviour: Behaviour) -> String {
    match behaviour {
        Behaviour::Answers => "answer".to_owned(),
        Behaviour::SaysServFail => "say SERVFAIL".to_owned(),
        Behaviour::Acknowledges => "acknowledge a write".to_owned(),
        Behaviour::Reads => "serve a read".to_owned(),
        Behaviour::Refuses(code) => format!("refuse a write with the code {code}"),
        Behaviour::Misses(other) => format!("show card {} as OOS-MT", loc(other)),
        Behaviour::SystemAlarm(uam, count) => {
            format!("have UAM {uam} with {count} cards in service")
        }
        Behaviour::Raises(uam) | Behaviour::Shows(uam) => format!("raise UAM {uam}"),
    }
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;

    /// A history in which card 1 is expected to show `behaviour` during the steps that `during` adds.
    fn expecting(
        behaviour: Behaviour,
        during: impl FnOnce(&mut HistoryBuilder) -> &mut HistoryBuilder,
    ) -> HistoryBuilder {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).answer(1, 5, Some(1));
        let start = run.now;
        let end = during(&mut run).now;
        run.history.expectations.push(Timed {
            start,
            end,
            what: Expectation { card: 1, behaviour },
        });
        run
    }

    #[test]
    fn a_missing_alarm_fails() {
        let alarm = |card| {
            move |sample: &mut StatusSample| {
                sample.logged.push(Alarm { uam: 261, card: Some(card) })
            }
        };
        expecting(Behaviour::Raises(261), |run| run.sample(1, alarm(1))).passes(are_met);
        expecting(Behaviour::Raises(261), |run| run.sample(1, alarm(2)).sample(2, alarm(2)))
            .fails(are_met, "card 1101 did not raise UAM 261");
    }

    #[test]
    fn the_right_system_alarm_for_another_count_fails() {
        expecting(Behaviour::SystemAlarm(121, 3), |run| run.sample(1, |_| {})).passes(are_met);
        expecting(Behaviour::SystemAlarm(121, 2), |run| run.sample(1, |_| {}))
            .fails(are_met, "121");
    }

    #[test]
    fn behaviour_before_or_after_the_wait_does_not_count() {
        expecting(Behaviour::Acknowledges, |run| run.port(&[5], 2)).passes(are_met);
        expecting(Behaviour::Acknowledges, |run| run).port(&[5], 2).fails(are_met, "acknowledge");
        expecting(Behaviour::Reads, |run| run.read(5, Some(1))).passes(are_met);
        expecting(Behaviour::Reads, |run| run).read(5, Some(1)).fails(are_met, "serve a read");
        expecting(Behaviour::Answers, |run| run.answer(2, 5, None)).fails(are_met, "answer");
    }
}
