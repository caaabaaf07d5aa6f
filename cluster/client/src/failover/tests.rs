use std::collections::HashSet;

use super::simulation::{HEALTHY, Mode, NAME, Simulation, reply};
use super::*;
use crate::counters::Health;

const SERVFAIL: Mode = Mode::Replies(2, 1);

#[test]
fn load_is_spread_evenly_and_sent_once() {
    assert_eq!(Simulation::warm().load_per_card(1000, 3), [1000; 3]);
}

#[test]
fn queries_that_come_together_go_to_one_card_and_the_load_stays_even() {
    let mut system = Simulation::warm();
    // Batches that merely took turns would give one card all the large ones.
    for count in [64, 1, 1].into_iter().cycle().take(900) {
        system.ask_together(count);
        let cards: HashSet<_> = system.out.sent.iter().map(|(card, ..)| card).collect();
        assert_eq!((cards.len(), system.out.sent.len()), (1, count));
        system.run(1, 0);
    }
    let sent: Vec<_> = system.counters().cards.iter().map(|card| card.sent).collect();
    assert!(sent.iter().all(|sent| sent.abs_diff(6700) <= 64), "{sent:?}");
}

#[test]
fn a_batch_that_goes_to_a_failed_card_loses_no_query() {
    for (fault, longest) in [(Mode::Frozen, 21), (Mode::Closed, 1), (SERVFAIL, 3)] {
        for failed in [1, 2] {
            let mut system = Simulation::warm();
            system.modes[..failed].fill(fault);
            for _ in 0..200 {
                system.ask_together(64);
                system.run(1, 0);
            }
            let slowest = system.slowest_answer();
            assert!(slowest <= longest, "{failed} x {fault:?}: {slowest} ms");
        }
    }
}

#[test]
fn one_or_two_failed_cards_lose_no_query_at_any_rate() {
    for (fault, longest) in [(Mode::Frozen, 21), (Mode::Closed, 1), (SERVFAIL, 3)] {
        for (failed, per_milli) in [(1, 1), (2, 1), (1, 20), (2, 20)] {
            let mut system = Simulation::warm();
            system.modes[..failed].fill(fault);
            system.run(1200, per_milli);
            assert_eq!(system.load_per_card(10, per_milli)[..failed], [0, 0][..failed]);
            let slowest = system.slowest_answer();
            assert!(slowest <= longest, "{failed} x {fault:?} at {per_milli}: {slowest} ms");
        }
    }
}

#[test]
fn a_spent_budget_does_not_hold_up_failover() {
    let mut system = Simulation::warm();
    system.modes = vec![Mode::Frozen, Mode::Frozen, HEALTHY];
    for _ in 0..100 {
        while system.failover.budget.try_spend(system.now()) {}
        system.run(1, 20);
    }
    assert!(system.slowest_answer() <= 21);
}

#[test]
fn the_last_card_may_pause_while_the_others_are_frozen() {
    let mut system = Simulation::warm();
    system.modes = vec![Mode::Frozen, Mode::Frozen, Mode::Replies(0, 300)];
    system.run(300, 20);
    system.modes[2] = HEALTHY;
    system.run(1000, 20);
    assert!(system.slowest_answer() < 1000);
}

#[test]
fn a_card_that_drops_most_queries_loses_none_and_gets_few() {
    let mut system = Simulation::warm();
    system.modes = vec![Mode::Loses(0.7), Mode::Loses(0.7), HEALTHY];
    let load_per_card = system.load_per_card(1000, 20);
    assert!(load_per_card[0] + load_per_card[1] < load_per_card[2] / 4, "{load_per_card:?}");
    assert!(system.slowest_answer() < 500);
}

#[test]
fn retries_add_little_to_an_overload() {
    let mut system = Simulation::warm();
    system.modes.fill(Mode::Loses(0.6));
    let sent: u64 = system.load_per_card(2000, 20).iter().sum();
    assert!(sent < 40_000 * 5 / 4, "{sent}");
    assert!(system.counters().hedges_withheld > 0);
}

#[test]
fn a_lone_card_is_asked_again_for_a_lost_query() {
    let mut system = Simulation::new(&[Mode::Frozen]);
    system.run(1, 1);
    system.modes[0] = HEALTHY;
    assert!(system.slowest_answer() <= 210);
}

#[test]
fn the_delay_before_a_second_card_follows_the_round_trip() {
    let mut system = Simulation::new(&[Mode::Replies(0, 60); 2]);
    assert_eq!(system.load_per_card(1000, 2), [1000; 2]);
    system.modes[0] = Mode::Frozen;
    system.run(100, 2);
    assert_eq!(system.slowest_answer(), 90 + 60);
}

#[test]
fn refusals_fail_over_at_once_and_other_codes_are_answers() {
    for code in 0..16 {
        let mut system = Simulation::new(&[Mode::Replies(code, 1), HEALTHY]);
        system.ask(NAME);
        system.run(5, 0);
        let fails_over = [2, 5, 11, 12, 13, 14, 15].contains(&code);
        assert_eq!(system.results[0], Some(if fails_over { (Ok(0), 2) } else { (Ok(code), 1) }));
    }
}

#[test]
fn a_name_that_every_card_refuses_takes_no_card_down() {
    let mut system = Simulation::warm();
    system.modes.fill(Mode::ServesOneName);
    for _ in 0..3000 {
        system.ask(b"\x03org\0");
        system.run(1, 0);
        assert_eq!(system.health(), [Health::Up; 3]);
    }
    assert_eq!(system.results[1000], Some((Err(ResolveError::Rejected(5)), 3)));
}

