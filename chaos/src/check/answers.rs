//! What DNS answers may say: promises 3 and 4.

use std::collections::HashMap;

use super::versions::{Dating, Version, Versions};
use super::{Violation, show};
use crate::history::{Card, History, Number, Query, Response, Route, Time, Timed, loc};

/// Each answer is well formed, and has a route that some write had given the number by then.
/// That the write was also committed, [`super::durability`] finds in the audit.
pub(super) fn are_committed(history: &History) -> Vec<Violation> {
    let versions = Versions::of(history);
    let judge = |query: &Timed<Query>| {
        let Query { card, number, response } = &query.what;
        let said = match response {
            Response::Wrong(reply) => reply.clone(),
            Response::Answer(route) if versions.date(query).is_none() => {
                format!("{}, which nobody had written", show(*route))
            }
            _ => return None,
        };
        let who = card.map_or_else(
            || "the balancer".to_owned(),
            |card| format!("card {card}", card = loc(card)),
        );
        Some(Violation::new(query.end, format!("{who} answered {number} with {said}")))
    };
    history.queries.iter().filter_map(judge).collect()
}

/// Once a card has shown a level, by an answer or an acknowledgement, it gives no route that had
/// been replaced by then, for any number.
pub(super) fn never_go_back(history: &History) -> Vec<Violation> {
    let mut reached = HashMap::<Card, u64>::new();
    let mut violations = routes_do_not_return(history);
    for (at, card, step) in steps(history, &Versions::of(history)) {
        let reached = reached.entry(card).or_default();
        match step {
            Step::Shown(level, _) => *reached = level.max(*reached),
            Step::Asked(number, dating) => {
                if let Some(newer) = dating.replaced_by.filter(|newer| newer.latest <= *reached) {
                    let text = format!(
                        "card {card} had shown level {reached}, and then answered {number} as it \
                         was before level {}",
                        newer.latest,
                        card = loc(card)
                    );
                    violations.push(Violation::new(at, text));
                }
            }
        }
    }
    violations
}

/// A route that was written once is not given again after another. This needs no levels, so it
/// also holds round a write of unknown outcome.
fn routes_do_not_return(history: &History) -> Vec<Violation> {
    let versions = Versions::of(history);
    let mut shown = HashMap::<(Card, Number), Vec<(Route, Time)>>::new();
    let mut left = HashMap::<(Card, Number, Route), Time>::new();
    let mut violations = Vec::new();
    for query in &history.queries {
        let (Some(card), Some(route)) = (query.what.card, query.what.answer()) else { continue };
        let number = query.what.number;
        if left.get(&(card, number, route)).is_some_and(|&at| at < query.start)
            && versions.date(query).is_some_and(|dating| dating.is_unique)
        {
            let text =
                format!("card {card} went back to {} for {number}", show(route), card = loc(card));
            violations.push(Violation::new(query.start, text));
        }
        let shown = shown.entry((card, number)).or_default();
        for (old, _) in shown.extract_if(.., |&mut (old, at)| old != route && at < query.start) {
            left.entry((card, number, old)).or_insert(query.end);
        }
        if shown.iter().all(|&(old, _)| old != route) {
            shown.push((route, query.end));
        }
    }
    violations
}

/// Once a card has shown one number of a write, it gives none of the others an older route.
/// This also holds for a write whose level is not known, such as an import that was cut short.
pub(super) fn are_whole(history: &History) -> Vec<Violation> {
    let mut shown = HashMap::<(Card, Number), u64>::new();
    let mut violations = Vec::new();
    for (at, card, step) in steps(history, &Versions::of(history)) {
        match step {
            Step::Shown(_, Some(version)) if version.write.what.numbers.len() > 1 => {
                for &number in &version.write.what.numbers {
                    let level = shown.entry((card, number)).or_default();
                    *level = version.earliest.max(*level);
                }
            }
            Step::Asked(number, dating)
                if shown.get(&(card, number)).is_some_and(|&level| dating.written_by < level) =>
            {
                let text = format!(
                    "card {card} had shown part of a write, but not {number}",
                    card = loc(card)
                );
                violations.push(Violation::new(at, text));
            }
            _ => {}
        }
    }
    violations
}

