//! `enumd demo`, used as its own output says.

use std::net::{TcpListener, TcpStream, UdpSocket};
use std::process::Command;

use enumd_chaos::Signal;

use crate::support::{CommandResult, PROGRAM, Rig, dns, squeezed, until};

/// The first of 100 free ports, below the ephemeral range. The listener holds the last of them, so that other
/// tests choose another range.
fn free_base_port() -> (u16, TcpListener) {
    let claim = |base: u16| {
        let claim = TcpListener::bind(("127.0.0.1", base + 99)).ok()?;
        (base..base + 60)
            .all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok())
            .then_some((base, claim))
    };
    (21_000..30_000).step_by(100).find_map(claim).unwrap()
}

fn demo(base: u16, flags: &[&str]) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(["demo", "--base-port", &base.to_string()]).args(flags);
    command
}

#[test]
fn the_demos_lines_work_when_pasted_and_ctrl_c_stops_every_process() {
    let (base, _claim) = free_base_port();
    let rig = Rig::empty();
    let running = rig.start_until(demo(base, &[]), "Ctrl-C");
    // Runs the suggested command that contains `words`.
    let paste = |words: &str| {
        let log = running.log();
        let line = log.lines().find(|line| line.starts_with("  ") && line.contains(words)).unwrap();
        CommandResult::of(Command::new("/bin/sh").env_clear().args(["-c", line])).ok()
    };
    let route = |process: u16| dns::route(([127, 0, 0, 1], base + process).into(), "12025550101");
    assert!(running.log().contains(&format!(
        "dig @127.0.0.1 -p {base} +short NAPTR 1.0.1.0.5.5.5.2.0.2.1.e164.arpa"
    )));
    (0..=3).for_each(|process| {
        assert_eq!(
            route(process),
            "sip:+12025550101@sip.alpha.example tel:+12025550101;npdi;rn=+12025550190"
        )
    });

    paste("numbers set");
    (1..=3).for_each(|card| until("each card has the port", || route(card).contains("bravo")));
    assert!(paste("numbers set +12025550103").starts_with("Scheduled 12025550103"));
    assert!(paste("numbers pending").contains("12025550103"));
    assert!(squeezed(&paste("numbers history")).contains("rn 12025550190 rn 12025550191"));
    assert!(paste("numbers undo").contains("1 changed"));
    (1..=3).for_each(|card| until("each card has the old route", || route(card).contains("alpha")));
    paste("numbers set");
    (1..=3).for_each(|card| until("each card has the port", || route(card).contains("bravo")));
    paste("kill");
    until("the card is dead", || route(1) == "closed");
    (0..20).for_each(|_| assert!(route(0).contains("bravo")));
    until("status shows it", || paste("status").contains("OOS-MT"));
    assert!(paste("explain").contains("ENUMPRID row 12025550191"));

    running.signal(Signal::INT);
    until("it exits", || running.exited().is_some_and(|status| status.success()));
    assert!((base..base + 60).all(|port| TcpStream::connect(("127.0.0.1", port)).is_err()));
}

#[test]
fn a_demo_of_sixteen_cards_resumes_from_its_folder() {
    let (base, _claim) = free_base_port();
    let rig = Rig::empty();
    let folder = rig.path("kept");
    let folder = folder.to_str().unwrap();
    for _ in 0..2 {
        let running = rig.start_until(demo(base, &["--cards", "16", "--dir", folder]), "Ctrl-C");
        let route = dns::route(([127, 0, 0, 1], base + 16).into(), "12025550155");
        assert!(route.contains("bravo"), "{}", running.log());
        assert!(running.terminate().unwrap().success());
    }
    CommandResult::of(&mut demo(base, &["--dir", folder]))
        .fails(1, "holds a demo made with --cards 16");
}

#[test]
fn a_port_that_is_taken_gets_a_clear_message() {
    let (base, _claim) = free_base_port();
    let _taken = UdpSocket::bind(("127.0.0.1", base + 2)).unwrap();
    CommandResult::of(&mut demo(base, &[])).fails(1, &format!("port {} cannot be used", base + 2));
}
