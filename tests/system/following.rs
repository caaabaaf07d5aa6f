//! What else turns up in a followed folder: partial uploads, checksums, repeats and odd serials.

use std::fs;
use std::io::Write;

use enumd_chaos::{Process, Signal};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::{Rig, level_in, until};

const NUMBER: &str = "12025550101";

fn port(rn: &str) -> String {
    format!("number,rn\n{NUMBER},{rn}\n")
}

fn deliver(rig: &Rig, name: &str, content: impl AsRef<[u8]>) {
    fs::rename(rig.file("in/.next", content), rig.path("in").join(name)).unwrap();
}

fn follow(rig: &Rig, flags: &str) -> Process {
    let line = format!("numbers follow in --settle 0 {flags}");
    Process::spawn(rig.enumd(line.trim_end()), &rig.path("follow.log")).unwrap()
}

#[track_caller]
fn wait_for(follower: &Process, words: &str) {
    until(words, || follower.log().contains(words));
}

#[test]
fn only_feeds_are_applied_and_a_hang_up_ends_no_service() {
    let rig = Rig::of(1);
    for name in ["p1.csv.filepart", "p1.csv.MD5", "p1.csv.ok", "p1-test.csv", "other.csv"] {
        deliver(&rig, name, port("9"));
    }
    deliver(&rig, "p1.done", "2 rows\n");
    deliver(&rig, "p1.csv", port("1"));
    let follower = follow(&rig, "--include p* --exclude *test*");
    let balancer = rig.start_balancer(100);
    wait_for(&follower, "Applied p1.csv at");
    follower.signal(Signal::HUP);
    balancer.signal(Signal::HUP);
    deliver(&rig, "p2.ready", port("2"));
    wait_for(&follower, "Applied p2.ready at");
    assert_eq!(follower.log().matches("Applied").count(), 2);
    assert!(follower.log().contains("p1.csv.filepart and its like"));
    assert!(balancer.terminate().unwrap().success());
}

#[test]
fn a_repeat_never_reverts_a_later_change_and_a_harmless_one_passes() {
    let rig = Rig::of(1);
    deliver(&rig, "1.csv", port("1"));
    deliver(&rig, "2.csv", "number,rn\n");
    deliver(&rig, "3.csv", "number,rn\n");
    let follower = follow(&rig, "");
    wait_for(&follower, "Applied 3.csv");
    rig.port(1, NUMBER, "8");
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(port("1").as_bytes()).unwrap();
    let packed = packer.finish().unwrap();
    deliver(&rig, "1.csv.gz", &packed);
    fs::remove_file(rig.path("in/1.csv")).unwrap();
    wait_for(&follower, "1.csv.gz is passed over, as it is a copy of 1.csv");
    deliver(&rig, "4.gz", &packed);
    wait_for(&follower, "[repeated-file]");
    follower.kill();
    rig.line("numbers follow in --settle 0 --strict").fails(1, "4.gz is refused");
    rig.wait_for_route(1, NUMBER, "8");
    let _follower = follow(&rig, "--strict --allow repeated-file");
    rig.wait_for_route(1, NUMBER, "1");
}

#[test]
fn serials_that_are_not_padded_stop_the_feed_before_a_file_is_applied_out_of_turn() {
    let rig = Rig::of(1);
    deliver(&rig, "inc_9.csv", port("9"));
    deliver(&rig, "inc_10.csv", port("10"));
    let refusal = "inc_10.csv sorts before inc_9.csv";
    rig.line("numbers follow in --settle 0").fails(1, refusal);
    rig.line(&format!("numbers get {NUMBER}")).fails(1, "no row");
    let follower = follow(&rig, "--exclude *10*");
    wait_for(&follower, "Applied inc_9.csv");
    follower.kill();
    rig.line("numbers follow in --settle 0").fails(1, "[unpadded-serials]");
    rig.line("numbers follow in --settle 0 --allow unpadded-serials").fails(1, "[out-of-order]");
    deliver(&rig, "inc_9.csv", port("99"));
    rig.line("numbers follow in --settle 0 --exclude *10*").fails(1, "[file-changed]");
}

#[test]
fn the_table_of_operators_is_read_for_each_file() {
    let rig = Rig::of(1);
    rig.file("operators.csv", "operator,rn\nNorth,1\n");
    deliver(&rig, "1.csv", "number,operator\n12025550102,North\n");
    let follower = follow(&rig, "--operators operators.csv");
    wait_for(&follower, "Applied 1.csv");
    rig.file("operators.csv", "operator,rn\nNorth,2\n");
    deliver(&rig, "2.csv", format!("number,operator\n{NUMBER},North\n"));
    rig.wait_for_route(1, NUMBER, "2");
}

#[test]
fn the_date_of_a_file_outlasts_a_restart() {
    let mut rig = Rig::of(1);
    let dated = |day: u8| format!("number,rn,effective\n{NUMBER},{day},2020-12-{day}\n");
    rig.import("first.csv", dated(23), &[]).ok();
    rig.restart(1);
    deliver(&rig, "1.csv", dated(24));
    deliver(&rig, "2.csv", dated(22));
    rig.line("numbers follow in --settle 0 --strict").fails(1, "as late as 2020-12-24T00:00:00Z");
    rig.wait_for_route(1, NUMBER, "24");
}

#[test]
fn a_feed_that_looks_like_a_marker_or_is_empty_is_not_lost() {
    let rig = Rig::of(1);
    deliver(&rig, "202612031200.done", format!("{NUMBER},1\n"));
    deliver(&rig, "20261204.csv", "");
    deliver(&rig, "20261204.ok", "20261204120000\n");
    deliver(&rig, "20261205.upload", format!("{NUMBER},2\n"));
    let flags = "--columns number=1,rn=2 --strict --allow empty-file";
    let follower = follow(&rig, &format!("{flags} --include 2* --include *.upload"));
    wait_for(&follower, "Applied 20261205.upload");
    assert_eq!(follower.log().matches("Applied").count(), 3);
    rig.wait_for_route(1, NUMBER, "2");
}

#[test]
fn a_row_that_an_undo_restored_keeps_its_date() {
    let rig = Rig::of(1);
    let dated = |day: u8| format!("number,rn,effective\n{NUMBER},{day},2020-12-{day}\n");
    rig.import("first.csv", dated(23), &[]).ok();
    let level = level_in(&rig.try_port(1, NUMBER, "9").ok());
    rig.line(&format!("numbers undo {level}")).ok();
    rig.import("older.csv", dated(22), &["--strict"]).fails(1, "[older-row]");
    rig.import("newer.csv", dated(24), &["--strict"]).ok();
}
