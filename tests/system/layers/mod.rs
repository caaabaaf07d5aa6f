//! Layers: several sources of numbers in one system.

mod exports;
mod month;

use std::fs;
use std::io::Write;
use std::process::Stdio;

use enumd_chaos::{Api, Process};

use crate::support::{CommandResult, Rig, in_ms, level_in, squeezed, until};

const NUMBER: &str = "12025550101";

/// `crm` comes before `ports`, and that before `main`.
fn with_layers(cards: usize) -> Rig {
    let rig = Rig::of(cards);
    rig.cmd(1, "ent-enum-layer:layer=crm:rank=10\nent-enum-layer:layer=ports:rank=20");
    rig
}

/// The routing number that card 1 answers with, or `-`.
fn rn_of(rig: &Rig, number: &str) -> String {
    rig.route(1, number).split_once(";rn=+").map_or("-".into(), |(_, rn)| rn.into())
}

fn deliver(rig: &Rig, folder: &str, name: &str, content: &str) {
    fs::rename(rig.file(&format!("{folder}/.next"), content), rig.path(folder).join(name)).unwrap();
}

fn follow(rig: &Rig, folder: &str, flags: &str) -> Process {
    fs::create_dir_all(rig.path(folder)).unwrap();
    let line = format!("numbers follow {folder} --settle 0 {flags}");
    Process::spawn(rig.enumd(&line), &rig.path(&format!("{folder}.log"))).unwrap()
}

#[track_caller]
fn wait_until_applied(follower: &Process, name: &str) {
    let says = |words: String| follower.log().contains(&words);
    let is_applied = || says(format!("Applied {name} at"));
    let has_given_up = || says(format!("{name} is passed over")) || follower.exited().is_some();
    until(name, || is_applied() || has_given_up());
    assert!(is_applied(), "{}", follower.log());
}

#[test]
fn the_first_layer_decides_and_whatever_it_hides_says_so() {
    let rig = with_layers(1);
    rig.line("numbers set 1202555* --rn 1").ok();
    assert!(
        !rig.line(&format!("numbers set {NUMBER} --rn 3 --layer crm")).err.contains("[hidden]")
    );
    let hidden = rig.line(&format!("numbers set {NUMBER} --rn 2 --layer ports"));
    hidden.says(0, &format!("crm comes first and has {NUMBER} rn 3"));
    rig.line("numbers set 12025550100..12025550109 --rn 2 --layer ports")
        .says(0, "some of its numbers");
    let file = format!("number,rn\n{NUMBER},2\n12025550120,2\n");
    rig.import("a.csv", file, &["--layer", "ports", "--strict"]).says(0, "covers their numbers: 1");

    assert_eq!(
        rig.line(&format!("numbers get {NUMBER}")).ok(),
        format!("{NUMBER} rn 3, in layer crm\n")
    );
    rig.line(&format!("numbers get {NUMBER} --layer ports")).says(0, "rn 2, in layer ports");
    let explained = squeezed(&rig.line(&format!("explain {NUMBER}")).ok());
    let rows = "Database rn 3, in layer crm (since level 4) Hides rn 2, in layer ports \
                Hides rn 1, from prefix 1202555*, in layer main";
    assert!(explained.contains(rows), "{explained}");

    rig.line(&format!("numbers delete {NUMBER}")).says(1, "give --layer crm");
    let deleted = rig.line(&format!("numbers delete {NUMBER} --layer crm"));
    deleted.says(0, "New route: rn 2, in layer ports");
    assert_eq!(rn_of(&rig, NUMBER), "2");
    rig.line(&format!("numbers set {NUMBER} --layer crn"))
        .fails(1, "no layer crn, only crm, ports, main");
    let reply = rig.api(1).request("PUT", &format!("/api/v1/numbers/{NUMBER}?layer=crn"), "{}");
    assert_eq!(reply.unwrap().status, 409);
    rig.line("numbers set 120255501* --rn 4 --layer crm")
        .says(0, "no longer decide their answers: 3 in ports [hidden]");
}

