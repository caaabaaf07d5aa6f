//! Hosts whose clocks are wrong or jump, by libfaketime.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use enumd_config::Time;

use crate::support::{CommandResult, PROGRAM, Rig, in_ms, until};

const NUMBER: &str = "12025550101";

/// Sets the offset of a card's clock from the true time, such as `+1h`.
fn set_clock(rig: &Rig, card: usize, offset: &str) {
    fs::rename(rig.file("clock.part", offset), rig.path(&format!("clock-{card}"))).unwrap();
}

/// Cards that each have a clock of their own, with no offset at first.
fn with_clocks(cards: usize) -> Rig {
    let library =
        CommandResult::of(Command::new("faketime").args(["-m", "now", "printenv", "LD_PRELOAD"]))
            .ok();
    let mut rig = Rig::empty();
    for card in 1..=cards {
        set_clock(&rig, card, "+0");
        let library = library.trim();
        let clock = rig.path(&format!("clock-{card}"));
        let script = format!(
            "#!/bin/sh\nexec env 'LD_PRELOAD={library}' FAKETIME_TIMESTAMP_FILE={} FAKETIME_NO_CACHE=1 \
             FAKETIME_DONT_FAKE_MONOTONIC=1 {PROGRAM} \"$@\"\n",
            clock.display()
        );
        let program = rig.file(&format!("enumd-{card}"), script);
        fs::set_permissions(&program, Permissions::from_mode(0o755)).unwrap();
        rig.set_program(&program);
        rig.add().unwrap();
    }
    rig.set_program(Path::new(PROGRAM));
    rig.settle().unwrap();
    rig.cmd(1, "ent-enum-acl:ipaddr=127.0.0.1");
    rig
}

#[test]
#[ignore = "needs faketime"]
fn a_leader_whose_clock_jumps_fires_nothing_early_hands_over_and_raises_the_alarm() {
    let rig = with_clocks(3);
    rig.line(&format!("numbers set 12025550102 --rn 9 --at {}", in_ms(600_000))).ok();
    for (offset, words, rn) in [("+1h", "it is ahead", "1"), ("-1h", "it is behind", "2")] {
        let leader = rig.leader().unwrap();
        let at = in_ms(4000);
        rig.line(&format!("numbers set {NUMBER} --rn {rn} --at {at}")).ok();
        set_clock(&rig, leader, offset);
        rig.port(leader, "12025550103", rn);
        until("another card leads", || rig.leader().is_some_and(|card| card != leader));
        until("the alarm stands", || rig.line("status").out.contains(words));
        rig.wait_for_route(leader, NUMBER, rn);
        assert!(in_ms(0) >= at);
        let dated: Time =
            rig.changes(1, "12025550103").pop().unwrap()["at"].as_str().unwrap().parse().unwrap();
        assert!(
            dated.ms().abs_diff(at.ms()) < 600_000,
            "the history has the wrong clock's time, {dated}"
        );
        set_clock(&rig, leader, "+0");
        until("the alarm clears", || !rig.line("status").out.contains("clock"));
        rig.wait_for_events(leader, &[9010, 9011]);
    }
    assert!(!rig.route(1, "12025550102").contains("rn="));
}

#[test]
#[ignore = "needs faketime"]
fn history_expires_when_it_is_older_than_histdays_though_nothing_changes() {
    let rig = with_clocks(1);
    rig.cmd(1, "chg-enumopts:histdays=2");
    rig.port(1, NUMBER, "1");
    set_clock(&rig, 1, "+36h");
    rig.port(1, NUMBER, "2");
    assert_eq!(rig.changes(1, NUMBER).len(), 2);
    set_clock(&rig, 1, "+49h");
    until("the first change is forgotten", || rig.changes(1, NUMBER).len() == 1);
    assert_eq!(rig.changes(1, NUMBER)[0]["old"]["rn"], "1");
}
