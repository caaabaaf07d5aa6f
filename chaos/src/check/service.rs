//! Checks that queries get replies: promises 1, 5 and 6 of docs/chaos.md, and the balancer's
//! failover.

use std::ops::Range;

use super::Violation;
use crate::history::{Action, Card, History, Query, Response, Time, Timed, loc, seconds, since};

/// A card that has begun to answer must go on until the scenario stops it, whatever happens to the
/// others. One that cannot answer must say SERVFAIL, once it has opened its port.
pub(super) fn cards_reply(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    for card in 1..=history.cards {
        let serving = serving(history, card);
        let listening = listening(history, card);
        for query in history.queries_to(Some(card)) {
            let fault = match query.response {
                Response::Silence if covers(&listening, query) => "left a query without a reply",
                Response::Closed if covers(&listening, query) => "had closed its port",
                Response::ServFail if covers(&serving, query) => "had data, and said SERVFAIL",
                _ => continue,
            };
            violations.push(Violation::new(query.start, format!("card {} {fault}", loc(card))));
        }
    }
    violations
}

/// The balancer always replies, and must give an answer if any one card was in service throughout
/// the query.
pub(super) fn balancer_loses_nothing(history: &History) -> Vec<Violation> {
    let serving: Vec<_> = (1..=history.cards).map(|card| serving(history, card)).collect();
    let judge = |query: &Timed<Query>| {
        let text = match query.response {
            Response::Silence | Response::Closed => "the balancer gave no reply".to_owned(),
            Response::ServFail => {
                let card = 1 + serving.iter().position(|spans| covers(spans, query))?;
                format!("the balancer said SERVFAIL while card {} was in service", loc(card))
            }
            Response::Answer(_) | Response::Wrong(_) => return None,
        };
        Some(Violation::new(query.start, text))
    };
    history.queries_to(None).filter_map(judge).collect()
}

/// A flooded card answers no more than its rate and a second's burst, and does not collapse.
pub(super) fn floods_are_limited(history: &History) -> Vec<Violation> {
    /// The least share of its rate that it must answer. It is low because the balancer's queries
    /// use some, and a busy machine sends the flood unevenly.
    const MIN_SHARE: f64 = 0.25;
    let mut violations = Vec::new();
    for (index, (from, action)) in history.actions.iter().enumerate() {
        let &Action::Flood(card, limit) = action else { continue };
        let flood_end =
            history.actions[index..].iter().find(|(_, action)| *action == Action::EndFlood(card));
        let Some((until, _)) = flood_end else { continue };
        let answers = since(&history.queries, *from)
            .filter(|query| query.end < *until && query.card == Some(card))
            .filter(|query| query.answer().is_some())
            .count();
        let length = seconds(until - from);
        let seconds_at_limit = answers as f64 / limit as f64;
        if !(length * MIN_SHARE..=length + 1.0).contains(&seconds_at_limit) {
            let text = format!(
                "card {} gave {answers} answers in {length:.1} s, at a limit of {limit}",
                loc(card)
            );
            violations.push(Violation::new(*from, text));
        }
    }
    violations
}

/// The longest that a card in service took to answer.
pub(crate) fn longest_direct_delay(history: &History) -> Time {
    let of_card = |card| {
        let serving = serving(history, card);
        let own = history.queries_to(Some(card));
        own.filter(|query| covers(&serving, query)).map(|query| query.end - query.start).max()
    };
    (1..=history.cards).filter_map(of_card).max().unwrap_or(0)
}

fn covers(spans: &[Range<Time>], query: &Timed<Query>) -> bool {
    spans.iter().any(|span| span.start <= query.start && query.end < span.end)
}

/// The periods in which the card must answer: from each first answer to the next fault that may
/// stop it.
fn serving(history: &History, card: Card) -> Vec<Range<Time>> {
    let answers = |response: &Response| matches!(response, Response::Answer(_));
    spans(history, card, answers, |action| action.victim() == Some(card))
}