#[test]
fn a_system_with_only_main_names_no_layer() {
    let rig = Rig::of(1);
    rig.line(&format!("numbers set {NUMBER} --rn 1 --layer main")).ok();
    rig.line(&format!("numbers set {NUMBER} --rn 2 --at {}", in_ms(3_600_000))).ok();
    let reads =
        "status,status --json,numbers list,numbers export -,numbers pending --json,cmd rtrv-tables";
    let of_number = ["explain", "numbers get --json", "numbers history --json"];
    for line in
        reads.split(',').map(String::from).chain(of_number.map(|it| format!("{it} {NUMBER}")))
    {
        let printed = rig.line(&line).ok().to_lowercase();
        assert!(!printed.contains("layer") && !printed.contains("main\""), "{line}: {printed}");
    }
}

#[test]
fn a_change_of_rank_says_what_it_reroutes_and_the_history_follows_it() {
    let rig = with_layers(1);
    rig.line("numbers set 12025550100..12025550109 --rn 3 --layer crm").ok();
    rig.line("numbers set 12025550105..12025550199 --rn 2 --layer ports").ok();
    rig.line("numbers set 12025550106 --rn 3 --layer ports").ok();
    rig.line("cmd --dry-run chg-enum-layer:layer=ports:rank=10")
        .fails(1, "the layer crm has this rank");
    rig.line(&format!("numbers set 12025550200 --rn 2 --layer ports --at {}", in_ms(3_600_000)))
        .ok();
    let behind_main = rig.line("cmd --dry-run chg-enum-layer:layer=ports:rank=200");
    behind_main.says(0, "No number gets another route");
    behind_main.says(0, "ports has pending changes, which are not counted");
    rig.line("cmd --dry-run chg-enum-layer:layer=ports:rank=5")
        .says(0, "another route: 4; the first is 12025550105, from rn 3 to rn 2");
    assert_eq!(rn_of(&rig, "12025550105"), "3");

    let before = in_ms(1);
    until("the time has passed", || enumd_sys::now_ms() > before.ms());
    rig.cmd(1, "chg-enum-layer:layer=ports:rank=5");
    let deleted = rig.line("cmd dlt-enum-layer:layer=ports");
    deleted.says(0, "another route: 94;");
    rig.line(&format!("explain 12025550105 --at {before}"))
        .says(0, "Hides      rn 2, from block 12025550105..12025550199, in layer ports");
    let changes = rig.changes(1, "12025550105");
    let steps =
        changes.iter().map(|it| format!("{} {} {}", it["source"], it["layer"], it["new"]["rn"]));
    assert_eq!(
        Vec::from_iter(steps),
        [
            r#""numbers set" "crm" "3""#,
            r#""chg-enum-layer" "ports" "2""#,
            r#""dlt-enum-layer" "ports" "3""#
        ]
    );

    let undo = format!("numbers undo {}", level_in(&deleted.out));
    rig.line(&undo).fails(1, "there is no layer ports");
    rig.cmd(1, "ent-enum-layer:layer=ports:rank=5");
    rig.line(&undo).ok();
    assert_eq!(rn_of(&rig, "12025550150"), "2");
}

#[test]
fn the_rows_of_a_deleted_layer_come_back_only_with_their_ends() {
    let rig = with_layers(1);
    let soon = in_ms(3000);
    let file = format!("number,rn,until\n{NUMBER},3,{soon}\n12025550102,3,{}\n", in_ms(3_600_000));
    rig.import("a.csv", file, &["--layer", "crm", "--columns", "until=until"]).ok();
    let level = level_in(&rig.line("cmd dlt-enum-layer:layer=crm").ok());
    rig.cmd(1, "ent-enum-layer:layer=crm:rank=10");
    until("the first has ended", || enumd_sys::now_ms() > soon.ms());
    rig.line(&format!("numbers undo {level}")).ok();
    assert_eq!([NUMBER, "12025550102"].map(|number| rn_of(&rig, number)), ["-", "3"]);
    rig.line("numbers pending").says(0, "12025550102");
}

