//! Checks the content of DNS answers: promises 3 and 4 of docs/chaos.md.

use std::collections::HashMap;

use super::versions::{AnswerLevels, Version, VersionIndex};
use super::{Violation, describe_route};
use crate::history::{Card, History, Number, Query, Response, Route, Time, Timed, loc};

/// Each answer is well formed, and has a route that some write had given the number by then.
/// [`super::durability`] checks in the audit that the write was also committed.
pub(super) fn are_committed(history: &History) -> Vec<Violation> {
    let versions = VersionIndex::of(history);
    let judge = |query: &Timed<Query>| {
        let Query { card, number, response } = &query.what;
        let wrong_answer = match response {
            Response::Wrong(reply) => reply.clone(),
            Response::Answer(route) if versions.trace(query).is_none() => {
                format!("{}, which nobody had written", describe_route(*route))
            }
            _ => return None,
        };
        let server =
            card.map_or_else(|| "the balancer".to_owned(), |card| format!("card {}", loc(card)));
        Some(Violation::new(query.end, format!("{server} answered {number} with {wrong_answer}")))
    };
    history.queries.iter().filter_map(judge).collect()
}

/// Once a card has shown a level, by an answer or an acknowledgement, it gives no route that had
/// been replaced by then, for any number.
pub(super) fn never_go_back(history: &History) -> Vec<Violation> {
    let mut reached = HashMap::<Card, u64>::new();
    let mut violations = routes_do_not_return(history);
    for (at, card, step) in steps(history, &VersionIndex::of(history)) {
        let reached = reached.entry(card).or_default();
        match step {
            Step::Shown(level, _) => *reached = level.max(*reached),
            Step::QuerySent(number, levels) => {
                if let Some(newer) = levels.replaced_by.filter(|newer| newer.latest <= *reached) {
                    let text = format!(
                        "card {} had shown level {reached}, and then answered {number} as it \
                         was before level {}",
                        loc(card),
                        newer.latest
                    );
                    violations.push(Violation::new(at, text));
                }
            }
        }
    }
    violations
}

/// A route that was written only once must not come back after a card has shown another. This needs
/// no levels, so it also covers writes of unknown outcome.
fn routes_do_not_return(history: &History) -> Vec<Violation> {
    let versions = VersionIndex::of(history);
    // The routes that each card has shown for each number and not yet replaced, each with the time
    // at which it was first seen.
    let mut shown = HashMap::<(Card, Number), Vec<(Route, Time)>>::new();
    let mut replaced_at = HashMap::<(Card, Number, Route), Time>::new();
    let mut violations = Vec::new();
    for query in &history.queries {
        let (Some(card), Some(route)) = (query.card, query.answer()) else { continue };
        let number = query.number;
        if replaced_at.get(&(card, number, route)).is_some_and(|&at| at < query.start)
            && versions.trace(query).is_some_and(|levels| levels.is_unique)
        {
            let text =
                format!("card {} went back to {} for {number}", loc(card), describe_route(route));
            violations.push(Violation::new(query.start, text));
        }
        let shown = shown.entry((card, number)).or_default();
        for (old, _) in shown.extract_if(.., |&mut (old, at)| old != route && at < query.start) {
            replaced_at.entry((card, number, old)).or_insert(query.end);
        }
        if shown.iter().all(|&(old, _)| old != route) {
            shown.push((route, query.end));
        }
    }
    violations
}

/// Once a card has shown one number of a write, it gives none of the others an older route.
/// This also holds for a write whose level is not known, such as an import that was cut short.
pub(super) fn are_atomic(history: &History) -> Vec<Violation> {
    let mut shown = HashMap::<(Card, Number), u64>::new();
    let mut violations = Vec::new();
    for (at, card, step) in steps(history, &VersionIndex::of(history)) {
        match step {
            Step::Shown(_, Some(version)) if version.write.numbers.len() > 1 => {
                for &number in &version.write.numbers {
                    let level = shown.entry((card, number)).or_default();
                    *level = version.earliest.max(*level);
                }
            }
            Step::QuerySent(number, levels)
                if shown.get(&(card, number)).is_some_and(|&level| levels.written_by < level) =>
            {
                let text =
                    format!("card {} had shown part of a write, but not {number}", loc(card));
                violations.push(Violation::new(at, text));
            }
            _ => {}
        }
    }
    violations
}

