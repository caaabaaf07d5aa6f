//! Changes at a set time. These tests check that none is early; the benchmark measures how late they are.

use std::fs;

use enumd_chaos::Process;
use enumd_config::Time;
use serde_json::json;

use crate::feeds::feed;
use crate::support::{Rig, in_ms, level_in, until};

const NUMBER: &str = "12025550101";
const FAR_FUTURE: &str = "2099-01-05T01:00:00Z";

/// Waits for the route, which must not come before `at`.
#[track_caller]
fn wait_for_scheduled_route(rig: &Rig, card: usize, number: &str, rn: &str, at: Time) {
    rig.wait_for_route(card, number, rn);
    assert!(in_ms(0) >= at, "{number} was ported before {at}");
}

#[test]
fn changes_for_one_time_are_made_once_and_in_order_though_the_leader_dies() {
    let mut rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    let at = in_ms(4000);
    let other = leader % 3 + 1;
    rig.file("ports.csv", format!("number,rn\n{NUMBER},2\n12025550102,2\n"));
    let first = rig.line(&format!("numbers set {NUMBER} --rn 1 --at {at}")).ok();
    assert!(first.starts_with(&format!("Scheduled {NUMBER} for {at} at level")), "{first}");
    rig.line(&format!("numbers import ports.csv --at {at}"))
        .says(0, "As the database is now: 2 added");
    let body = json!({"changes": [{"number": NUMBER, "rn": "3"}], "at": at.to_string()});
    rig.api(other).request("POST", "/api/v1/ports", &body.to_string()).unwrap().ok().unwrap();
    rig.kill(leader);

    wait_for_scheduled_route(&rig, other, "12025550102", "2", at);
    rig.wait_for_route(other, NUMBER, "3");
    rig.restart(leader);
    let changes = rig.changes(leader, NUMBER);
    assert_eq!(Vec::from_iter(changes.iter().map(|change| &change["new"]["rn"])), ["1", "2", "3"]);
    assert_eq!(changes[0]["scheduled_by"], level_in(&first));
    assert_eq!(changes[1]["source"], "ports.csv");
    assert_eq!(rig.line("numbers pending").ok(), "");
}

#[test]
fn a_change_that_came_due_with_no_majority_raises_the_alarm_and_goes_before_the_next() {
    let mut rig = Rig::of(3);
    rig.file("ports.csv", feed(3000, "7"));
    rig.line(&format!("numbers import ports.csv --at {FAR_FUTURE}")).ok();
    let mut at = in_ms(0);
    // The cards must be gone before the time, however slow this machine is.
    for ahead in (1..).map(|round| round * 1500) {
        rig.line(&format!("numbers set {NUMBER} --rn 9")).ok();
        at = in_ms(ahead);
        rig.line(&format!("numbers set {NUMBER} --rn 1 --at {at}")).ok();
        rig.cards().for_each(|card| rig.kill(card));
        if in_ms(0) < at {
            break;
        }
        rig.cards().for_each(|card| rig.start(card).unwrap());
        rig.settle().unwrap();
    }
    rig.start(1).unwrap();
    rig.wait_for_events(1, &[9008]);
    assert!(rig.line("status").out.contains(&format!("for {at}")));
    assert!(rig.line("numbers pending").ok().contains(&format!("{at} set {NUMBER} rn 1")));
    assert!(rig.route(1, NUMBER).ends_with("rn=+9"));

    rig.start(2).unwrap();
    until("a change is taken", || rig.line(&format!("numbers set {NUMBER} --rn 2")).status == 0);
    rig.wait_for_events(1, &[9008, 9009]);
    let changes = rig.changes(2, NUMBER);
    assert_eq!(
        Vec::from_iter(changes.iter().rev().take(3).map(|change| &change["new"]["rn"])),
        ["2", "1", "9"]
    );
    rig.line("numbers pending 442079460007").says(0, "import 3000 rows: set 442079460007 rn 7");
}