#[test]
fn a_load_waits_only_for_one_in_its_own_layer() {
    let rig = with_layers(1);
    let mut command = rig.enumd("numbers import - --layer ports");
    let mut slow = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    until("the load is open", || rig.cmd(1, "rept-stat-mps").contains("in layer ports"));
    let file = format!("number,rn\n{NUMBER},3\n");
    rig.import("a.csv", &file, &["--layer", "ports"]).fails(1, "a load is under way");
    rig.import("a.csv", &file, &["--layer", "crm", "--replace"]).ok();
    rig.line("numbers cancel --import").fails(1, "but in ports; give --layer");
    slow.stdin.take().unwrap().write_all(b"number,rn\n12025550102,2\n").unwrap();
    assert!(slow.wait().unwrap().success());
    assert_eq!([NUMBER, "12025550102"].map(|number| rn_of(&rig, number)), ["3", "2"]);
}

#[test]
fn a_user_that_is_kept_to_a_layer_can_harm_no_other() {
    let rig = with_layers(1);
    rig.line("users add x --role admin --layer crm").fails(1, "only a user with the role port");
    rig.line("users add x --role port --layer crn").fails(1, "no layer crn");
    let token = rig.line("users add crm --role port --layer crm").ok();
    let as_crm = |line: &str| CommandResult::of(rig.enumd(line).env("ENUMD_TOKEN", token.trim()));
    assert!(squeezed(&rig.line("users list").ok()).contains("crm port crm"));
    rig.line("cmd dlt-enum-layer:layer=crm").fails(1, "the user crm is kept to this layer");

    rig.file("a.csv", format!("number,rn\n{NUMBER},3\n"));
    as_crm(&format!("numbers undo {}", level_in(&as_crm("numbers import a.csv --layer crm").ok())))
        .ok();
    deliver(&rig, "in", "1.csv", &format!("number,rn\n{NUMBER},2\n"));
    let follower = follow(&rig, "in", "--layer ports");
    wait_until_applied(&follower, "1.csv");
    let ported = level_in(&follower.log());
    let later = format!("numbers set {NUMBER} --rn 9 --layer ports --at {}", in_ms(3_600_000));
    let scheduled = level_in(&rig.line(&later).ok());
    for line in [
        format!("numbers set {NUMBER} --rn 3"),
        format!("numbers delete {NUMBER} --layer ports"),
        format!("numbers undo {ported}"),
        format!("numbers cancel --level {scheduled}"),
        "numbers import a.csv --layer ports --replace".into(),
        "numbers move --from-rn 2 --to-rn 3 --layer ports".into(),
        "numbers feeds --retire ports".into(),
    ] {
        as_crm(&line).says(1, "may change only the layers crm");
    }
    let api = Api::new(rig.admin(1), token.trim());
    let begun = rig.api(1).request("POST", "/api/v1/loads?layer=ports", r#"{"description": "x"}"#);
    let load = format!("/api/v1/loads/{}", begun.unwrap().json()["load"].as_str().unwrap());
    assert_eq!(api.request("DELETE", &load, "").unwrap().status, 403);
    let others_feed = r#"{"changes": [], "feed": {"feed": "ports", "file": "9", "checksum": "1"}}"#;
    assert_eq!(api.request("POST", "/api/v1/ports?layer=crm", others_feed).unwrap().status, 403);
    assert_eq!(rn_of(&rig, NUMBER), "2");
}

#[test]
fn a_move_says_what_it_leaves_and_can_be_scheduled_and_undone() {
    let rig = with_layers(1);
    rig.import("a.csv", format!("number,rn\n{NUMBER},1\n12025550102,7\n"), &["--layer", "ports"])
        .ok();
    rig.line("numbers set 1303* --rn 1 --layer crm").ok();
    rig.line("numbers move --from-rn 1 --to-rn 2").fails(1, "to move those, give --layer ports");
    let move_ports = "numbers move --from-rn 1 --to-rn 2 --layer ports";
    let dry_run = rig.line(&format!("{move_ports} --dry-run"));
    dry_run.says(0, &format!("{NUMBER}: rn 1 -> rn 2"));
    dry_run.says(0, "rows of the layer crm that keep rn 1: 1");

    let level = level_in(&rig.line(&format!("{move_ports} --at {}", in_ms(3_600_000))).ok());
    rig.line(&format!("explain {NUMBER}")).says(0, "move rn 1 to rn 2, in layer ports");
    assert!(!rig.line("explain 12025550102").ok().contains("Pending"));
    rig.line(&format!("numbers cancel --level {level}")).ok();
    assert_eq!(rn_of(&rig, NUMBER), "1");

    rig.line(&format!("{move_ports} --at {}", in_ms(200))).ok();
    rig.wait_for_route(1, NUMBER, "2");
    rig.line(&format!("numbers undo {}", rig.changes(1, NUMBER)[1]["level"])).ok();
    assert_eq!([NUMBER, "12025550102"].map(|number| rn_of(&rig, number)), ["1", "7"]);
}

#[test]
fn a_full_file_takes_its_place_among_the_increments_by_its_date() {
    let rig = with_layers(1);
    let file =
        |rows: &str| format!("number,rn\n{}\n", rows.replace('#', "1202555010").replace(' ', "\n"));
    let rns = || ["1", "2", "3"].map(|last| rn_of(&rig, &format!("1202555010{last}"))).concat();
    deliver(&rig, "in", "delta_20270102.csv", &file("#1,1"));
    deliver(&rig, "in", "full_20270103.csv", &file("#2,2"));
    deliver(&rig, "in", "delta_20270104.csv", &file("#3,3"));
    let mut follower = follow(&rig, "in", "--layer ports --full full_* --force");
    wait_until_applied(&follower, "delta_20270104.csv");
    assert_eq!(rns(), "-23");

    // The increment of its day came first, and is applied again.
    deliver(&rig, "in", "delta_20270110_0200.csv", &file("#1,4"));
    wait_until_applied(&follower, "delta_20270110_0200.csv");
    follower = {
        drop(follower);
        follow(&rig, "in", "--layer ports --full full_* --force")
    };
    deliver(&rig, "in", "full_20270110.csv", &file("#3,5"));
    wait_until_applied(&follower, "full_20270110.csv");
    until("the increment is back", || rns() == "4-5");
    assert!(rig.line("numbers feeds").ok().contains(" delta_20270110_0200.csv "));

    deliver(&rig, "in", "full_20270109.csv", &file("#2,6"));
    until("it stops", || follower.exited().is_some());
    assert!(follower.log().contains("[out-of-order]") && rns() == "4-5", "{}", follower.log());
    rig.line("numbers follow in --layer ports").fails(1, "give --full again");
    rig.line("numbers follow in --feed ports").fails(1, "have gone into the layer ports");
    deliver(&rig, "weeks", "full_2027W01.csv", &file("#1,1"));
    deliver(&rig, "weeks", "delta_20270104.csv", &file("#1,1"));
    rig.line("numbers follow weeks --settle 0 --full full_*").fails(1, "cannot be compared");
}

#[test]
fn the_manuals_steps_move_one_table_into_layers_with_no_wrong_answer() {
    let rig = Rig::of(1);
    let ports = "number,rn\n12025550101,12025550190\n12025550102,12025550191\n";
    let own = "number,sp\n12025550102,7\n12025550103,7\n";
    rig.import("ports.csv", ports, &[]).ok();
    rig.import("crm.csv", own, &[]).ok();
    let answers = || ["1", "2", "3", "4"].map(|last| rig.route(1, &format!("1202555010{last}")));
    let before = answers();
    let manual = include_str!("../../../docs/layers.md");
    let section = manual.split("\n## ").find(|it| it.starts_with("From one table")).unwrap();
    let steps = Vec::from_iter(section.lines().filter_map(|line| line.strip_prefix("enumd ")));
    for step in &steps {
        let result = rig.line(step);
        assert!(!result.err.contains("[reroutes]"), "{step}: {result:?}");
        result.ok();
        assert_eq!(answers(), before, "{step}");
    }
    assert!(steps.len() > 4 && rig.line("numbers list --layer main").ok().is_empty());
}