/// The start or the end of a request to a card.
enum Step<'a> {
    /// A query was sent. Its answer turned out to have these levels.
    QuerySent(Number, AnswerLevels<'a>),
    /// A reply arrived. It proves that the card has this level, and names the write if that is
    /// known.
    Shown(u64, Option<Version<'a>>),
}

/// All steps in time order. An answer need only be as new as what was shown before its query was
/// sent.
fn steps<'a>(history: &History, versions: &VersionIndex<'a>) -> Vec<(Time, Card, Step<'a>)> {
    let mut steps = Vec::new();
    for query in &history.queries {
        if let (Some(card), Some(levels)) = (query.card, versions.trace(query)) {
            steps.push((query.end, card, Step::Shown(levels.reached, levels.source)));
            steps.push((query.start, card, Step::QuerySent(query.number, levels)));
        }
    }
    for &version in versions.all.iter().filter(|version| version.write.is_done()) {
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
        let mut run = HistoryBuilder::new();
        run.answer(1, 5, None).port(&[5], 1).answer(2, 5, Some(1)).passes(are_committed);
        run.answer(2, 5, Some(2)).port(&[5], 2).fails(are_committed, "nobody had written");
    }

    #[test]
    fn a_malformed_reply_fails() {
        let reply = Response::Wrong("NXDOMAIN".into());
        HistoryBuilder::new().query(None, reply).fails(are_committed, "the balancer answered");
    }

    #[test]
    fn a_card_may_lag_but_not_go_back() {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).port(&[5], 2).answer(2, 5, None).answer(2, 5, Some(2));
        run.answer(3, 5, Some(1)).passes(never_go_back);
        run.answer(2, 5, Some(1)).fails(never_go_back, "card 1102 had shown level 2");
    }

    #[test]
    fn going_back_is_seen_despite_a_write_of_unknown_outcome() {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).write(&[5], Some(9), WriteOutcome::Unknown(None));
        run.answer(2, 5, Some(1)).answer(2, 5, Some(9)).passes(never_go_back);
        run.answer(2, 5, Some(1)).fails(never_go_back, "went back to rn 1");

        let mut run = HistoryBuilder::new();
        run.write(&[5], Some(9), WriteOutcome::Unknown(None)).answer(2, 5, Some(9));
        run.port(&[5], 2).answer(2, 5, Some(2)).passes(never_go_back);
        run.answer(2, 5, Some(9)).fails(never_go_back, "went back to rn 9");
    }

    #[test]
    fn going_back_is_seen_across_numbers() {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).port(&[6], 2).answer(2, 6, Some(2)).passes(never_go_back);
        run.answer(2, 5, None).fails(never_go_back, "before level 1");
    }

    #[test]
    fn the_card_that_acknowledges_must_answer_with_the_change() {
        HistoryBuilder::new().port(&[5], 1).answer(1, 5, None).fails(never_go_back, "card 1101");
    }

    #[test]
    fn queries_in_flight_together_may_end_in_any_order() {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).answer(2, 5, Some(1)).answer(2, 5, None);
        run.history.queries[1].start = run.history.queries[0].start;
        run.passes(never_go_back);
    }

    #[test]
    fn a_deletion_explains_a_missing_route() {
        let mut run = HistoryBuilder::new();
        run.port(&[5], 1).write(&[5], None, WriteOutcome::Unknown(None));
        run.answer(1, 5, None).passes(never_go_back);
    }

    #[test]
    fn half_a_transaction_fails() {
        let mut run = HistoryBuilder::new();
        run.port(&[5, 6], 1).port(&[5, 6], 2).answer(2, 6, Some(1)).answer(2, 5, Some(2));
        run.passes(are_atomic).answer(2, 6, Some(1)).fails(are_atomic, "but not 6");
    }

    #[test]
    fn half_of_an_import_that_was_cut_short_fails() {
        let mut run = HistoryBuilder::new();
        run.write(&[5, 6], Some(8), WriteOutcome::Done(None)).port(&[1], 2).port(&[1], 3);
        run.write(&[5, 6], Some(9), WriteOutcome::Unknown(None)).answer(2, 6, Some(8));
        run.answer(2, 5, Some(9)).passes(are_atomic);
        run.answer(2, 6, Some(8)).fails(are_atomic, "but not 6");
    }
}
