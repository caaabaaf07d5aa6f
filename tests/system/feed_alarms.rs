//! A feed that fails, stops or goes quiet is seen on every card.

use std::fs;

use enumd_chaos::Process;
use serde_json::Value;

use crate::support::{Rig, squeezed, until};

fn follow(rig: &Rig, flags: &str) -> Process {
    rig.start_until(
        rig.enumd(format!("numbers follow in --feed daily --settle 0 {flags}").trim()),
        "",
    )
}

/// The first feed's status, as `card` lists it. It is null until the follower has first reported.
fn feed_status(rig: &Rig, card: usize) -> Value {
    let listed = rig.run(card, &["numbers", "feeds", "--json"]).ok();
    serde_json::from_str::<Value>(&listed).unwrap()["items"][0].clone()
}

/// Renames a file of one row into the followed folder.
fn deliver(rig: &Rig, name: &str, row: &str) {
    fs::rename(rig.file("draft", format!("number,rn\n{row}\n")), rig.path(&format!("in/{name}")))
        .unwrap();
}

#[test]
fn a_feed_has_an_age_a_last_error_and_an_alarm() {
    let mut rig = Rig::with_empty_acl(2);
    until("the alarms of card 2's loading have cleared", || {
        rig.status(2)["alarms"] == serde_json::json!([])
    });
    fs::create_dir(rig.path("in")).unwrap();
    let alarm = |rig: &Rig| rig.metric(2, r#"enumd_feed_alarm{feed="daily"}"#);
    let follower = follow(&rig, "");
    deliver(&rig, "1.csv", "12025550101,12025550190");
    until("the file is applied", || feed_status(&rig, 2)["last_file"] == "1.csv");
    assert_eq!(feed_status(&rig, 2)["state"], "ok");
    assert_eq!(alarm(&rig), 0.0);

    deliver(&rig, "2.csv", "not a number,12025550190");
    until("the follower ends", || follower.exited().is_some());
    assert!(rig.wait_for_alarm(2, 9012).contains("(daily; see `enumd numbers feeds`)"));
    assert_eq!(rig.status(2)["alarms"].as_array().unwrap().len(), 1);
    assert_eq!(alarm(&rig), 9012.0);
    let listed = squeezed(&rig.line("numbers feeds").ok());
    assert!(
        listed.contains("daily failed 1.csv") && listed.contains("2.csv is refused"),
        "{listed}"
    );

    // The error outlasts a restart of every card, and is in a backup too.
    (1..=2).for_each(|card| rig.kill(card));
    (1..=2).for_each(|card| rig.start(card).unwrap());
    rig.wait_for_alarm(1, 9012);
    until("a backup", || rig.line("backup saved").status == 0);
    let saved =
        enumd_replication::backup::read(fs::File::open(rig.path("saved")).unwrap()).unwrap();
    assert!(saved.watches()["daily"].is_failing);

    deliver(&rig, "2.csv", "12025550102,12025550190");
    let follower = follow(&rig, "--quiet-after 3s");
    rig.wait_for_alarm(2, 9014);
    assert!(rig.metric(2, r#"enumd_feed_age_seconds{feed="daily"}"#) >= 3.0);
    assert!(feed_status(&rig, 2)["last_error"]["text"].as_str().unwrap().contains("not a number"));
    let level = rig.status(1)["cards"][0]["level"].clone();

    drop(follower);
    rig.wait_for_alarm(2, 9013);
    assert_eq!(rig.status(1)["cards"][0]["level"], level);
    let _follower = follow(&rig, "--quiet-after off");
    rig.wait_for_events(2, &[9012, 9014, 9013, 9015]);
}

#[test]
fn a_feed_that_is_retired_has_no_alarm_and_keeps_its_position() {
    let rig = Rig::with_empty_acl(1);
    rig.file("in/1.csv", "number,rn\n12025550101,12025550190\n");
    rig.file("in/2.csv", "number,rn\nnone,1\n");
    rig.line("numbers follow in --feed daily --settle 0").fails(1, "2.csv is refused");
    rig.wait_for_alarm(1, 9012);
    rig.line("numbers feeds --retire daily").says(0, "Retired daily");
    until("no alarm", || rig.status(1)["alarms"] == serde_json::json!([]));
    assert!(rig.cmd(1, "rept-stat-mps").contains("FEED daily = 1.csv"));
    rig.line("numbers feeds --retire daily").fails(1, "no feed named");
    rig.line("numbers follow in --quiet-after 26").fails(2, "with its unit");
}

#[test]
fn a_follower_whose_user_is_removed_ends_and_says_why() {
    let rig = Rig::with_empty_acl(1);
    rig.file("in/1.csv", "number,rn\n12025550101,12025550190\n");
    let mut command = rig.enumd("numbers follow in --settle 0");
    command.env("ENUMD_TOKEN_FILE", rig.file("feeds.token", rig.add_user("feeds", "port")));
    command.env_remove("ENUMD_TOKEN");
    let follower = rig.start_until(command, "Applied 1.csv");
    rig.line("users remove feeds").ok();
    until("the follower ends", || follower.exited().is_some());
    assert!(follower.log().contains("refuse this follower's token"), "{}", follower.log());
}