/// The periods in which the card must reply, if only with SERVFAIL.
fn listening(history: &History, card: Card) -> Vec<Range<Time>> {
    let replies =
        |response: &Response| matches!(response, Response::Answer(_) | Response::ServFail);
    spans(history, card, replies, |action| {
        action.victim() == Some(card) && *action != Action::Inhibit(card)
    })
}

/// Each span runs from the first response that `begins` accepts, after the card was started or its
/// fault undone, to the next flood of the card or action that `ends` accepts.
fn spans(
    history: &History,
    card: Card,
    begins: impl Fn(&Response) -> bool,
    ends: impl Fn(&Action) -> bool,
) -> Vec<Range<Time>> {
    let mut spans = Vec::new();
    let mut fault_free_since = None;
    for (at, action) in history.actions.iter().chain([&(Time::MAX, Action::End)]) {
        if matches!(action, Action::Start(k) | Action::Thaw(k) | Action::Allow(k) | Action::EndFlood(k) if *k == card)
        {
            fault_free_since.get_or_insert(*at);
        } else if (ends(action)
            || *action == Action::End
            || matches!(action, Action::Flood(k, _) if *k == card))
            && let Some(from) = fault_free_since.take()
        {
            let mut queries = since(&history.queries, from).take_while(|query| query.end < *at);
            let first = queries.find(|query| query.card == Some(card) && begins(&query.response));
            spans.extend(first.map(|first| first.end..*at));
        }
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::Action::{EndFlood, Flood, Freeze, Inhibit, Kill, Start, Thaw};
    use crate::history::SECOND;

    #[test]
    fn a_card_that_stops_answering_by_itself_fails() {
        for (response, words) in [
            (Response::Silence, "without a reply"),
            (Response::Closed, "closed its port"),
            (Response::ServFail, "said SERVFAIL"),
        ] {
            let mut run = HistoryBuilder::new();
            run.answer(1, 5, None).act(Kill(1)).query(Some(1), response.clone());
            run.act(Start(1)).query(Some(1), response.clone()).answer(1, 5, None);
            run.passes(cards_reply).act(Kill(2)).act(Kill(3));
            run.query(Some(1), response).fails(cards_reply, words);
        }
    }

    #[test]
    fn an_inhibited_card_may_refuse_but_not_be_silent() {
        let mut run = HistoryBuilder::new();
        run.answer(1, 5, None).act(Inhibit(1)).query(Some(1), Response::ServFail);
        run.passes(cards_reply).query(Some(1), Response::Silence).fails(cards_reply, "card 1101");
    }

    #[test]
    fn the_balancer_may_fail_a_query_only_when_no_card_is_left() {
        let mut run = HistoryBuilder::new();
        run.answer(1, 5, None).answer(2, 5, None).act(Freeze(1)).act(Flood(2, 10));
        run.query(None, Response::ServFail).passes(balancer_loses_nothing);
        run.act(Thaw(1)).answer(1, 5, None).query(None, Response::ServFail);
        run.fails(balancer_loses_nothing, "while card 1101 was in service");
    }

    #[test]
    fn a_silent_balancer_fails() {
        HistoryBuilder::new()
            .query(None, Response::Silence)
            .fails(balancer_loses_nothing, "no reply");
    }

    #[test]
    fn a_flood_that_is_not_limited_or_that_stops_the_answers_fails() {
        let flood = |answers| {
            let mut run = HistoryBuilder::new();
            run.act(Flood(1, 10));
            for _ in 0..answers {
                run.answer(1, 5, None);
            }
            run.wait(4 * SECOND).act(EndFlood(1));
            run
        };
        flood(45).passes(floods_are_limited);
        flood(80).fails(floods_are_limited, "gave 80 answers");
        flood(5).fails(floods_are_limited, "gave 5 answers");
    }
}
