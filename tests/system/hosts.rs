//! Hosts that die, move, are cloned, are grouped in sites, or fall behind.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::feeds::feed;
use crate::support::{Rig, dns, until};

const NUMBER: &str = "12025550101";

/// The number and the location of each alarm that `card` reports.
fn alarms(rig: &Rig, card: usize) -> Vec<(u64, String)> {
    let alarm = |alarm: &Value| {
        (alarm["uam"].as_u64().unwrap(), alarm["loc"].as_str().unwrap_or("").into())
    };
    rig.status(card)["alarms"].as_array().into_iter().flatten().map(alarm).collect()
}

/// Retries a port through `card` until it is accepted.
#[track_caller]
fn port_with_retries(rig: &Rig, card: usize, rn: &str) {
    until("it takes a change", || rig.try_port(card, NUMBER, rn).status == 0);
}

/// Starts each of `cards` at the peer address of host 20 + its number, with host `join_host` to join.
fn move_cards(rig: &mut Rig, cards: &[usize], join_host: usize) {
    cards.iter().for_each(|&card| rig.kill(card));
    for &card in cards {
        let [peer, other] = [20 + card, join_host].map(|host| rig.peer(host).to_string());
        rig.set_flags(card, &["--peer", &peer, "--join", &other]);
        rig.start(card).unwrap();
    }
}

#[test]
fn any_set_of_cards_can_come_back_at_new_peer_addresses() {
    for (size, moved, join_host) in [
        (1, &[1][..], 9),
        (2, &[2], 1),
        (3, &[1], 2),
        (3, &[2, 3], 22),
        (4, &[3, 4], 1),
        (6, &[1, 2, 3, 4, 5, 6], 21),
    ] {
        let mut rig = Rig::of(size);
        rig.port(1, NUMBER, "1");
        move_cards(&mut rig, moved, join_host);
        for &card in moved {
            let peer = rig.peer(20 + card).to_string();
            until("all know its address", || {
                rig.cards().all(|observer| rig.card_status(observer, card)["peer"] == peer)
            });
        }
        rig.settle().unwrap();
        rig.cards().for_each(|card| rig.wait_for_route(card, NUMBER, "1"));
        port_with_retries(&rig, moved[0], "2");
        rig.cards().for_each(|card| rig.wait_for_route(card, NUMBER, "2"));
    }
}

#[test]
fn a_card_that_died_before_it_noted_a_new_peer_finds_it_from_a_new_address() {
    let mut rig = Rig::of(1);
    let identity = rig.data(1).join("identity");
    let with_no_peers = fs::read(&identity).unwrap();
    rig.add_settled();
    rig.kill(1);
    fs::write(identity, with_no_peers).unwrap();
    copy_folder(&rig, 1);
    let _moved = rig.start_until(rig.serve(9, "clone"), "looking for the other cards");
    port_with_retries(&rig, 2, "1");
}

/// Copies the card's data folder to `clone`.
fn copy_folder(rig: &Rig, card: usize) {
    let copied = Command::new("cp").arg("-a").args([rig.data(card), rig.path("clone")]).status();
    assert!(copied.unwrap().success());
}

#[test]
fn an_original_that_comes_back_after_its_clone_has_taken_its_place_gets_no_vote() {
    let mut rig = Rig::of(2);
    rig.kill(1);
    copy_folder(&rig, 1);
    let clone = rig.start_until(rig.serve(9, "clone"), "looking for the other cards");
    port_with_retries(&rig, 2, "1");
    rig.start(1).unwrap();
    rig.wait_for_events(1, &[9004]);
    clone.kill();
    for card in [2, 1] {
        rig.try_port(card, NUMBER, "2").fails(3, "no majority");
    }
}

#[test]
fn a_moved_card_makes_a_bare_majority_only_with_the_moved_flag() {
    let mut rig = Rig::of(3);
    rig.kill(3);
    move_cards(&mut rig, &[2], 1);
    rig.logs(2, "start it once with --moved");
    rig.try_port(1, NUMBER, "1").fails(3, "no majority");
    let peer = rig.peer(22).to_string();
    rig.set_flags(2, &["--peer", &peer, "--moved"]);
    rig.start(2).unwrap();
    port_with_retries(&rig, 1, "2");
}

#[test]
fn a_clone_raises_an_alarm_and_makes_no_majority() {
    let mut rig = Rig::of(3);
    rig.freeze(3);
    copy_folder(&rig, 3);
    rig.thaw(3);
    let clone = rig.start_until(rig.serve(9, "clone"), "UAM 9004");
    until("the original says so", || alarms(&rig, 1).contains(&(9004, "1103".into())));
    assert_eq!(rig.card_status(1, 3)["peer"], rig.peer(3).to_string());

    // Card 2 and the clone cannot know that cards 1 and 3 are not taking changes somewhere.
    [1, 3].into_iter().for_each(|card| rig.freeze(card));
    until("the clone has lost sight of its original", || clone.log().contains("UAM 9005"));
    rig.try_port(2, NUMBER, "1").fails(3, "no majority");
    clone.kill();
    [1, 3].into_iter().for_each(|card| rig.thaw(card));
    port_with_retries(&rig, 3, "2");
    rig.wait_for_events(3, &[9004, 9005]);
}

