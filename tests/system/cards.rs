//! Card states, voters and the system's alarms.

use std::net::UdpSocket;

use serde_json::Value;

use crate::support::{CommandResult, Rig, WAIT_TIMEOUT, dns, until};

/// How many cards in `status` have this value in `field`.
fn count_cards(status: &Value, field: &str, value: impl Into<Value>) -> usize {
    let value = value.into();
    status["cards"].as_array().into_iter().flatten().filter(|card| card[field] == value).count()
}

#[test]
fn sixteen_cards_go_down_through_every_system_alarm_and_come_back() {
    let mut rig = Rig::of(16);
    let wait_until_all_see = |rig: &Rig, serving, uam: u16| {
        for card in rig.running() {
            until(&format!("card {card} sees {serving} in service, and UAM {uam}"), || {
                let status = rig.status(card);
                count_cards(&status, "state", "IS-NR") == serving && status["system_alarm"] == uam
            });
        }
    };
    assert_eq!(count_cards(&rig.status(16), "voter", true), 5);
    let mut seventeenth = rig.enumd("serve --data extra --dns none");
    seventeenth.args(["--admin", &rig.admin(17).to_string(), "--peer", &rig.peer(17).to_string()]);
    seventeenth.args(["--join", &rig.peer(9).to_string()]);
    CommandResult::of(&mut seventeenth).fails(1, "the system has its 16 cards");
    rig.port(16, "12025550101", "12");
    rig.settle().unwrap();

    for (dead, serving, uam) in [(1..=8, 8, 121), (9..=9, 7, 122), (10..=15, 1, 122)] {
        dead.for_each(|card| rig.kill(card));
        wait_until_all_see(&rig, serving, uam);
    }
    assert_eq!(rig.route(16, "12025550101"), "tel:+12025550101;npdi;rn=+12");
    rig.kill(16);
    let all_admin_ports =
        rig.cards().map(|card| rig.admin(card).to_string()).collect::<Vec<_>>().join(",");
    let unreachable =
        CommandResult::of(rig.command(1).env("ENUMD_ADMIN", all_admin_ports).arg("status"));
    assert!(unreachable.status == 3 && unreachable.out.starts_with("UAM 120"), "{unreachable:?}");

    for (back, serving, uam) in [(10..=16, 7, 122), (9..=9, 8, 121), (1..=8, 16, 121)] {
        back.for_each(|card| rig.start(card).unwrap());
        wait_until_all_see(&rig, serving, uam);
    }
    rig.settle().unwrap();
    let for_all_cards = |command: &str| {
        (1101..=1116).map(|card| format!("{command}:loc={card}\n")).collect::<String>()
    };
    rig.cmd(1, &for_all_cards("inh-card:force=yes"));
    wait_until_all_see(&rig, 0, 120);
    rig.cmd(rig.leader().unwrap(), &for_all_cards("dlt-card"));
    until("all but one have exited", || rig.running().len() == 1);
    wait_until_all_see(&rig, 0, 123);
    assert!(
        rig.cards().all(|card| rig.process(card).exited().is_none_or(|status| status.success()))
    );
    rig.wait_for_events(rig.running()[0], &[120, 400, 123]);
}

#[test]
fn a_voter_that_stays_dead_is_replaced_by_a_learner() {
    let mut rig = Rig::of(6);
    let learner = rig.cards().find(|card| rig.card_status(1, *card)["voter"] == false).unwrap();
    let voter = learner % 6 + 1;
    rig.kill(voter);
    until("the learner votes in its place", || {
        rig.card_status(learner, learner)["voter"] == true
            && rig.card_status(learner, voter)["voter"] == false
    });
    assert_eq!(count_cards(&rig.status(learner), "voter", true), 5);
}

#[test]
fn a_card_that_was_frozen_does_not_blame_the_others() {
    let mut rig = Rig::of(3);
    until("it has judged the system", || rig.status(3)["system_alarm"] == 121);
    let before = rig.event_numbers(3).len();
    rig.freeze(3);
    rig.wait_for_alarm(1, 13);
    rig.thaw(3);
    rig.wait_for_events(1, &[13, 14]);
    assert_eq!(rig.status(3)["system_alarm"], 121);
    let since = rig.event_numbers(3).split_off(before);
    assert!(!since.contains(&122), "{since:?}");
}

