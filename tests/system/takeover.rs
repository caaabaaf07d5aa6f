//! A majority is lost and the rest take over; a history forks, and nothing is lost in silence.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Rig, in_ms, until};

const NUMBER: &str = "442079460007";

fn has_alarm(rig: &Rig, card: usize, uam: u64) -> bool {
    rig.status(card)["alarms"].as_array().unwrap().iter().any(|alarm| alarm["uam"] == uam)
}

/// Kills the `lost` cards, and waits until `survivor` would take over.
fn lose(rig: &mut Rig, lost: &[usize], survivor: usize) {
    lost.iter().for_each(|card| rig.kill(*card));
    until("a takeover is possible", || rig.run(survivor, &["takeover", "--dry-run"]).status == 0);
}

/// The path that `card` names in its UAM 9026.
fn saved_feed(rig: &Rig, card: usize) -> String {
    let is_own = |word: &&str| word.ends_with(".csv") && word.contains(&format!("card-{card}/"));
    let find = || {
        let status = rig.status(card);
        let mut alarms = status["alarms"].as_array()?.iter().filter(|alarm| alarm["uam"] == 9026);
        alarms.find_map(|alarm| alarm["text"].as_str()?.split(' ').find(is_own).map(String::from))
    };
    until("UAM 9026", || find().is_some());
    find().unwrap()
}

fn wait_for_majority(rig: &Rig, card: usize) {
    until("it takes changes", || rig.try_port(card, "442079460999", "9").status == 0);
}

