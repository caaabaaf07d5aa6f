//! Cards that are behind, wiped or damaged catch up again.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use enumd_numbers::Database;
use enumd_replication::backup;

use crate::feeds::feed;
use crate::support::{Rig, until};

const NUMBER: &str = "442079460007";

/// Three cards whose snapshots hold an import.
fn loaded_cards() -> Rig {
    let rig = Rig::of(3);
    rig.import("numbers.csv", feed(1000, "1"), &[]).ok();
    rig.cards().for_each(|card| {
        until("the import is in a snapshot", || snapshot(&rig, card).numbers().numbers() == 1000)
    });
    rig
}

fn snapshot(rig: &Rig, card: usize) -> enumd_replication::State {
    backup::read(&fs::read(rig.data(card).join("snapshot")).unwrap()[..]).unwrap()
}

/// Flips one bit in the middle of a file.
fn corrupt(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0x10;
    fs::write(path, bytes).unwrap();
}

/// The file at `start` if there is one, or else the last whose path begins with it.
fn last_file_like(start: &Path) -> PathBuf {
    let files = fs::read_dir(start.parent().unwrap()).unwrap().map(|entry| entry.unwrap().path());
    let alike = files.filter(|file| file.to_str().unwrap().starts_with(start.to_str().unwrap()));
    alike.max_by_key(|file| (file == start, file.clone())).unwrap()
}

/// Waits for the card's right answer, requires that no wrong one comes first, and audits the copies.
fn assert_recovers(rig: &Rig, card: usize, rn: &str) {
    until("it answers", || match rig.route(card, NUMBER).as_str() {
        "closed" | "SERVFAIL" => false,
        route => {
            assert_eq!(route, format!("tel:+{NUMBER};npdi;rn=+{rn}"));
            true
        }
    });
    rig.settle().unwrap();
    assert!(rig.cmd(card, "aud-data").contains("3 of 3 cards were compared, and they agree"));
}

#[test]
fn a_wiped_card_comes_back_to_its_location_and_gives_no_answer_before_it_is_loaded() {
    let mut rig = loaded_cards();
    rig.wipe(1).unwrap();
    rig.port(2, NUMBER, "2");
    rig.start(1).unwrap();
    assert_recovers(&rig, 1, "2");
    rig.wait_for_events(1, &[451, 1238, 448, 445]);
    assert_eq!(rig.card_status(2, 1)["voter"], true);
    assert_eq!(rig.status(2)["cards"].as_array().unwrap().len(), 3);
}

#[test]
fn a_card_that_missed_a_trimmed_load_answers_from_its_old_copy_until_it_has_the_new() {
    let mut rig = loaded_cards();
    rig.kill(3);
    until("it is missed", || {
        rig.card_status(1, 3)["state"] == "OOS-MT" && rig.card_status(2, 3)["state"] == "OOS-MT"
    });
    let missed_after = snapshot(&rig, 3).index();
    rig.import("numbers.csv", feed(2000, "2"), &["--replace", "--force"]).ok();
    for card in [1, 2] {
        until("the log of the load is purged", || {
            let log = rig.process(card).log();
            let trims = log.split("the log is trimmed up to index ").skip(1);
            trims
                .filter_map(|rest| rest.split(',').next()?.parse::<u64>().ok())
                .any(|index| index > missed_after + 1)
        });
    }
    rig.start(3).unwrap();
    until("it has the new copy", || {
        rig.port(1, "12025550101", "3");
        let route = rig.route(3, NUMBER);
        assert!(route == "closed" || route.contains(";rn=+"), "{route}");
        route.ends_with("rn=+2")
    });
    rig.wait_for_events(3, &[451, 448, 445]);
    rig.wait_for_route(3, "12025550101", "3");
}

#[test]
fn a_damaged_file_is_never_served_and_heals_from_a_peer() {
    let mut rig = loaded_cards();
    for (nth, (file, alarms)) in [
        ("snapshot", &[134, 443, 1187, 445][..]),
        ("log-", &[134, 443, 445]),
        ("tables/db", &[423]),
    ]
    .into_iter()
    .enumerate()
    {
        let rn = (nth + 2).to_string();
        rig.port(2, NUMBER, &rn);
        rig.kill(2);
        corrupt(&last_file_like(&rig.data(2).join(file)));
        rig.start(2).unwrap();
        assert_recovers(&rig, 2, &rn);
        rig.wait_for_events(2, alarms);
    }
}