#[test]
fn cards_that_refuse_only_the_first_probes_still_get_queries() {
    let mut system = Simulation::new(&[Mode::ServesOneName; 2]);
    system.failover.probe_all();
    system.run(10, 0);
    assert_eq!(system.health(), [Health::Refusing; 2]);
    system.ask(NAME);
    assert_eq!(system.slowest_answer(), 1);
    assert_eq!(system.health(), [Health::Up; 2]);
}

#[test]
fn with_no_card_left_a_query_fails_promptly_until_one_returns() {
    for (fault, health, error, millis) in [
        (Mode::Frozen, Health::Silent, ResolveError::Unreachable, 0),
        (Mode::Closed, Health::Unreachable, ResolveError::Unreachable, 0),
        (SERVFAIL, Health::Refusing, ResolveError::Unavailable(2), 3),
    ] {
        let mut system = Simulation::warm();
        system.modes.fill(fault);
        system.run(1100, 1);
        assert_eq!(system.health(), [health; 3]);
        system.ask(NAME);
        system.run(300, 0);
        assert_eq!(system.results.last(), Some(&Some((Err(error), millis))));
        assert!(system.results.iter().all(Option::is_some));
        system.modes[1] = HEALTHY;
        system.run(110, 0);
        assert_eq!(system.health()[1], Health::Up);
    }
}

#[test]
fn an_idle_resolver_notices_a_frozen_card() {
    let mut system = Simulation::warm();
    system.modes[2] = Mode::Frozen;
    system.run(2200, 0);
    assert_eq!(system.health(), [Health::Up, Health::Up, Health::Silent]);
}

#[test]
fn a_card_that_returns_is_eased_back_in() {
    let mut system = Simulation::warm();
    system.modes[0] = Mode::Closed;
    system.run(100, 3);
    system.modes[0] = HEALTHY;
    let shares: Vec<_> = (0..6).map(|_| system.load_per_card(500, 3)[0]).collect();
    assert!(shares[0] > 0 && shares[0] < 150 && shares[..5].is_sorted(), "{shares:?}");
    assert!(shares[5].abs_diff(500) <= 1, "{shares:?}");
}

#[test]
fn a_reply_must_match_the_card_the_id_and_the_question() {
    let mut system = Simulation::new(&[Mode::Frozen; 2]);
    system.ask(NAME);
    let (card, _, query) = system.out.sent.pop().unwrap();
    let right = reply(&query, 0);
    let altered = |at: usize| {
        let mut wrong = right.clone();
        wrong[at] ^= 0x80;
        wrong
    };
    system.deliver(1 - card, Transport::Udp, &right);
    // A wrong id, no response flag, records that are not there, another name, and a cut message.
    for wrong in [altered(0), altered(2), altered(7), altered(13), right[..20].to_vec()] {
        system.deliver(card, Transport::Udp, &wrong);
    }
    assert_eq!((system.counters().ignored_replies, system.counters().pending), (6, 1));
    system.deliver(card, Transport::Udp, &right);
    system.deliver(card, Transport::Udp, &right);
    assert_eq!((system.counters().ignored_replies, system.counters().answered), (7, 1));
}

#[test]
fn a_truncated_reply_is_asked_again_by_tcp_and_then_of_another_card() {
    let mut system = Simulation::new(&[Mode::Frozen; 2]);
    system.ask(NAME);
    let (card, _, query) = system.out.sent.pop().unwrap();
    let mut truncated = reply(&query, 0);
    // Sets the TC flag.
    truncated[2] |= 0x02;
    system.deliver(card, Transport::Udp, &truncated);
    system.failover.on_tcp_closed(system.now(), card, query.id(), &mut system.out);
    let sent: Vec<_> = system.out.sent.iter().map(|sent| (sent.0, sent.1)).collect();
    assert_eq!(sent, [(card, Transport::Tcp), (1 - card, Transport::Tcp)]);
    system.deliver(1 - card, Transport::Tcp, &reply(&query, 0));
    assert_eq!(system.slowest_answer(), 0);
}

#[test]
fn pending_queries_are_bounded_and_have_distinct_scattered_ids() {
    let mut system = Simulation::new(&[Mode::Frozen]);
    (0..MAX_PENDING + 5).for_each(|_| system.ask(NAME));
    let ids: Vec<_> = system.out.sent.iter().map(|sent| sent.2.id()).collect();
    assert_eq!(ids.iter().collect::<HashSet<_>>().len(), MAX_PENDING);
    assert!(ids.windows(2).filter(|pair| pair[0].abs_diff(pair[1]) == 1).count() < 20);
    system.run(2001, 0);
    assert_eq!(system.results[MAX_PENDING], Some((Err(ResolveError::Overloaded), 0)));
    let Counters { shed, failed, pending, .. } = system.counters();
    assert_eq!((shed, failed, pending), (5, MAX_PENDING as u64, 0));
}

#[test]
fn deleting_the_suffix_of_the_probes_takes_no_card_down() {
    let mut system = Simulation::new(&[HEALTHY; 3]);
    system.run(2000, 0);
    system.modes.fill(Mode::ServesOneName);
    for _ in 0..3000 {
        system.run(1, 0);
        assert!(!system.counters().no_card_is_left());
    }
    assert!(system.counters().cards.iter().all(|card| card.health == Health::Up));
}
