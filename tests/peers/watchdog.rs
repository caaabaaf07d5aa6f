//! A lane that hangs, while the rest of the card runs.

use std::fs;

use crate::daemon::Daemon;
use crate::support::{NotifySocket, Rig, dns, until};

#[test]
#[ignore = "needs strace"]
fn a_hung_lane_starves_the_watchdog() {
    let rig = Rig::empty();
    let mut serve = rig.serve(1, "data");
    let notices = NotifySocket::bind(&rig, serve.arg("--init"), 4);
    let card = rig.start_until(serve, "is loaded");
    notices.wait_for("WATCHDOG=1");

    let threads = fs::read_dir(format!("/proc/{}/task", card.pid()))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut lanes = threads.filter(|thread| {
        fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.starts_with("actix"))
    });
    let lane = lanes.next().unwrap().file_name().unwrap().to_str().unwrap().to_owned();
    let hang =
        Daemon::start(&["strace", "-p", &lane, "-e", "inject=recvmmsg:delay_enter=600s"], &[])
            .wait_until(|strace| strace.log().contains("attached"));
    // Any datagram makes the lane call `recvmmsg`, where strace now holds it.
    dns::connect("127.0.0.1", rig.dns(1)).send(&[0; 12]).unwrap();

    let warnings = || card.log().matches("a thread that answers queries hangs").count();
    until("the hang is found", || notices.next().is_none() && warnings() > 0);
    let first = warnings();
    until("the watchdog's time has passed", || {
        assert_ne!(notices.next().as_deref(), Some("WATCHDOG=1"));
        warnings() >= first + 2
    });
    assert_eq!(rig.api(1).get("/livez").unwrap().status, 200);
    drop(hang);
    notices.wait_for("WATCHDOG=1");
}