#[test]
fn the_loss_of_the_largest_site_leaves_a_majority() {
    let mut rig = Rig::empty();
    let status_contains = |rig: &Rig, words| rig.run(1, &["status"]).out.contains(words);
    for site in ["a", "a", "a", "b"] {
        rig.add_with(&["--site", site]).unwrap();
    }
    until("it warns", || {
        status_contains(&rig, "site a, which has 3 of 4 votes; it takes cards in three sites")
    });
    rig.add_with(&["--site", "c"]).unwrap();
    until("the votes are spread", || {
        let votes = rig.cards().filter(|&card| rig.card_status(5, card)["voter"] == true);
        matches!(votes.collect::<Vec<_>>()[..], [_, 4, 5])
    });
    until("it no longer warns", || {
        status_contains(&rig, "Site a: 1101 1102 1103\n") && !status_contains(&rig, "Warning")
    });
    (1..=3).for_each(|card| rig.kill(card));
    port_with_retries(&rig, 4, "1");
}

#[test]
fn a_card_that_stays_behind_leaves_the_calls_to_the_others_while_they_can_take_them() {
    let mut rig = Rig::of(3);
    rig.run(1, &["cmd", "chg-enumopts:maxstale=4"]).fails(1, "5 to 86400 seconds, or off");
    assert!(rig.cmd(1, "rtrv-enumopts").contains("MAXSTALE = 60"));
    rig.cmd(1, "chg-enumopts:maxstale=5");
    assert!(rig.cmd(1, "rtrv-tables").contains(":maxstale=5"));
    rig.port(3, NUMBER, "1");
    rig.process(3).limit_files(Some(0)).unwrap();
    port_with_retries(&rig, 1, "2");
    until("it stops answering", || rig.route(3, NUMBER) == "SERVFAIL");
    until("the others know why", || alarms(&rig, 1).contains(&(9006, "1103".into())));
    for command in [&["backup", "saved"][..], &["numbers", "export", "saved.csv"]] {
        rig.run(3, command).says(0, "card 1103 is behind");
    }
    rig.kill(1);
    rig.wait_for_route(3, NUMBER, "1");
    rig.process(3).limit_files(None).unwrap();
    rig.wait_for_route(3, NUMBER, "2");
}

#[test]
fn a_dead_card_is_isolated_until_it_is_back() {
    let mut rig = Rig::of(3);
    rig.kill(3);
    until("UAM 13", || alarms(&rig, 1) == [(13, "1103".into())]);
    rig.start(3).unwrap();
    rig.wait_for_events(1, &[13, 14]);
}

#[test]
fn a_card_with_a_damaged_log_answers_from_one_peer_and_does_not_vote() {
    let mut rig = Rig::of(3);
    rig.port(3, NUMBER, "1");
    rig.wait_for_route(1, NUMBER, "1");
    [2, 3].into_iter().for_each(|card| rig.kill(card));
    for file in fs::read_dir(rig.data(3)).unwrap().map(|entry| entry.unwrap()) {
        if file.file_name().to_string_lossy().starts_with("log-") {
            fs::write(file.path(), "damaged").unwrap();
        }
    }
    rig.start(3).unwrap();
    until("it answers", || dns::route(rig.dns(3), NUMBER).ends_with("rn=+1"));
    rig.try_port(1, NUMBER, "1").fails(3, "no majority");
    rig.restart(2);
}

#[test]
fn a_card_that_cannot_store_a_snapshot_pauses_between_pulls() {
    let mut rig = Rig::of(3);
    rig.wipe(3).unwrap();
    // A snapshot is written under this name first.
    let draft = rig.data(3).join("snapshot.new");
    fs::create_dir_all(&draft).unwrap();
    rig.file("numbers.csv", feed(1000, "1"));
    until("it is imported", || rig.run(1, &["numbers", "import", "numbers.csv"]).status == 0);
    rig.start(3).unwrap();
    // The pause doubles from 5 to 40 seconds, and a slow pull lengthens it.
    let pauses = || {
        let log = rig.process(3).log();
        let seconds = |rest: &str| rest.split_once(' ')?.0.parse::<u64>().ok();
        Vec::from_iter(log.split("pulled again in ").skip(1).filter_map(seconds))
    };
    until("a second pause", || pauses().len() >= 2);
    let [first, second] = pauses()[..] else { panic!("it did not pause: {:?}", pauses()) };
    assert!(first >= 5 && second >= (2 * first).min(40), "{first}, then {second}");
    fs::remove_dir(draft).unwrap();
    rig.settle().unwrap();
}