#[test]
fn what_is_pending_is_shown_and_can_be_cancelled() {
    let rig = Rig::of(1);
    let paris = ["--at", "2099-01-05 02:00 Europe/Paris"];
    let set = |target: &str, rn: &str| {
        rig.run(1, &[&["numbers", "set", target, "--rn", rn][..], &paris].concat())
    };
    set(NUMBER, "1").says(0, FAR_FUTURE);
    let block_level = level_in(&set("12025550100..12025550199", "2").ok());
    set("44*", "3").ok();
    assert_eq!(rig.line("numbers pending").ok().lines().count(), 3);
    assert_eq!(rig.line("numbers pending 1202*").ok().lines().count(), 2);
    rig.line(&format!("explain {NUMBER}"))
        .says(0, &format!("Pending    {FAR_FUTURE} set {NUMBER} rn 1 (level"));
    rig.line(&format!("explain {NUMBER} --at {FAR_FUTURE}")).says(0, "rn=+1!");
    rig.line(&format!("explain {NUMBER} --at 2099-01-05T00:59:59.999Z")).says(0, "not there");

    let now = rig.line(&format!("numbers set {NUMBER} --rn 9"));
    assert!(
        now.out.starts_with("Set ") && now.out.lines().count() == 1 && now.err.contains(FAR_FUTURE),
        "{now:?}"
    );
    rig.line(&format!("numbers undo {block_level}"))
        .fails(1, &format!("numbers cancel --level {block_level}"));
    rig.line(&format!("numbers cancel {NUMBER}")).says(0, "Cancelled 1 pending change");
    rig.line(&format!("numbers cancel {NUMBER}")).fails(1, &format!("--level {block_level}"));
    rig.line(&format!("numbers cancel --level {block_level}")).ok();
    rig.line(&format!("numbers cancel {NUMBER}")).fails(1, "no change for 12025550101 is pending");
    rig.line(&format!("explain {NUMBER} --at {FAR_FUTURE}")).says(0, "rn=+9!");
    rig.line("numbers cancel").fails(2, "--level");

    rig.line(&format!("numbers delete 12025550109 --at {FAR_FUTURE}"))
        .says(0, "has no row of its own");
    rig.line(&format!("numbers delete {NUMBER} --at 2099-01-05T02:00")).fails(2, "has no zone");
    rig.line(&format!("numbers delete {NUMBER} --at 2020-01-05T02:00Z")).fails(1, "over a day ago");
    let path = format!("/api/v1/numbers/{NUMBER}");
    for (path, body) in [
        (format!("{path}?at=2099-01-05T02:00:00+01:00"), String::new()),
        (path, json!({"at": FAR_FUTURE}).to_string()),
    ] {
        assert_eq!(rig.api(1).request("DELETE", &path, &body).unwrap().json()["at"], FAR_FUTURE);
    }
    assert!(rig.route(1, NUMBER).ends_with("rn=+9"));
}

#[test]
fn a_long_list_of_pending_changes_comes_in_pages() {
    let rig = Rig::of(1);
    let changes = Vec::from_iter(
        (0..2500).map(|nth| json!({"number": format!("1303555{nth:04}"), "rn": "5"})),
    );
    let batch = json!({"changes": changes, "at": FAR_FUTURE}).to_string();
    rig.api(1).request("POST", "/api/v1/ports", &batch).unwrap().ok().unwrap();
    let listed = rig.line("numbers pending").ok();
    let numbers = listed.lines().map(|line| line.split(' ').nth(2).unwrap());
    assert!(numbers.eq((0..2500).map(|nth| format!("1303555{nth:04}"))));
    assert!(rig.api(1).get("/metrics").unwrap().body.contains("enumd_pending_changes 2500"));
}

#[test]
fn a_backup_has_what_is_pending_and_a_restore_counts_the_overdue() {
    let old = Rig::of(1);
    old.line(&format!("numbers set 12025550102 --rn 2 --at {FAR_FUTURE}")).ok();
    // The backup must be taken before the time, however slow this machine is.
    let taken_in_time = |round: u64| {
        let at = in_ms(round * 1500);
        old.line(&format!("numbers set {NUMBER} --rn {round} --at {at}")).ok();
        old.line("backup saved").ok();
        let is_in_time = in_ms(0) < at;
        wait_for_scheduled_route(&old, 1, NUMBER, &round.to_string(), at);
        is_in_time
    };
    let round = (1..).find(|&round| taken_in_time(round)).unwrap();

    let mut new = Rig::empty();
    let restore = format!("restore {} --data card-1", old.path("saved").display());
    new.line(&restore).says(0, "Pending changes: 2, with 1 overdue");
    new.add_settled();
    new.wait_for_route(1, NUMBER, &round.to_string());
    new.line("numbers pending").says(0, &format!("{FAR_FUTURE} set 12025550102 rn 2"));
}

