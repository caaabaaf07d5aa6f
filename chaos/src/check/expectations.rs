//! Each fault had the effects and the alarms that its scenario waited for.

use super::Violation;
use crate::history::{
    Alarm, Card, Expectation, History, Response, Sample, Sign, Time, Timed, Write, WriteOutcome,
    loc, since,
};

pub(super) fn are_met(history: &History) -> Vec<Violation> {
    let judge = |Timed { start, end, what }: &Timed<Expectation>| {
        let met = first_sign(history, what, *start).is_some_and(|at| at <= *end);
        let text = format!("card {} did not {}", loc(what.card), describe(what.sign));
        (!met).then(|| Violation::new(*end, text))
    };
    history.expectations.iter().filter_map(judge).collect()
}

/// When the card first showed the sign, in a request that began at `from` or later.
pub(crate) fn first_sign(history: &History, expected: &Expectation, from: Time) -> Option<Time> {
    let card: Card = expected.card;
    let query = |fits: fn(&Response) -> bool| {
        let mut own = since(&history.queries, from).filter(|query| query.what.card == Some(card));
        own.find(|query| fits(&query.what.response)).map(|query| query.end)
    };
    let write = |fits: &dyn Fn(&Write) -> bool| {
        let mut own = since(&history.writes, from).filter(|write| write.what.card == card);
        own.find(|write| fits(&write.what)).map(|write| write.end)
    };
    let sample = |fits: &dyn Fn(&Sample) -> bool| {
        let mut own = since(&history.samples, from).filter(|sample| sample.what.card == card);
        own.find(|sample| fits(&sample.what)).map(|sample| sample.end)
    };
    let own = |uam| Alarm { uam, card: Some(card) };
    match expected.sign {
        Sign::Answers => query(|response| matches!(response, Response::Answer(_))),
        Sign::SaysServFail => query(|response| *response == Response::ServFail),
        Sign::Acknowledges => write(&Write::is_done),
        Sign::Reads => {
            since(&history.reads, from).find(|read| read.what.card == card).map(|read| read.end)
        }
        Sign::Refuses(code) => {
            write(&|write| write.outcome == WriteOutcome::Unknown(Some(code.into())))
        }
        Sign::Misses(other) => sample(&|sample| sample.unheard.contains(&other)),
        Sign::SystemAlarm(uam, in_service) => {
            sample(&|sample| (sample.system_alarm, sample.in_service.len()) == (uam, in_service))
        }
        Sign::Raises(uam) => {
            sample(&|sample| sample.active.contains(&own(uam)) || sample.logged.contains(&own(uam)))
        }
        Sign::Shows(uam) => sample(&|sample| sample.active.contains(&own(uam))),
    }
}

fn describe(sign: Sign) -> String {
    match sign {
        Sign::Answers => "answer".to_owned(),
        Sign::SaysServFail => "say SERVFAIL".to_owned(),
        Sign::Acknowledges => "acknowledge a write".to_owned(),
        Sign::Reads => "serve a read".to_owned(),
        Sign::Refuses(code) => format!("refuse a write with the code {code}"),
        Sign::Misses(other) => format!("show card {other} as OOS-MT", other = loc(other)),
        Sign::SystemAlarm(uam, count) => format!("have UAM {uam} with {count} cards in service"),
        Sign::Raises(uam) | Sign::Shows(uam) => format!("raise UAM {uam}"),
    }
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;

    /// Card 1 is expected to show `sign` in what `during` adds to the story.
    fn expecting(
        sign: Sign,
        during: impl FnOnce(&mut HistoryBuilder) -> &mut HistoryBuilder,
    ) -> HistoryBuilder {
        let mut story = HistoryBuilder::new();
        story.port(&[5], 1).answer(1, 5, Some(1));
        let start = story.now;
        let end = during(&mut story).now;
        story.history.expectations.push(Timed { start, end, what: Expectation { card: 1, sign } });
        story
    }

    #[test]
    fn a_missing_alarm_fails() {
        let alarm = |card| {
            move |sample: &mut Sample| sample.logged.push(Alarm { uam: 261, card: Some(card) })
        };
        expecting(Sign::Raises(261), |story| story.sample(1, alarm(1))).passes(are_met);
        expecting(Sign::Raises(261), |story| story.sample(1, alarm(2)).sample(2, alarm(2)))
            .fails(are_met, "card 1101 did not raise UAM 261");
    }

    #[test]
    fn the_right_system_alarm_for_another_count_fails() {
        expecting(Sign::SystemAlarm(121, 3), |story| story.sample(1, |_| {})).passes(are_met);
        expecting(Sign::SystemAlarm(121, 2), |story| story.sample(1, |_| {})).fails(are_met, "121");
    }

    #[test]
    fn a_sign_before_or_after_the_wait_does_not_count() {
        expecting(Sign::Acknowledges, |story| story.port(&[5], 2)).passes(are_met);
        expecting(Sign::Acknowledges, |story| story).port(&[5], 2).fails(are_met, "acknowledge");
        expecting(Sign::Reads, |story| story.read(5, Some(1))).passes(are_met);
        expecting(Sign::Reads, |story| story).read(5, Some(1)).fails(are_met, "serve a read");
        expecting(Sign::Answers, |story| story.answer(2, 5, None)).fails(are_met, "answer");
    }
}