#[test]
fn a_takeover_says_what_it_gives_up_and_needs_consent_an_admin_and_a_lost_majority() {
    let mut rig = Rig::of(3);
    let admin = rig.add_user("night", "admin");
    let porter = rig.add_user("crm", "port");
    rig.kill(1);
    rig.run(3, &["takeover", "--yes"]).fails(1, "a majority of the voting cards can be reached");
    wait_for_majority(&rig, 3);
    let level = rig.card_status(3, 3)["level"].as_u64().unwrap();
    lose(&mut rig, &[2], 3);

    let plan = rig.run(3, &["takeover", "--dry-run"]).ok();
    assert!(plan.contains("kept:     1103\n") && plan.contains("given up: 1101, 1102\n"), "{plan}");
    assert!(plan.contains(&format!("from level {} on may be lost", level + 1)), "{plan}");
    rig.run(3, &["takeover"]).says(1, "add --yes");
    let post = |body| rig.api(3).request("POST", "/api/v1/takeover", body).unwrap();
    assert_eq!(post(r#"{"kept": ["1102", "1103"]}"#).json()["code"], "takeover_refused");
    assert_eq!(post("{}").status, 400);
    let as_user = |token: &str| {
        let mut command = rig.command(3);
        command.args(["takeover", "--yes", "--json"]).env("ENUMD_TOKEN", token);
        crate::support::CommandResult::of(&mut command)
    };
    as_user(&porter).fails(1, "has the role port");
    assert_eq!(rig.status(3)["leader"], Value::Null);

    let done: Value = serde_json::from_str(&as_user(&admin).ok()).unwrap();
    assert_eq!((&done["source"], &done["level"]), (&"1103".into(), &level.into()));
    rig.port(3, NUMBER, "7");
    rig.wait_for_alarm(3, 13);
    let journal = rig.cmd(3, "rtrv-seculog");
    assert!(journal.contains("takeover from card 1103, giving up 1101, 1102"), "{journal}");
    assert!(journal.contains("night@"), "{journal}");

    // Neither had a change of its own, so they come back with no alarm.
    rig.restart(3);
    [1, 2].into_iter().for_each(|card| rig.start(card).unwrap());
    rig.cards().for_each(|card| rig.wait_for_route(card, NUMBER, "7"));
    rig.settle().unwrap();
    assert!(!has_alarm(&rig, 1, 9026));
}

#[test]
fn each_layers_lost_changes_are_saved_in_a_file_of_its_own() {
    let mut rig = Rig::of(3);
    rig.cmd(1, "ent-enum-layer:layer=crm:rank=1\nent-enum-layer:layer=idle:rank=2");
    rig.settle().unwrap();
    rig.kill(3);
    wait_for_majority(&rig, 1);
    rig.line(&format!("numbers set {NUMBER} --rn 2 --layer crm")).ok();
    rig.kill(1);
    rig.kill(2);
    rig.start(3).unwrap();
    lose(&mut rig, &[], 3);
    rig.run(3, &["takeover", "--yes"]).ok();

    rig.start(1).unwrap();
    let feed = saved_feed(&rig, 1);
    assert!(rig.wait_for_alarm(1, 9026).contains("rows of layer crm: 1"));
    assert!(!fs::read_to_string(&feed).unwrap().contains(NUMBER));
    assert!(!fs::exists(feed.replace(".csv", ".layer-idle.csv")).unwrap());
    let notes = fs::read_to_string(feed.replace(".csv", ".txt")).unwrap();
    assert!(notes.contains("numbers import --layer crm lost-"), "{notes}");
    let of_crm = feed.replace(".csv", ".layer-crm.csv");
    rig.run(3, &["numbers", "import", "--layer", "crm", &of_crm]).ok();
    rig.wait_for_route(1, NUMBER, "2");
}

#[test]
fn what_only_the_given_up_cards_had_is_saved_and_can_be_imported_without_undoing_later_changes() {
    let mut rig = Rig::of(3);
    let before = "number,start,end,prefix,rn\n442079460001,,,,1\n442079460002,,,,1\n,442079461000,442079461999,,1\n";
    rig.import("before.csv", before, &[]).ok();
    rig.wait_for_route(3, "442079460002", "1");
    rig.kill(3);
    wait_for_majority(&rig, 1);
    let tomorrow = in_ms(86_400_000);
    let alone = format!(
        "number,start,end,prefix,rn,action,effective,until\n442079460001,,,,,delete,,\n\
         442079460002,,,,2,,,\n442079460003,,,,2,,,{tomorrow}\n442079460004,,,,2,,{tomorrow},\n\
         ,442079461500,442079461599,,,delete,,\n,,,4420798,2,,,\n"
    );
    rig.import("alone.csv", alone, &[]).ok();
    rig.cmd(1, "chg-enumopts:ttl=77");
    let pending = |rig: &Rig| {
        let listed = rig.line("numbers pending").ok();
        ["442079460003", "442079460004"].map(|number| listed.contains(number))
    };
    rig.kill(1);
    rig.kill(2);
    rig.start(3).unwrap();
    lose(&mut rig, &[], 3);
    rig.run(3, &["takeover", "--yes"]).says(0, "Card 1103 has taken over");
    rig.port(3, "442079460002", "3");

    [1, 2].into_iter().for_each(|card| rig.start(card).unwrap());
    let feed = saved_feed(&rig, 1);
    wait_for_majority(&rig, 1);
    rig.wait_for_route(1, "442079460001", "1");
    assert_eq!(pending(&rig), [false; 2]);
    let notes = fs::read_to_string(feed.replace(".csv", ".txt")).unwrap();
    assert!(notes.contains("chg-enumopts:ttl=77") && notes.contains("alone.csv"), "{notes}");
    let superseded = fs::read_to_string(feed.replace(".csv", ".superseded.csv")).unwrap();
    assert!(superseded.contains("\n442079460002,,,2,"), "{superseded}");
    rig.line(&format!("restore {} --data spare", feed.replace(".csv", ".backup"))).ok();

    rig.run(1, &["numbers", "import", "--strict", &feed]).ok();
    for (number, rn) in
        [("442079460002", "3"), ("442079460003", "2"), ("442079461499", "1"), ("442079812345", "2")]
    {
        rig.wait_for_route(1, number, rn);
    }
    for number in ["442079460001", "442079460004", "442079461500"] {
        assert!(!rig.route(1, number).contains("rn="), "{number}");
    }
    assert_eq!(pending(&rig), [true; 2]);

    // The alarm outlasts a restart, and only an acknowledgement ends it.
    saved_feed(&rig, 2);
    rig.restart(1);
    assert_eq!(saved_feed(&rig, 1), feed);
    wait_for_majority(&rig, 2);
    until("card 3 hears both", || (1..=2).all(|card| rig.card_status(3, card)["state"] == "IS-NR"));
    let printed = rig.cmd(3, "ack-lost-chg");
    assert!(printed.contains("Card 1101: ack") && printed.contains("Card 1102: ack"), "{printed}");
    until("the alarm ends", || rig.cards().all(|card| !has_alarm(&rig, card, 9026)));
    assert!(fs::exists(&feed).unwrap());
}

#[test]
fn cards_that_wait_to_join_are_kept_by_a_second_takeover_and_follow_its_changes() {
    let mut rig = Rig::of(4);
    lose(&mut rig, &[1, 2], 3);
    rig.run(3, &["takeover", "--yes"]).ok();
    until("both vote", || (3..=4).all(|card| rig.card_status(3, card)["voter"] == true));
    rig.kill(4);
    [1, 2].into_iter().for_each(|card| rig.start(card).unwrap());
    [1, 2].into_iter().for_each(|card| rig.logs(card, "waiting to join"));
    until("all three are kept", || {
        rig.run(3, &["takeover", "--dry-run"]).out.contains("kept:     1101, 1102, 1103\n")
    });
    rig.run(3, &["takeover", "--yes"]).says(0, "given up: 1104\n");
    rig.port(3, NUMBER, "8");
    (1..=3).for_each(|card| rig.wait_for_route(card, NUMBER, "8"));
}

#[test]
fn a_running_follower_applies_a_lost_file_again_before_the_next() {
    let mut rig = Rig::of(3);
    rig.kill(3);
    wait_for_majority(&rig, 1);
    fs::create_dir(rig.path("feed")).unwrap();
    rig.file("feed/1.csv", "number,rn\n442079460001,1\n");
    let mut follow = rig.enumd("numbers follow feed --settle 0");
    follow.env("ENUMD_ADMIN", format!("{},{}", rig.admin(1), rig.admin(3)));
    let _follower = rig.start_until(follow, "Applied 1.csv");
    rig.kill(1);
    rig.kill(2);
    rig.start(3).unwrap();
    lose(&mut rig, &[], 3);
    rig.run(3, &["takeover", "--yes"]).ok();
    rig.file("feed/2.csv", "number,rn\n442079460002,2\n");
    rig.wait_for_route(3, "442079460002", "2");
    assert!(rig.route(3, "442079460001").ends_with("rn=+1"));
}

#[test]
fn two_takeovers_of_one_system_raise_a_critical_alarm_on_both_sides() {
    let mut rig = Rig::of(2);
    lose(&mut rig, &[2], 1);
    rig.run(1, &["takeover", "--yes"]).ok();
    rig.kill(1);
    rig.start(2).unwrap();
    lose(&mut rig, &[], 2);
    rig.run(2, &["takeover", "--yes"]).ok();
    rig.start(1).unwrap();
    until("card 1 is up", || rig.api(1).status().is_ok());
    assert!(rig.wait_for_alarm(1, 9024).contains(&format!("card 1102 at {}", rig.peer(2))));
    assert!(rig.wait_for_alarm(2, 9024).contains("card 1101"));

    rig.wipe(2).unwrap();
    rig.start(2).unwrap();
    rig.settle().unwrap();
    until("the alarm ends", || !has_alarm(&rig, 1, 9024));
}

#[test]
fn a_restored_system_and_its_origin_raise_a_critical_alarm_while_both_run() {
    let rig = Rig::of(1);
    rig.line("backup saved").ok();
    rig.line("restore saved --data other").ok();
    let restored = rig.start_until(rig.serve(2, "other"), "is loaded");
    assert!(rig.wait_for_alarm(1, 9024).contains(&rig.peer(2).to_string()));
    assert!(rig.wait_for_alarm(2, 9024).contains(&rig.peer(1).to_string()));
    // Neither gives way.
    rig.port(1, NUMBER, "1");
    rig.port(2, NUMBER, "2");
    drop(restored);
    until("the alarm ends", || !has_alarm(&rig, 1, 9024));
}

/// Three cards, all down. Only card 1 has the port of `NUMBER` to 5: card 2 acknowledged it, and its
/// folder has been put back.
fn with_a_folder_put_back() -> Rig {
    let mut rig = Rig::of(3);
    rig.kill(3);
    wait_for_majority(&rig, 1);
    rig.freeze(2);
    let copied = Command::new("cp").arg("-r").arg(rig.data(2)).arg(rig.path("copy")).status();
    assert!(copied.unwrap().success());
    rig.thaw(2);
    until("the port", || rig.try_port(1, NUMBER, "5").status == 0);
    rig.kill(1);
    rig.kill(2);
    fs::remove_dir_all(rig.data(2)).unwrap();
    fs::rename(rig.path("copy"), rig.data(2)).unwrap();
    rig
}

#[test]
fn a_change_outlasts_a_folder_that_is_put_back_if_the_card_that_has_it_is_there() {
    let mut rig = with_a_folder_put_back();
    rig.start(1).unwrap();
    rig.wait_for_route(1, NUMBER, "5");
    [2, 3].into_iter().for_each(|card| rig.start(card).unwrap());
    rig.cards().for_each(|card| rig.wait_for_route(card, NUMBER, "5"));
    rig.settle().unwrap();
    assert!(!has_alarm(&rig, 1, 9026));
}

#[test]
fn a_change_that_a_folder_put_back_has_lost_is_saved_by_the_card_that_has_it() {
    let mut rig = with_a_folder_put_back();
    [2, 3].into_iter().for_each(|card| rig.start(card).unwrap());
    until("a change", || rig.try_port(2, "442079460008", "6").status == 0);
    rig.start(1).unwrap();
    rig.wait_for_route(1, "442079460008", "6");
    let feed = saved_feed(&rig, 1);
    assert!(rig.wait_for_alarm(2, 9026).contains(&feed));
    assert!(!rig.route(1, NUMBER).contains("rn="));
    wait_for_majority(&rig, 1);
    rig.run(1, &["numbers", "import", &feed]).ok();
    rig.cards().for_each(|card| rig.wait_for_route(card, NUMBER, "5"));
}