#[test]
fn an_audit_finds_a_snapshot_that_was_damaged_under_a_running_card() {
    let rig = loaded_cards();
    corrupt(&rig.data(3).join("snapshot"));
    rig.run(1, &["cmd", "aud-data"]).fails(1, "damaged");
    rig.wait_for_events(3, &[443, 445]);
    assert_eq!(snapshot(&rig, 3).numbers().numbers(), 1000);
}

#[test]
fn a_copy_that_differs_with_good_checksums_is_outvoted_and_healed() {
    let mut rig = loaded_cards();
    rig.kill(3);
    let wrong = snapshot(&rig, 3).with_numbers(Database::default());
    backup::write_snapshot(&wrong, fs::File::create(rig.data(3).join("snapshot")).unwrap())
        .unwrap();
    rig.start(3).unwrap();
    rig.wait_for_events(3, &[444, 1188, 448, 445]);
    assert_recovers(&rig, 3, "1");
    assert!(!rig.event_numbers(1).contains(&1238));
}

#[test]
fn init_card_reloads_while_the_card_answers() {
    let rig = loaded_cards();
    rig.cmd(2, "init-card:loc=1101");
    until("it has reloaded", || {
        assert!(rig.route(1, NUMBER).ends_with("rn=+1"));
        rig.event_numbers(1).contains(&445)
    });
    rig.port(1, NUMBER, "2");
}

#[test]
fn a_lone_card_with_a_damaged_file_says_what_to_do() {
    let mut rig = Rig::of(1);
    rig.kill(1);
    corrupt(&rig.data(1).join("snapshot"));
    rig.start(1).unwrap();
    until("it exits", || rig.process(1).exited().is_some_and(|status| status.code() == Some(1)));
    rig.logs(1, "fails its checksum; no other card has a copy, so restore a backup");
}

#[test]
fn a_card_whose_folder_is_put_back_from_a_copy_rejoins() {
    let mut rig = loaded_cards();
    let card = roll_back_a_follower(&mut rig);
    rig.wait_for_route(card, NUMBER, "3");
    assert_recovers(&rig, card, "3");
}

#[test]
fn a_card_that_is_put_back_keeps_its_id_where_the_majority_needs_it() {
    let mut rig = Rig::of(2);
    let card = roll_back_a_follower(&mut rig);
    // An election, should one come first, lets it catch up too.
    until("it says what to do", || {
        rig.process(card).log().contains("restart the leader")
            || rig.route(card, NUMBER).ends_with("+3")
    });
    let leader = 3 - card;
    rig.restart(leader);
    rig.port(card, NUMBER, "4");
}

/// Starts a follower from a copy of its folder that lacks two ports.
fn roll_back_a_follower(rig: &mut Rig) -> usize {
    let card = rig.leader().unwrap() % rig.cards().count() + 1;
    let data = rig.data(card);
    let copy = rig.path("copy");
    rig.kill(card);
    assert!(Command::new("cp").arg("-a").args([&data, &copy]).status().unwrap().success());
    rig.restart(card);
    rig.port(card, NUMBER, "2");
    rig.port(card, NUMBER, "3");
    rig.wipe(card).unwrap();
    fs::rename(copy, data).unwrap();
    rig.start(card).unwrap();
    card
}

#[test]
fn a_reload_skips_a_peer_whose_copy_is_old() {
    let mut rig = loaded_cards();
    // Card 1 is asked first, and takes no more changes.
    rig.process(1).limit_files(Some(0)).unwrap();
    rig.port(2, NUMBER, "2");
    rig.file("numbers.csv", feed(2000, "3"));
    rig.run(2, &["numbers", "import", "numbers.csv"]).ok();
    until("the import is in a snapshot", || snapshot(&rig, 3).numbers().numbers() == 2000);
    rig.cmd(3, "init-card:loc=1103");
    rig.logs(3, "is too old to load");
    until("it takes writes again", || rig.try_port(3, NUMBER, "4").status == 0);
    rig.start(3).unwrap();
    rig.wait_for_route(3, NUMBER, "4");
}

#[test]
fn writes_go_on_when_there_is_room_for_the_log_and_none_for_a_snapshot() {
    let rig = Rig::of(1);
    // A snapshot is written under this name first.
    fs::create_dir(rig.data(1).join("snapshot.new")).unwrap();
    rig.import("numbers.csv", feed(1000, "1"), &[]).ok();
    rig.logs(1, "cannot write a snapshot");
    rig.port(1, NUMBER, "2");
    assert!(!rig.process(1).log().contains("takes no changes"));
}
