//! `enumd chaos`: every scenario in its short form, and the command itself.

mod support;

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use enumd_chaos::{Process, Scenario, Settings, Signal, wait_for};

use support::{CommandResult, PROGRAM, Rig, WAIT_TIMEOUT, enumd, until};

/// Clusters run one at a time, so that they do not starve each other.
fn run_alone() -> MutexGuard<'static, ()> {
    static RUNNING: Mutex<()> = Mutex::new(());
    RUNNING.lock().unwrap_or_else(PoisonError::into_inner)
}

fn chaos(args: &[&str]) -> CommandResult {
    CommandResult::of(enumd("chaos").args(args))
}

/// A run that fails keeps its logs under `target/tmp`, and prints its seed.
fn passes(name: &str) {
    let _guard = run_alone();
    let output = chaos(&[name, "--duration", "0", "--dir", env!("CARGO_TARGET_TMPDIR")]);
    print!("{}{}", output.err, output.out);
    assert!(output.status == 0 && output.out.starts_with(&format!("PASS {name} ")));
}

macro_rules! scenarios {
    ($($(#[$attribute:meta])? $test:ident,)*) => {
        $(#[test] $(#[$attribute])? fn $test() { passes(&stringify!($test).replace('_', "-")) })*

        #[test]
        fn the_list_names_exactly_the_scenarios_that_are_tested() {
            let output = chaos(&["--list"]);
            let names = output.out.lines().map(|line| line.split(' ').next().unwrap());
            let tested = [$(stringify!($test).replace('_', "-")),*];
            assert_eq!(names.collect::<Vec<_>>(), tested);
        }
    };
}

scenarios! {
    leader_kill,
    #[ignore = "slow"] pdbi,
    #[ignore = "slow"] card_kill,
    #[ignore = "slow"] freeze,
    #[ignore = "slow"] starved,
    #[ignore = "slow"] moved,
    kill_all,
    #[ignore = "slow"] majority_loss,
    #[ignore = "slow"] takeover,
    partition,
    #[ignore = "slow"] one_way_partition,
    #[ignore = "slow"] slow_link,
    #[ignore = "slow"] black_hole,
    #[ignore = "slow"] rolling_restart,
    #[ignore = "slow"] kill_during_load,
    #[ignore = "slow"] kill_during_snapshot,
    #[ignore = "slow"] wipe_and_rejoin,
    #[ignore = "slow"] damaged_files,
    #[ignore = "slow"] disk_full,
    #[ignore = "slow"] overload,
    #[ignore = "slow"] sixteen_cards,
    #[ignore = "slow"] random,
}

#[test]
fn mistakes_are_refused_before_anything_runs() {
    let output = chaos(&["leader-kill", "leader-kil"]);
    assert_eq!(output.status, 2);
    assert!(output.err.contains("\"leader-kil\": `enumd chaos --list`"));
    let output = chaos(&["--report", "/dev/null/report.html"]);
    assert_eq!((output.status, output.out.as_str()), (1, ""));
    assert!(output.err.contains("cannot write the report"));
}

#[test]
fn cards_that_do_not_start_fail_and_the_evidence_is_kept() {
    let dir = tempfile::tempdir().unwrap();
    let settings = Settings {
        program: Path::new("false"),
        dir: dir.path(),
        seed: 1,
        duration: Duration::ZERO,
        interrupted: &AtomicBool::new(false),
    };
    let verdict = Scenario::named("card-kill").unwrap().run(&settings).unwrap();
    let printed = verdict.to_string();
    assert!(!verdict.passed() && printed.starts_with("FAIL card-kill"), "{printed}");
    assert!(printed.contains("ended (exit status: 1)"), "{printed}");
    let kept = Path::new(printed.trim_end().rsplit_once(": ").unwrap().1);
    assert!(kept.join("history.json").exists() && kept.join("card-1.log").exists());
}

/// The children of a process, each with its state: `T` is frozen, and `Z` has ended.
fn children(parent: u32) -> Vec<(u32, char)> {
    let list = fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).unwrap();
    let pids = list.split_whitespace().map(|pid| pid.parse().unwrap());
    pids.map(|pid| (pid, state(pid))).collect()
}

/// A process's state letter. One that no longer exists counts as ended.
fn state(pid: u32) -> char {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
    stat.rsplit_once(") ").and_then(|(_, rest)| rest.chars().next()).unwrap_or('Z')
}

#[test]
fn no_process_outlives_a_run_that_is_interrupted_or_killed() {
    let _guard = run_alone();
    for signal in [Signal::INT, Signal::KILL] {
        let dir = tempfile::tempdir().unwrap();
        let work = dir.path().join("work");
        let page = dir.path().join("page.html");
        let mut command = Command::new(PROGRAM);
        command.args(["chaos", "freeze", "--dir"]).arg(&work).arg("--report").arg(&page);
        let run = Process::spawn(command, &dir.path().join("log")).unwrap();
        let with_one_frozen =
            || Some(children(run.pid())).filter(|all| all.iter().any(|&(_, state)| state == 'T'));
        let started = wait_for("a frozen card", WAIT_TIMEOUT, with_one_frozen).unwrap();
        assert_eq!(started.len(), 4, "three cards and a balancer");
        run.signal(signal);
        let status = wait_for("the run to end", WAIT_TIMEOUT, || run.exited()).unwrap();
        until("its children to end", || started.iter().all(|&(pid, _)| state(pid) == 'Z'));
        if signal == Signal::INT {
            assert_eq!((status.code(), fs::read_dir(&work).unwrap().count()), (Some(1), 0));
            assert!(
                fs::read_to_string(&page)
                    .unwrap()
                    .contains("0 of 1 scenarios passed before the run was cut short")
            );
        }
    }
}

#[test]
#[ignore = "slow, and takes every core"]
fn full_query_load_causes_no_election() {
    let _guard = run_alone();
    let cluster = Rig::with_empty_acl(3);
    cluster.api(1).script("ent-enum-acl:ipaddr=127.*.*.*\nchg-enumopts:cardtps=10000000").unwrap();
    cluster.settle().unwrap();
    let term = |k| cluster.api(k).status().unwrap()["term"].as_u64().unwrap();
    let before = term(1);
    let saturate = |k| {
        let line = format!("bench --server {} --ported 0 --seconds 15", cluster.dns(k));
        enumd(&line).spawn().unwrap()
    };
    assert!([1, 2, 3].map(saturate).iter_mut().all(|load| load.wait().unwrap().success()));
    assert_eq!([1, 2, 3].map(term), [before; 3]);
}