enum Step<'a> {
    /// A query left, which got this answer.
    Asked(Number, Dating<'a>),
    /// A reply came, which proves that the card has this level, and perhaps which write.
    Shown(u64, Option<Version<'a>>),
}

/// In the order of time. A query is held only to what was shown before it left.
fn steps<'a>(history: &History, versions: &Versions<'a>) -> Vec<(Time, Card, Step<'a>)> {
    let mut steps = Vec::new();
    for query in &history.queries {
        if let (Some(card), Some(dating)) = (query.what.card, versions.date(query)) {
            steps.push((query.end, card, Step::Shown(dating.reached, dating.source)));
            steps.push((query.start, card, Step::Asked(query.what.number, dating)));
        }
    }
    for &version in versions.all.iter().filter(|version| version.write.what.is_done()) {
        let Timed { end, what, .. } = version.write;
        steps.push((*end, what.card, Step::Shown(version.earliest, Some(version))));
    }
    steps.sort_by_key(|(at, _, step)| (*at, matches!(step, Step::Shown(..))));
    steps
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::WriteOutcome;

    #[test]
    fn a_route_that_was_not_yet_written_fails() {
        let mut story = HistoryBuilder::new();
        story.answer(1, 5, None).port(&[5], 1).answer(2, 5, Some(1)).passes(are_committed);
        story.answer(2, 5, Some(2)).port(&[5], 2).fails(are_committed, "nobody had written");
    }

    #[test]
    fn a_malformed_reply_fails() {
        let reply = Response::Wrong("NXDOMAIN".into());
        HistoryBuilder::new().query(None, reply).fails(are_committed, "the balancer answered");
    }

    #[test]
    fn a_card_may_lag_but_not_go_back() {
        let mut story = HistoryBuilder::new();
        story.port(&[5], 1).port(&[5], 2).answer(2, 5, None).answer(2, 5, Some(2));
        story.answer(3, 5, Some(1)).passes(never_go_back);
        story.answer(2, 5, Some(1)).fails(never_go_back, "card 1102 had shown level 2");
    }

    #[test]
    fn going_back_is_seen_round_a_write_of_unknown_outcome() {
        let mut story = HistoryBuilder::new();
        story.port(&[5], 1).write(&[5], Some(9), WriteOutcome::Unknown(None));
        story.answer(2, 5, Some(1)).answer(2, 5, Some(9)).passes(never_go_back);
        story.answer(2, 5, Some(1)).fails(never_go_back, "went back to rn 1");

        let mut story = HistoryBuilder::new();
        story.write(&[5], Some(9), WriteOutcome::Unknown(None)).answer(2, 5, Some(9));
        story.port(&[5], 2).answer(2, 5, Some(2)).passes(never_go_back);
        story.answer(2, 5, Some(9)).fails(never_go_back, "went back to rn 9");
    }

    #[test]
    fn going_back_is_seen_across_numbers() {
        let mut story = HistoryBuilder::new();
        story.port(&[5], 1).port(&[6], 2).answer(2, 6, Some(2)).passes(never_go_back);
        story.answer(2, 5, None).fails(never_go_back, "before level 1");
    }

    #[test]
    fn the_card_that_acknowledges_must_answer_with_the_change() {
        HistoryBuilder::new().port(&[5], 1).answer(1, 5, None).fails(never_go_back, "card 1101");
    }

    #[test]
    fn queries_in_flight_together_may_end_in_any_order() {
        let mut story = HistoryBuilder::new();
        story.port(&[5], 1).answer(2, 5, Some(1)).answer(2, 5, None);
        story.history.queries[1].start = story.history.queries[0].start;
        story.passes(never_go_back);
    }

    #[test]
    fn a_deletion_explains_a_missing_route() {
        let mut story = HistoryBuilder::new();
        story.port(&[5], 1).write(&[5], None, WriteOutcome::Unknown(None));
        story.answer(1, 5, None).passes(never_go_back);
    }

    #[test]
    fn half_a_transaction_fails() {
        let mut story = HistoryBuilder::new();
        story.port(&[5, 6], 1).port(&[5, 6], 2).answer(2, 6, Some(1)).answer(2, 5, Some(2));
        story.passes(are_whole).answer(2, 6, Some(1)).fails(are_whole, "but not 6");
    }

    #[test]
    fn half_of_an_import_that_was_cut_short_fails() {
        let mut story = HistoryBuilder::new();
        story.write(&[5, 6], Some(8), WriteOutcome::Done(None)).port(&[1], 2).port(&[1], 3);
        story.write(&[5, 6], Some(9), WriteOutcome::Unknown(None)).answer(2, 6, Some(8));
        story.answer(2, 5, Some(9)).passes(are_whole);
        story.answer(2, 6, Some(8)).fails(are_whole, "but not 6");
    }
}
