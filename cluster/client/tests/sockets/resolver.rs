use std::collections::HashSet;

use enumd_client::{ResolveError, Resolver, StartError};
use hickory_proto::op::{Message, ResponseCode};

use crate::mock::{MockCard, Mode, naptr, query};

pub(crate) const NUMBER: &str = "+12025550101";

pub(crate) fn card(mode: Mode) -> MockCard {
    MockCard::start(&[naptr(NUMBER, "10|10|u|E2U+sip|!^.*$!sip:a@example.com!")], mode)
}

async fn ask(resolver: &Resolver) -> Result<Message, ResolveError> {
    Ok(Message::from_vec(&resolver.exchange(&query(7, NUMBER)).await?).unwrap())
}

#[tokio::test]
async fn the_first_query_is_answered_however_two_of_three_cards_fail() {
    for fault in [
        Mode::Killed,
        Mode::Frozen,
        Mode::Forging,
        Mode::Code(ResponseCode::ServFail),
        Mode::Code(ResponseCode::Refused),
        Mode::Code(ResponseCode::Unknown(13)),
    ] {
        let cards = [fault, fault, Mode::Healthy].map(card);
        let resolver = Resolver::start(&cards.each_ref().map(|card| card.address)).unwrap();
        let reply = ask(&resolver).await.unwrap();
        assert_eq!((reply.metadata.id, reply.answers.len()), (7, 1), "{fault:?}");
        assert_eq!(resolver.counters().cards[2].answered, 1, "{fault:?}");
    }
}

#[tokio::test]
async fn the_error_says_how_the_last_card_failed() {
    for (fault, error) in [
        (Mode::Killed, ResolveError::Unreachable),
        (Mode::Frozen, ResolveError::Unreachable),
        (Mode::Forging, ResolveError::Unreachable),
        (Mode::Code(ResponseCode::ServFail), ResolveError::Unavailable(2)),
        (Mode::Code(ResponseCode::Refused), ResolveError::Rejected(5)),
    ] {
        let card = card(fault);
        assert_eq!(ask(&Resolver::start(&[card.address]).unwrap()).await, Err(error), "{fault:?}");
    }
}

#[tokio::test]
async fn a_truncated_reply_is_fetched_by_tcp() {
    let card = card(Mode::Truncating);
    let resolver = Resolver::start(&[card.address]).unwrap();
    let reply = ask(&resolver).await.unwrap();
    assert_eq!((reply.metadata.truncation, reply.answers.len()), (false, 1));
    assert_eq!(resolver.counters().tcp_retries, 1);
}

#[tokio::test]
async fn a_card_sees_a_few_long_lived_source_ports() {
    let card = card(Mode::Healthy);
    let resolver = Resolver::start(&[card.address]).unwrap();
    for _ in 0..50 {
        ask(&resolver).await.unwrap();
    }
    let sources: HashSet<_> = card.asked().into_iter().map(|(source, _)| source).collect();
    assert_eq!(sources.len(), 8);
}

#[tokio::test]
async fn bad_input_is_an_error() {
    assert!(matches!(Resolver::start(&[]), Err(StartError::CardCount(0))));
    let card = card(Mode::Healthy);
    let resolver = Resolver::start(&[card.address, card.address]).unwrap();
    assert_eq!(resolver.counters().cards.len(), 1);
    assert_eq!(resolver.exchange(b"hello").await, Err(ResolveError::NotAQuery));
}
