//! The priority of a card's threads, as the kernel shows it.

use std::fs;
use std::process::Command;

use enumd_chaos::Process;
use hickory_proto::rr::RecordType;
use nix::sys::socket::{setsockopt, sockopt};

use crate::support::{CommandResult, Rig, dns, until, wrapped};

/// The names of the threads that have real-time priority.
fn realtime_threads(process: &Process) -> Vec<String> {
    /// The position of the scheduling policy in `/proc/PID/stat`, counted from the field after the name.
    const POLICY_FIELD: usize = 38;
    const SCHED_FIFO: &str = "1";
    let threads = fs::read_dir(format!("/proc/{}/task", process.pid())).unwrap().flatten();
    let name_if_realtime = |stat: String| {
        let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
        (fields.split(' ').nth(POLICY_FIELD)? == SCHED_FIFO).then(|| name.to_owned())
    };
    let stats = threads.filter_map(|thread| fs::read_to_string(thread.path().join("stat")).ok());
    stats.filter_map(name_if_realtime).collect()
}

#[test]
#[ignore = "needs root and taskset"]
fn lanes_alone_are_realtime_and_give_way_when_they_fill_a_core_between_them() {
    let rig = Rig::of(2);
    rig.cmd(1, "chg-enumopts:cardtps=10000000");
    let realtime = || [1, 2].map(|card| realtime_threads(rig.process(card))).concat();
    assert_eq!(realtime(), ["actix-rt|system"; 2]);

    let query = dns::query("12025550101", RecordType::NAPTR);
    let clients = [1, 2].map(|card| {
        let pid = rig.process(card).pid().to_string();
        CommandResult::of(Command::new("taskset").args(["--all-tasks", "--pid", "1", &pid])).ok();
        let client = dns::connect("127.0.0.1", rig.dns(card));
        setsockopt(&client, sockopt::UdpGsoSegment, &(query.len() as i32)).unwrap();
        client
    });
    let send = |queries: &[u8]| clients.iter().for_each(|client| _ = client.send(queries));
    until("the lanes drop to ordinary priority", || {
        let queries = query.repeat(64);
        (0..500).for_each(|_| send(&queries));
        realtime().is_empty()
    });
    until("the lanes are real-time again", || {
        send(&query);
        realtime().len() == 2
    });
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_card_that_is_nice_or_lacks_the_right_answers_at_ordinary_priority() {
    let mut rig = Rig::of(1);
    rig.port(1, "12025550101", "12");
    rig.kill(1);
    for wrapper in ["nice -n 1", "setpriv --bounding-set -sys_nice"] {
        let serve = rig.serve(1, &rig.data(1).display().to_string());
        let card = rig.start_until(wrapped(wrapper, &serve), "is loaded");
        rig.wait_for_route(1, "12025550101", "12");
        assert_eq!(realtime_threads(&card), [""; 0], "{wrapper:?}");
    }
}
