//! Changes that are made while a file is being read, through each way in, and loads that are left open.

use std::io::{Read, Write};
use std::process::{Child, Stdio};
use std::time::Duration;

use enumd_chaos::{Signal, wait_for};

use crate::support::{Rig, connect, in_ms, until};

const PORTED: &str = "12025550101";
const EXTENDED: &str = "12025550102";

fn is_open(rig: &Rig, card: usize) -> bool {
    rig.api(card).get("/api/v1/loads").is_ok_and(|reply| reply.json()["items"][0].is_object())
}

/// Starts `enumd numbers import -`, and returns once its load is open.
fn begin_import(rig: &Rig, flags: &str) -> Child {
    let mut command = rig.enumd(format!("numbers import - {flags}").trim());
    let import = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    until("the load is open", || is_open(rig, 1));
    import
}

/// Returns whether the import succeeded, and its standard error.
fn finish_import(mut import: Child, file: &str) -> (bool, String) {
    import.stdin.take().unwrap().write_all(file.as_bytes()).unwrap();
    let output = import.wait_with_output().unwrap();
    (output.status.success(), String::from_utf8(output.stderr).unwrap())
}

fn wait_until_nothing_is_pending(rig: &Rig) {
    until("nothing is pending", || rig.line("numbers pending").ok().is_empty());
}

/// Has a row end, and ports a number, between `begin` and `finish`.
fn overlap<T>(begin: impl FnOnce(&Rig) -> T, finish: impl FnOnce(T, &str)) {
    let rig = Rig::of(1);
    let dated = format!("number,rn,until\n{EXTENDED},12025550190,{}\n", in_ms(2000));
    rig.import("dated.csv", dated, &[]).ok();
    let open = begin(&rig);
    wait_until_nothing_is_pending(&rig);
    rig.port(1, PORTED, "7");
    finish(open, &format!("number,rn\n{PORTED},12025550190\n{EXTENDED},12025550190\n"));
    wait_until_nothing_is_pending(&rig);
    assert!(rig.route(1, PORTED).ends_with("rn=+7"));
    assert!(rig.route(1, EXTENDED).ends_with("rn=+12025550190"));
}

#[test]
fn a_port_outlives_the_file_that_the_command_is_reading_and_an_end_does_not() {
    for flags in ["", "--replace --force", &format!("--at {}", in_ms(0))] {
        overlap(
            |rig| begin_import(rig, flags),
            |import, file| {
                let (succeeded, notes) = finish_import(import, file);
                assert!(succeeded && notes.contains("while the file was being read: 1"), "{notes}");
            },
        );
    }
}