#[test]
fn an_inhibited_card_says_servfail_and_a_deleted_leader_exits() {
    let mut rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    let other = leader % 3 + 1;
    let loc = format!(":loc={}", 1100 + leader);
    rig.run(other, &["cmd", &format!("dlt-card{loc}")]).fails(1, "the card is in service");
    rig.cmd(leader, &format!("inh-card{loc}"));
    assert_eq!(rig.route(leader, "1"), "SERVFAIL");
    assert_eq!(rig.api(leader).get("/readyz").unwrap().status, 503);
    assert_eq!(rig.card_status(other, leader)["state"], "OOS-MT-DSBLD");
    rig.cmd(leader, &format!("alw-card{loc}"));
    assert_eq!(rig.route(leader, "1"), "tel:+1;npdi");

    rig.cmd(other, &format!("inh-card{loc}\ndlt-card{loc}"));
    until("its process exits", || {
        rig.process(leader).exited().is_some_and(|status| status.success())
    });
    rig.wait_for_events(other, &[400]);
    rig.port(other, "12025550101", "1");
    rig.start(leader).unwrap();
    until("it refuses to start again", || {
        rig.process(leader).exited().is_some_and(|status| status.code() == Some(1))
    });
    assert_eq!(rig.status(other)["cards"].as_array().unwrap().len(), 2);
}

#[test]
fn connections_open_close_and_fail_while_the_card_runs() {
    let rig = Rig::of(1);
    let second = (rig.ip(1), 5400).into();
    let port_holder = UdpSocket::bind(second).unwrap();
    rig.cmd(1, &format!("ent-ip-conn:cname=c2:loc=1101:lhost={}:lport=5400:open=yes", rig.ip(1)));
    assert!(
        rig.cmd(1, "rept-stat-alm")
            .contains("84 major 1101 Connection is unavailable (c2: cannot listen")
    );
    drop(port_holder);
    until("it opens by itself", || dns::route(second, "1") == "tel:+1;npdi");

    rig.cmd(1, "chg-ip-conn:cname=c2:open=no");
    let mut seen = vec![dns::route(second, "1")];
    until("it is closed", || {
        seen.push(dns::route(second, "1"));
        seen.last().is_some_and(|reply| reply == "closed")
    });
    assert!(seen.iter().all(|reply| !reply.starts_with("tel:")), "{seen:?}");
    rig.wait_for_events(1, &[84, 85, 1463, 84, 1464]);
    assert_eq!(rig.route(1, "1"), "tel:+1;npdi");
    assert_eq!(rig.card_status(1, 1)["state"], "IS-NR");
    rig.cmd(1, "dlt-ip-conn:cname=c2\ndlt-ip-conn:cname=c1101n1");
    assert_eq!(rig.card_status(1, 1)["state"], "IS-ANR");
    assert_eq!(rig.status(1)["system_alarm"], 120);
}

#[test]
fn heat_and_a_full_database_raise_and_clear_their_alarms() {
    let sensor = tempfile::NamedTempFile::new().unwrap();
    let rig = Rig::with(1, &["--capacity", "10", "--sensor-file", sensor.path().to_str().unwrap()]);
    rig.cmd(1, "chg-thm-alm:thermallvl1=60:thermallvl2=70");
    let mut expected = Vec::new();
    for (reading, uam, answer) in [
        ("65000", 78, "tel:+1;npdi"),
        ("75000", 77, "SERVFAIL"),
        ("65", 78, "tel:+1;npdi"),
        ("40", 79, "tel:+1;npdi"),
    ] {
        std::fs::write(&sensor, reading).unwrap();
        expected.push(uam);
        rig.wait_for_events(1, &expected);
        assert_eq!(rig.route(1, "1"), answer);
    }
    for (rows, uam) in [(8, 446), (9, 442), (1, 447)] {
        let ports = String::from_iter((0..rows).map(|nth| format!("1202555010{nth},1\n")));
        rig.import("rows.csv", format!("number,rn\n{ports}"), &["--replace", "--force"]).ok();
        expected.push(uam);
        rig.wait_for_events(1, &expected);
    }
}

#[test]
fn a_system_alarm_that_any_route_shows_is_in_the_history_and_the_log() {
    let mut rig = Rig::of(3);
    rig.cards().for_each(|card| rig.kill(card));
    rig.start(1).unwrap();
    let shown = || {
        let metrics = rig.api(1).get("/metrics").ok()?.body;
        metrics.split("\nenumd_system_alarm ").nth(1)?.lines().next()?.parse::<u64>().ok()
    };
    let by_metrics = enumd_chaos::wait_for("the gauge", WAIT_TIMEOUT, shown).unwrap();
    assert!(rig.event_numbers(1).contains(&by_metrics), "{by_metrics}");

    rig.start(1).unwrap();
    let shown = || rig.status(1)["system_alarm"].as_u64();
    assert_eq!(enumd_chaos::wait_for("the status", WAIT_TIMEOUT, shown).unwrap(), 122);
    assert!(rig.event_numbers(1).contains(&122));
    until("it is logged", || rig.process(1).log().matches("UAM 122").count() == 2);
}
