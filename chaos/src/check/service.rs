//! Queries get replies: promises 1, 5 and 6, and the balancer's failover.

use std::ops::Range;

use super::Violation;
use crate::history::{Act, Card, History, Query, Response, Time, Timed, loc, seconds, since};

/// A card that has begun to answer goes on until the scenario stops it, whatever happens to the
/// others. One that cannot answer is not silent either, once it has opened its port.
pub(super) fn cards_reply(history: &History) -> Vec<Violation> {
    let mut violations = Vec::new();
    for card in 1..=history.cards {
        let (serving, listening) = (serving(history, card), listening(history, card));
        for query in history.queries.iter().filter(|query| query.what.card == Some(card)) {
            let fault = match query.what.response {
                Response::Silence if covers(&listening, query) => "left a query without a reply",
                Response::Closed if covers(&listening, query) => "had closed its port",
                Response::ServFail if covers(&serving, query) => "had data, and said SERVFAIL",
                _ => continue,
            };
            violations.push(Violation::new(
                query.start,
                format!("card {card} {fault}", card = loc(card)),
            ));
        }
    }
    violations
}

/// The balancer always replies, and with an answer if one card was in service all the while.
pub(super) fn balancer_loses_nothing(history: &History) -> Vec<Violation> {
    let serving: Vec<_> = (1..=history.cards).map(|card| serving(history, card)).collect();
    let judge = |query: &Timed<Query>| {
        let text = match query.what.response {
            Response::Silence | Response::Closed => "the balancer gave no reply".to_owned(),
            Response::ServFail => {
                let card = 1 + serving.iter().position(|spans| covers(spans, query))?;
                format!(
                    "the balancer said SERVFAIL while card {card} was in service",
                    card = loc(card)
                )
            }
            Response::Answer(_) | Response::Wrong(_) => return None,
        };
        Some(Violation::new(query.start, text))
    };
    history.queries.iter().filter(|query| query.what.card.is_none()).filter_map(judge).collect()
}

/// A flooded card answers no more than its rate and a second's burst, and does not collapse.
pub(super) fn floods_are_limited(history: &History) -> Vec<Violation> {
    /// The balancer takes a share, and a busy machine sends the flood unevenly.
    const LEAST_SHARE: f64 = 0.25;
    let mut violations = Vec::new();
    for (place, (from, act)) in history.acts.iter().enumerate() {
        let &Act::Flood(card, limit) = act else { continue };
        let ebb = history.acts[place..].iter().find(|(_, act)| *act == Act::Ebb(card));
        let Some((until, _)) = ebb else { continue };
        let answers = since(&history.queries, *from)
            .filter(|query| query.end < *until && query.what.card == Some(card))
            .filter(|query| query.what.answer().is_some())
            .count();
        let (length, allowed) = (seconds(until - from), answers as f64 / limit as f64);
        if !(length * LEAST_SHARE..=length + 1.0).contains(&allowed) {
            let text = format!(
                "card {card} gave {answers} answers in {length:.1} s, at a limit of {limit}",
                card = loc(card)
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
        let own = history.queries.iter().filter(|query| query.what.card == Some(card));
        own.filter(|query| covers(&serving, query)).map(|query| query.end - query.start).max()
    };
    (1..=history.cards).filter_map(of_card).max().unwrap_or(0)
}

fn covers(spans: &[Range<Time>], query: &Timed<Query>) -> bool {
    spans.iter().any(|span| span.start <= query.start && query.end < span.end)
}

/// From each first answer to the next fault that may end the answers.
fn serving(history: &History, card: Card) -> Vec<Range<Time>> {
    let answers = |response: &Response| matches!(response, Response::Answer(_));
    spans(history, card, answers, |act| act.victim() == Some(card))
}

/// From each first reply to the next fault that may end the replies.
fn listening(history: &History, card: Card) -> Vec<Range<Time>> {
    let replies =
        |response: &Response| matches!(response, Response::Answer(_) | Response::ServFail);
    spans(history, card, replies, |act| act.victim() == Some(card) && *act != Act::Inhibit(card))
}

fn spans(
    history: &History,
    card: Card,
    begins: impl Fn(&Response) -> bool,
    ends: impl Fn(&Act) -> bool,
) -> Vec<Range<Time>> {
    let mut spans = Vec::new();
    let mut unhindered_since = None;
    for (at, act) in history.acts.iter().chain([&(Time::MAX, Act::End)]) {
        if [Act::Start, Act::Thaw, Act::Allow, Act::Ebb].iter().any(|kind| kind(card) == *act) {
            unhindered_since.get_or_insert(*at);
        } else if (ends(act) || *act == Act::End || matches!(act, Act::Flood(k, _) if *k == card))
            && let Some(from) = unhindered_since.take()
        {
            let mut queries = since(&history.queries, from).take_while(|query| query.end < *at);
            let first =
                queries.find(|query| query.what.card == Some(card) && begins(&query.what.response));
            spans.extend(first.map(|first| first.end..*at));
        }
    }
    spans
}

#[cfg(test)]
mod tests {
    use super::super::builder::HistoryBuilder;
    use super::*;
    use crate::history::SECOND;

    #[test]
    fn a_card_that_stops_answering_by_itself_fails() {
        for (response, words) in [
            (Response::Silence, "without a reply"),
            (Response::Closed, "closed its port"),
            (Response::ServFail, "said SERVFAIL"),
        ] {
            let mut story = HistoryBuilder::new();
            story.answer(1, 5, None).act(Act::Kill(1)).query(Some(1), response.clone());
            story.act(Act::Start(1)).query(Some(1), response.clone()).answer(1, 5, None);
            story.passes(cards_reply).act(Act::Kill(2)).act(Act::Kill(3));
            story.query(Some(1), response).fails(cards_reply, words);
        }
    }

    #[test]
    fn an_inhibited_card_may_refuse_but_not_be_silent() {
        let mut story = HistoryBuilder::new();
        story.answer(1, 5, None).act(Act::Inhibit(1)).query(Some(1), Response::ServFail);
        story.passes(cards_reply).query(Some(1), Response::Silence).fails(cards_reply, "card 1101");
    }

    #[test]
    fn the_balancer_may_fail_a_query_only_when_no_card_is_left() {
        let mut story = HistoryBuilder::new();
        story.answer(1, 5, None).answer(2, 5, None).act(Act::Freeze(1)).act(Act::Flood(2, 10));
        story.query(None, Response::ServFail).passes(balancer_loses_nothing);
        story.act(Act::Thaw(1)).answer(1, 5, None).query(None, Response::ServFail);
        story.fails(balancer_loses_nothing, "while card 1101 was in service");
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
            let mut story = HistoryBuilder::new();
            story.act(Act::Flood(1, 10));
            (0..answers).for_each(|_| _ = story.answer(1, 5, None));
            story.wait(4 * SECOND).act(Act::Ebb(1));
            story
        };
        flood(45).passes(floods_are_limited);
        flood(80).fails(floods_are_limited, "gave 80 answers");
        flood(5).fails(floods_are_limited, "gave 5 answers");
    }
}