#[test]
fn a_port_outlives_an_upload_that_is_still_arriving() {
    let begin = |rig: &Rig| {
        let mut stream = connect(rig.admin(1));
        let head =
            "POST /api/v1/imports?replace=true&force=true HTTP/1.1\r\ntransfer-encoding: chunked";
        write!(
            stream,
            "{head}\r\nconnection: close\r\nauthorization: Bearer {}\r\n\r\n",
            rig.token()
        )
        .unwrap();
        until("the load is open", || is_open(rig, 1));
        stream
    };
    overlap(begin, |mut stream, file| {
        write!(stream, "{:x}\r\n{file}\r\n0\r\n\r\n", file.len()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
    });
}

#[test]
fn a_port_outlives_a_followed_file_that_is_being_read() {
    let rig = Rig::of(1);
    let others = String::from_iter(
        (0..100_000).map(|row| format!("{},12025550190\n", 12_022_000_000_u64 + row)),
    );
    rig.file("in/1.csv", format!("number,rn\n{PORTED},12025550190\n{others}"));
    let follower = rig.start_until(rig.enumd("numbers follow in --settle 0"), "");
    until("the load is open", || is_open(&rig, 1));
    follower.signal(Signal::STOP);
    rig.port(1, PORTED, "7");
    assert!(is_open(&rig, 1));
    follower.signal(Signal::CONT);
    until("the file is applied", || follower.log().contains("Applied 1.csv"));
    assert!(rig.route(1, PORTED).ends_with("rn=+7"));
}

#[test]
fn an_import_that_a_scheduled_replacement_overtakes_is_refused() {
    let rig = Rig::of(1);
    let flags = ["--replace", "--at", &in_ms(3000).to_string()];
    rig.import("full.csv", format!("number,rn\n{PORTED},12025550191\n"), &flags).ok();
    let import = begin_import(&rig, "");
    wait_until_nothing_is_pending(&rig);
    let (succeeded, error) = finish_import(import, &format!("number,rn\n{PORTED},12025550190\n"));
    assert!(!succeeded && error.contains("a scheduled replacement took effect"), "{error}");
    assert!(rig.route(1, PORTED).ends_with("191"));
}

#[test]
fn a_file_whose_time_had_passed_warns_of_the_ports_since() {
    let rig = Rig::of(1);
    let at = in_ms(0).to_string();
    rig.port(1, PORTED, "7");
    let file = format!("number,rn\n{PORTED},12025550190\n");
    rig.import("late.csv", file, &["--at", &at, "--strict"]).fails(1, "[older-row]");
}

#[test]
fn an_undo_does_not_restore_a_row_whose_end_has_passed_and_says_so() {
    let rig = Rig::of(1);
    rig.import(
        "dated.csv",
        format!("number,rn,until\n{PORTED},12025550190,{}\n", in_ms(3000)),
        &[],
    )
    .ok();
    rig.port(1, PORTED, "7");
    let level = &rig.changes(1, PORTED).pop().unwrap()["level"];
    wait_until_nothing_is_pending(&rig);
    rig.line(&format!("numbers undo {level}"))
        .says(0, "have reached their end since, and are not restored: 1");
    assert!(!rig.route(1, PORTED).contains("rn="));
}

#[test]
fn a_row_that_two_undos_bring_back_has_its_end_again() {
    let rig = Rig::of(1);
    rig.import(
        "dated.csv",
        format!("number,rn,until\n{PORTED},12025550190,2090-01-01T00:00:00Z\n"),
        &[],
    )
    .ok();
    rig.port(1, PORTED, "7");
    rig.port(1, PORTED, "12025550190");
    assert_eq!(rig.line("numbers pending").ok(), "");
    for change in rig.changes(1, PORTED)[1..].iter().rev() {
        rig.line(&format!("numbers undo {}", change["level"])).ok();
    }
    assert!(rig.line("numbers pending").ok().contains("2090-01-01"));
}

#[test]
fn a_large_undo_that_every_card_prepares_spares_what_has_changed() {
    let rig = Rig::of(3);
    let file = |rn| {
        (0..20_000).fold(String::from("number,rn\n"), |file, row| {
            file + &format!("{},{rn}\n", 12_025_550_000_u64 + row)
        })
    };
    rig.import("right.csv", file("12025550190"), &[]).ok();
    rig.import("wrong.csv", file("12025550199"), &[]).ok();
    let level = &rig.changes(1, PORTED).pop().unwrap()["level"];
    rig.port(1, PORTED, "7");
    let undone = rig.run(2, &["numbers", "undo", &level.to_string()]).ok();
    assert!(undone.contains("19999 changed") && undone.contains(PORTED), "{undone}");
    for card in rig.cards() {
        rig.wait_for_route(card, EXTENDED, "12025550190");
        assert!(rig.route(card, PORTED).ends_with("rn=+7"));
    }
    rig.cmd(1, "aud-data");
}

#[test]
fn a_stalled_import_is_named_by_an_alarm_and_holds_up_a_feed_until_it_is_cancelled() {
    let rig = Rig::of(1);
    let import = begin_import(&rig, "");
    rig.file(
        "in/1.csv",
        format!("number,rn,effective\n{PORTED},12025550190,2020-01-01T00:00:00Z\n"),
    );
    let _follower = rig.start_until(rig.enumd("numbers follow in --settle 0"), "waiting");
    let alarm = rig.wait_for_alarm(1, 9020);
    assert!(alarm.contains("standard input") && alarm.contains("cancel --import"), "{alarm}");
    rig.wait_for_alarm(1, 9012);
    assert!(rig.line("numbers feeds").ok().contains("its next file is waiting"));

    rig.line("numbers cancel --import").says(0, "Cancelled the import of standard input");
    rig.wait_for_route(1, PORTED, "12025550190");
    until("the alarms clear", || rig.line("status").out.contains("No alarm"));
    let (succeeded, error) = finish_import(import, &format!("number,rn\n{EXTENDED},5\n"));
    assert!(!succeeded && error.contains("the load was ended"), "{error}");
    rig.line("numbers cancel --import").fails(1, "no import is under way");
}

#[test]
fn a_killed_import_ends_though_no_leader_lasts_ten_seconds() {
    let mut rig = Rig::of(3);
    let mut import = begin_import(&rig, "");
    import.kill().unwrap();
    import.wait().unwrap();
    until("the load ends", || {
        let leader = rig.leader().unwrap();
        rig.restart(leader);
        wait_for("it", Duration::from_secs(6), || (!is_open(&rig, leader)).then_some(())).is_ok()
    });
}

#[test]
fn retired_feeds_give_up_their_places_and_keep_their_positions() {
    let rig = Rig::of(1);
    let step = |feed: &str, file: &str| {
        let feed = serde_json::json!({"feed": feed, "file": file, "checksum": "0"});
        let body = serde_json::json!({"changes": [], "feed": feed}).to_string();
        rig.api(1).request("POST", "/api/v1/ports", &body).unwrap()
    };
    for nth in 0..64 {
        step(&format!("f{nth}"), "a").ok().unwrap();
    }
    step("f0", "b").ok().unwrap();
    assert!(step("new", "a").body.contains("its limit of 64 feeds"));
    rig.line("numbers feeds --retire f0").ok();
    step("new", "a").ok().unwrap();
    rig.line("numbers feeds --retire f1").ok();
    assert_eq!(step("f0", "b").json()["code"], "feed_passed");
    assert_eq!(rig.api(1).get("/api/v1/feeds/f0").unwrap().json()["forgotten"], "a");
}

#[test]
fn direction_marks_in_names_reach_neither_a_terminal_nor_the_log() {
    let rig = Rig::of(1);
    rig.file("in/a\u{202e}vsc.csv", format!("number,rn\n{PORTED},12025550190\n"));
    let follower = rig.start_until(
        rig.enumd("numbers follow in --settle 0 --quiet-after 1s --feed f\u{200f}"),
        "Applied",
    );
    rig.wait_for_alarm(1, 9014);
    let lines = [
        "cmd rtrv-seculog",
        "numbers history 12025550101",
        "numbers feeds",
        "numbers feeds --json",
        "status",
    ];
    for shown in lines
        .map(|line| rig.line(line).out)
        .into_iter()
        .chain([follower.log(), rig.process(1).log()])
    {
        assert!(!shown.contains(['\u{202e}', '\u{200f}']) && shown.contains("\\u20"), "{shown}");
    }
    let feeds: serde_json::Value =
        serde_json::from_str(&rig.line("numbers feeds --json").out).unwrap();
    assert_eq!(feeds["items"][0]["name"], "f\u{200f}");
}