#[test]
fn a_followed_file_with_dates_sets_ends_and_schedules_its_rows() {
    let rig = Rig::of(1);
    let at = in_ms(5000);
    let rows = format!(
        "number,rn,valid_from,valid_until\n{NUMBER},2,{at},\n{NUMBER},1,2020-01-01,\n12025550102,3,,{at}\n\
         12025550103,4,2020-01-01,2020-12-31\n12025550104,5,{FAR_FUTURE},\n"
    );
    fs::rename(rig.file("in/next.part", &rows), rig.path("in/1.csv")).unwrap();
    let follow =
        Process::spawn(rig.enumd("numbers follow in --settle 0"), &rig.path("follow.log")).unwrap();
    wait_for_scheduled_route(&rig, 1, NUMBER, "2", at);
    assert_eq!(
        [2, 3].map(|last| rig.route(1, &format!("1202555010{last}")).contains("rn=")),
        [false; 2]
    );
    assert!(follow.log().contains("expired"), "{}", follow.log());

    rig.line("numbers import in/1.csv").ok();
    assert_eq!(rig.line("numbers pending").ok().lines().count(), 1, "the same row is pending once");
    rig.line("numbers import in/1.csv --ignore-dates").ok();
    rig.wait_for_route(1, "12025550104", "5");
}

#[test]
fn a_port_that_comes_due_during_a_load_outlives_it() {
    let rig = Rig::of(1);
    let mut import = crate::feeds::unfinished_import(&rig, 1, &format!("number,rn\n{NUMBER},1\n"));
    rig.line(&format!("numbers set {NUMBER} --rn 2 --at {}", in_ms(0))).ok();
    rig.wait_for_route(1, NUMBER, "2");
    drop(import.stdin.take());
    assert!(import.wait().unwrap().success());
    assert!(rig.route(1, NUMBER).ends_with("rn=+2"));
}

#[test]
fn a_later_file_changes_only_its_own_part_of_what_is_pending() {
    let rig = Rig::of(1);
    let import = |rows: &str| {
        level_in(
            &rig.import("rows.csv", format!("number,start,end,rn,effective,until\n{rows}"), &[])
                .ok(),
        )
    };
    let in_2098 = |number: &str| rig.line(&format!("explain {number} --at 2098-06-01T00:00Z")).ok();
    let start = "2098-02-01T00:00Z";
    let end = "2098-03-01T00:00Z";

    import(&format!(",12025551000,12025551099,1,,{end}\n12025550173,,,1,{start},{end}\n"));
    import(",12025551040,12025551059,1,,\n12025550173,,,1,,\n");
    for (number, is_routed) in [
        ("12025551039", false),
        ("12025551040", true),
        ("12025551060", false),
        ("12025550173", false),
    ] {
        assert_eq!(in_2098(number).contains("rn=+1!"), is_routed, "{number}");
    }

    rig.line(&format!("numbers set {NUMBER} --rn 2 --at {start}")).ok();
    let wrong =
        import(&format!("{NUMBER},,,2,{start},\n12025550102,,,9,{start},\n12025550103,,,9,,\n"));
    let undone = rig.line(&format!("numbers undo {wrong}"));
    let advice = format!("cancel them with `enumd numbers cancel --level {wrong}` [still-pending]");
    undone.fails(0, &format!("pending: 1; {advice}"));
    rig.line(&format!("numbers cancel --level {wrong}")).ok();
    assert!(in_2098(NUMBER).contains("rn=+2!") && !in_2098("12025550102").contains("rn="));
}

#[test]
fn a_dated_change_is_checked_like_any_other() {
    let rig = Rig::of(1);
    rig.port(1, NUMBER, "1");
    rig.import("bare.csv", format!("number,effective\n{NUMBER},{FAR_FUTURE}\n"), &[])
        .fails(1, "would erase the routes of 1 row");
    let path = format!("/api/v1/numbers/{NUMBER}");
    for body in [r#"{"at":4071171600}"#, r#"{"At":"TIME"}"#, r#"{"at":"TIME",}"#, "at=TIME"] {
        let reply = rig.api(1).request("DELETE", &path, &body.replace("TIME", FAR_FUTURE)).unwrap();
        assert_eq!(reply.status, 400, "{body}");
    }
    assert!(rig.route(1, NUMBER).ends_with("rn=+1"));
    assert_eq!(rig.api(1).request("DELETE", &path, "{\"rn\":1}").unwrap().json()["deleted"], 1);
}
