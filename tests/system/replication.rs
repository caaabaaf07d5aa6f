//! Changes reach every card, and survive the cards' restarts.

use serde_json::json;

use crate::support::{CommandResult, Rig, until};

#[test]
fn a_number_ported_through_any_card_is_answered_by_it_at_once_and_by_the_others_soon() {
    let rig = Rig::of(3);
    for card in 1..=3 {
        rig.port(card, "+1 202 555 0101", &format!("0{card}"));
        assert_eq!(rig.route(card, "12025550101"), format!("tel:+12025550101;npdi;rn=+0{card}"));
        assert_eq!(
            rig.run(card % 3 + 1, &["numbers", "get", "12025550101"]).ok(),
            format!("12025550101 rn 0{card}\n")
        );
        (1..=3).for_each(|other| rig.wait_for_route(other, "12025550101", &format!("0{card}")));
    }
    assert_eq!(rig.route(2, "12025550102"), "tel:+12025550102;npdi");
}

#[test]
fn after_all_are_killed_one_answers_alone_and_two_take_writes() {
    let mut rig = Rig::of(3);
    rig.cmd(2, "chg-stpopts:defcc=1\nchg-enumopts:rncontext=yes");
    rig.port(3, "12025550101", "1234");
    (1..=3).for_each(|card| rig.kill(card));

    rig.start(3).unwrap();
    until("the lone card listens", || rig.route(3, "12025550101") != "closed");
    assert_eq!(rig.route(3, "12025550101"), "tel:+12025550101;npdi;rn=1234;rn-context=+1");
    rig.wait_for_events(3, &[423, 261]);
    until("the system alarm is 122", || rig.status(3)["system_alarm"] == 122);
    assert_eq!(rig.status(3)["leader"], json!(null));
    assert_eq!(rig.card_status(3, 3)["state"], json!("IS-NR"));
    rig.try_port(3, "12025550102", "1").fails(3, "no majority");
    assert!(rig.run(3, &["explain", "12025550101"]).ok().contains("rn 1234"));
    assert!(rig.cmd(3, "rtrv-stpopts").contains("DEFCC = 1"));

    rig.restart(1);
    let either = format!("{},{}", rig.admin(2), rig.admin(1));
    CommandResult::of(
        rig.command(1).env("ENUMD_ADMIN", either).args(["cmd", "chg-enumopts:rncontext=no"]),
    )
    .ok();
    rig.wait_for_route(3, "12025550101", "1234");
    rig.wait_for_events(3, &[261, 250]);
}

#[test]
fn the_number_routes_set_get_and_delete_numbers_and_blocks() {
    let rig = Rig::of(1);
    let call = |method, path: &str, body: &str| {
        let reply = rig.api(1).request(method, &format!("/api/v1/{path}"), body).unwrap();
        (reply.status, reply.json())
    };
    assert_eq!(call("PUT", "numbers/+12025550101", r#"{"sp": "9090"}"#).1["level"], 2);
    assert_eq!(
        call("GET", "numbers/12025550101", ""),
        (200, json!({"number": "12025550101", "sp": "9090", "level": 2}))
    );
    assert_eq!(call("PUT", "numbers/12025550100..12025550199", r#"{"rn": "0A"}"#).0, 200);
    assert_eq!(call("DELETE", "numbers/12025550101", "").1["level"], 4);
    assert_eq!(rig.route(1, "12025550101"), "tel:+12025550101;npdi;rn=+0a");
    rig.run(1, &["numbers", "delete", "12025550101"])
        .fails(1, "it is in the block 12025550100..12025550199");
    rig.run(1, &["numbers", "delete", "12025550101..12025550101"]).ok();
    rig.run(1, &["numbers", "get", "12025550101"]).fails(1, "no row for 12025550101");
    for (path, body) in [
        ("12025550101", r#"{"rn": "1", "sp": "2"}"#),
        ("12025550101", r#"{"lrn": "1"}"#),
        ("12025550101", r#"{"rn": "xyz"}"#),
        ("0770", "{}"),
    ] {
        assert_eq!(call("PUT", &format!("numbers/{path}"), body).0, 400, "{path} {body}");
    }
    assert_eq!(rig.card_status(1, 1)["level"], 5);
}

#[test]
fn a_batch_is_one_transaction_and_a_retry_under_its_key_takes_effect_once() {
    let rig = Rig::of(2);
    let batch = |second: &str| {
        json!({"changes": [{"number": "12025550101", "rn": "1"}, {"start": "12025550150", "end": second, "rn": "2"}]}).to_string()
    };
    let post = |card, body: &str| {
        rig.api(card)
            .with_header("Idempotency-Key", "order-7")
            .request("POST", "/api/v1/ports", body)
            .unwrap()
    };
    let refused = post(1, &batch("1202555"));
    assert!(refused.status == 400 && refused.body.contains("changes[1]"), "{}", refused.body);
    assert_eq!(rig.route(1, "12025550101"), "tel:+12025550101;npdi");

    let first = post(1, &batch("12025550159")).json();
    assert_eq!(first["added"], 2);
    rig.port(1, "12025550101", "3");
    assert_eq!(post(2, &batch("12025550159")).json(), first);
    rig.wait_for_route(2, "12025550101", "3");
}

#[test]
fn a_leader_that_is_told_to_stop_hands_over_first() {
    let mut rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    assert!(rig.terminate(leader).unwrap().success());
    // This must already hold when the process exits, which is too soon for a timeout to have caused it.
    let other = leader % 3 + 1;
    assert_eq!(rig.card_status(other, leader)["state"], "OOS-MT");
    assert!(rig.running().iter().any(|card| rig.card_status(*card, *card)["role"] == "leader"));
    rig.port(other, "12025550101", "1");
}
