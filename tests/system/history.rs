//! A number's history, its answers at a past time, and undo.

use serde_json::json;

use crate::feeds::feed;
use crate::support::{Rig, in_ms, level_in, squeezed, until};

const NUMBER: &str = "442079460001";

/// A time strictly after every change made so far, and strictly before the next.
fn time_between_changes() -> enumd_config::Time {
    let at = in_ms(1);
    until("the clock moves on", || in_ms(0) > at);
    at
}

#[test]
fn the_history_is_the_same_on_a_card_that_joins_or_restarts_and_in_a_backup() {
    let mut rig = Rig::of(1);
    rig.port(1, "4420*", "1");
    rig.port(1, "442079460000..442079460099", "2");
    let after_block = time_between_changes();
    rig.cmd(
        1,
        "ent-enum-prof:prn=gw:sparm=sip:rrdomain=gw.example\nent-enum-profsel:entityid=2:prn3=gw",
    );
    let after_gateway = time_between_changes();
    rig.line(&format!("numbers import {}", rig.file("ports.csv", feed(50, "3")).display())).ok();
    rig.port(1, "442079460000..442079460009", "4");
    rig.line(&format!("numbers delete {NUMBER}")).ok();
    rig.cmd(1, "dlt-enum-profsel:entityid=2");

    let changes = rig.changes(1, NUMBER);
    let summaries = changes.iter().map(|change| {
        json!([change["source"], change["target"], change["old"]["rn"], change["new"]["rn"]])
    });
    assert_eq!(
        Vec::from_iter(summaries),
        [
            json!(["numbers set", "4420*", null, "1"]),
            json!(["numbers set", "442079460000..442079460099", "1", "2"]),
            json!(["ports.csv", NUMBER, "2", "3"]),
            json!(["numbers delete", NUMBER, "3", "4"]),
        ]
    );
    assert!(changes[0]["author"].as_str().unwrap().contains("127."), "{changes:?}");
    let past = |rig: &Rig, card| {
        let explain = |at: enumd_config::Time| {
            rig.run(card, &["explain", NUMBER, "--at", &at.to_string()]).ok()
        };
        [
            rig.run(card, &["numbers", "history", NUMBER]).ok(),
            explain(after_block),
            explain(after_gateway),
        ]
    };
    let first = past(&rig, 1);
    assert!(first[1].contains("rn=+2!") && first[2].contains("@gw.example"), "{first:?}");

    rig.add_settled();
    rig.restart(1);
    assert_eq!([past(&rig, 1), past(&rig, 2)], [first.clone(), first.clone()]);

    rig.line("backup saved").ok();
    let mut restored = Rig::empty();
    restored.line(&format!("restore {} --data card-1", rig.path("saved").display())).ok();
    restored.add_settled();
    assert_eq!(past(&restored, 1), first);
    restored
        .line(&format!("explain {NUMBER} --at 2020-01-01T00:00Z"))
        .fails(1, "complete only since");
}

#[test]
fn a_wrong_file_is_found_and_undone_and_a_later_port_is_kept() {
    let rig = Rig::of(1);
    rig.import("right.csv", feed(300, "1"), &[]).ok();
    rig.port(1, "442079461000..442079461999", "5");
    let right = rig.line("numbers list").ok();
    let rows = feed(200, "2") + "442079469999,2\n";
    let wrong = level_in(&rig.import("wrong.csv", rows, &["--replace", "--force"]).ok());
    let later = level_in(&rig.line("numbers set 442079460007 --rn 3").ok());

    let history = squeezed(&rig.line(&format!("numbers history {NUMBER}")).ok());
    assert!(history.contains(&format!("wrong.csv {NUMBER} rn 1 rn 2")), "{history}");
    let spared = format!("Spared, as changed since: 1\n  442079460007, at level {later}\n");
    let dry_run = rig.line(&format!("numbers undo {wrong} --dry-run")).ok();
    assert!(
        dry_run.starts_with("Dry run: 101 added, 199 changed, 1 deleted")
            && dry_run.ends_with(&spared),
        "{dry_run}"
    );
    assert!(
        dry_run.contains(&format!("{NUMBER}: rn 2 -> rn 1"))
            && rig.route(1, NUMBER).ends_with("rn=+2")
    );

    let undone = rig.line(&format!("numbers undo {wrong}")).ok();
    assert!(
        undone.contains("101 added, 199 changed, 1 deleted") && undone.ends_with(&spared),
        "{undone}"
    );
    assert_eq!(
        rig.line("numbers list").ok(),
        right.replace("442079460007 rn 1", "442079460007 rn 3")
    );
    let last = rig.changes(1, NUMBER).pop().unwrap();
    assert_eq!(last["level"], later + 1);
    assert_eq!(last["undoes"], wrong);

    rig.line("numbers undo 999").fails(1, "there is no level 999");
    rig.cmd(1, "chg-enumopts:ttl=5");
    rig.line(&format!("numbers undo {}", later + 2)).fails(1, "changed no number");
}

#[test]
fn a_change_too_large_to_keep_moves_the_start_of_the_history() {
    let rig = Rig::of(1);
    rig.cmd(1, "chg-enumopts:histrows=100");
    assert!(rig.cmd(1, "rtrv-enumopts").contains("HISTDAYS = 400 HISTROWS = 100"));
    let early = level_in(&rig.line(&format!("numbers set {NUMBER} --rn 1")).ok());
    let before = time_between_changes();
    rig.import("large.csv", feed(101, "2"), &["--dry-run"]).says(0, "too large to undo");
    let large = level_in(&rig.line("numbers import large.csv").ok());
    rig.port(1, NUMBER, "3");

    assert_eq!(rig.changes(1, NUMBER).len(), 1);
    rig.line(&format!("explain {NUMBER} --at {before}")).fails(1, "complete only since");
    rig.line(&format!("numbers undo {large}")).fails(1, "too large to undo");
    rig.line(&format!("numbers undo {early}")).fails(1, "the history begins after");
    let since = rig.api(1).get(&format!("/api/v1/numbers/{NUMBER}/history")).unwrap().json()["complete_since"].take();
    rig.line(&format!("explain {NUMBER} --at {}", since.as_str().unwrap())).says(0, "rn=+2!");
}
