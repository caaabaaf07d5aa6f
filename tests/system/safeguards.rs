//! Safeguards for operators: warnings, confirmations, and messages that name a mistake.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Child;
use std::sync::{Arc, Mutex};
use std::thread;

use nix::pty::openpty;

use crate::support::{CommandResult, Rig, until};

/// A command whose three streams are a terminal.
struct Terminal {
    process: Child,
    keyboard: File,
    screen: Arc<Mutex<String>>,
}

impl Terminal {
    fn run(rig: &Rig, line: &str) -> Self {
        let pty = openpty(None, None).unwrap();
        let [input, output, errors] = [(); 3].map(|()| pty.slave.try_clone().unwrap());
        let mut command = rig.enumd(line);
        command.env("TERM", "xterm").env("HOME", rig.dir.path());
        let process = command.stdin(input).stdout(output).stderr(errors).spawn().unwrap();
        let keyboard = File::from(pty.master);
        let screen = Arc::<Mutex<String>>::default();
        let mut shown = keyboard.try_clone().unwrap();
        let kept = screen.clone();
        thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = shown.read(&mut bytes) {
                kept.lock().unwrap().push_str(&String::from_utf8_lossy(&bytes[..length]));
            }
        });
        Self { process, keyboard, screen }
    }

    /// Waits for `words`, and forgets what was shown up to them.
    #[track_caller]
    fn wait_for(&mut self, words: &str) -> &mut Self {
        until(words, || {
            let mut screen = self.screen.lock().unwrap();
            let Some(start) = screen.find(words) else { return false };
            screen.drain(..start + words.len());
            true
        });
        self
    }

    fn type_in(&mut self, text: &str) -> &mut Self {
        self.keyboard.write_all(text.as_bytes()).unwrap();
        self
    }

    fn status(&mut self) -> Option<i32> {
        until("it ends", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap().code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the terminal shows {:?}", self.screen);
        }
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

const DELETE_LAST_ACL_ROW: &str = "dlt-enum-acl:ipaddr=127.0.0.1";

#[test]
fn a_change_that_stops_all_calls_is_warned_of_in_a_script() {
    let rig = Rig::of(1);
    let connection =
        rig.status(1)["cards"][0]["connections"][0]["name"].as_str().unwrap().to_owned();
    let swap = rig.run(1, &["cmd", DELETE_LAST_ACL_ROW, "ent-enum-acl:ipaddr=127.0.0.1"]);
    assert_eq!((swap.status, swap.err.as_str()), (0, ""));
    for (command, outage) in [
        (DELETE_LAST_ACL_ROW, "the ACL is empty"),
        ("dlt-enum-suffix:domain=e164.arpa", "no suffix is left"),
        (
            &format!("chg-ip-conn:cname={connection}:open=no"),
            "no allowed card is left with an open connection",
        ),
    ] {
        let warning = format!("warning: all calls stop: {outage}");
        rig.run(1, &["cmd", "--dry-run", command]).fails(0, &warning);
        let ran = rig.run(1, &["cmd", command]);
        ran.fails(0, &warning);
        ran.fails(0, " [calls-stop]");
        assert!(ran.out.starts_with("Completed 1 command at level"), "{ran:?}");
    }
}

#[test]
fn a_change_that_stops_all_calls_needs_confirmation_at_a_terminal() {
    let rig = Rig::of(1);
    let has_row = || rig.cmd(1, "rtrv-enum-acl").contains("127.0.0.1");
    let delete = || Terminal::run(&rig, &format!("cmd {DELETE_LAST_ACL_ROW}"));
    assert_eq!(
        delete().wait_for("Stop all calls?").type_in("\n").wait_for("nothing changed").status(),
        Some(1)
    );
    assert!(has_row());

    // A line that was typed ahead does not answer the question, and still runs afterwards.
    let mut terminal = Terminal::run(&rig, "cmd");
    terminal.wait_for("enumd> ").type_in(&format!("{DELETE_LAST_ACL_ROW}\rchg-enumopts:ttl=7\r"));
    terminal.wait_for("nothing changed").wait_for("Completed 1 command");
    assert!(has_row() && rig.cmd(1, "rtrv-enumopts").contains("TTL = 7"));

    assert_eq!(delete().wait_for("Stop all calls?").type_in("y\n").status(), Some(0));
    assert!(!has_row());
    let mut confirmed = Terminal::run(&rig, "cmd --yes dlt-enum-suffix:domain=e164.arpa");
    assert_eq!(confirmed.wait_for("warning: all calls stop").status(), Some(0));
}

#[test]
fn what_erases_history_asks_at_a_terminal_and_warns_elsewhere() {
    let rig = Rig::of(1);
    rig.port(1, "12025550101", "1");
    assert_eq!(rig.line("cmd chg-enumopts:histrows=20").err, "");
    rig.file("large.csv", crate::feeds::feed(21, "2"));
    for command in ["cmd chg-enumopts:histdays=off", "numbers import large.csv"] {
        rig.line(&format!("{command} --dry-run")).fails(0, "[history-lost]");
        let mut terminal = Terminal::run(&rig, command);
        assert_eq!(terminal.wait_for("Erase that history?").type_in("n\n").status(), Some(1));
    }
    assert_eq!(rig.changes(1, "12025550101").len(), 1);
    rig.line("numbers import large.csv").fails(0, "[history-lost]");
    assert_eq!(rig.changes(1, "12025550101").len(), 0);
}

#[test]
fn every_pasted_line_is_run() {
    let rig = Rig::with_empty_acl(1);
    let lines = |net| {
        format!(
            "# from the plan\r{}",
            String::from_iter(
                (1..=3).map(|host| format!("ent-enum-acl:ipaddr=10.0.{net}.{host}\r"))
            )
        )
    };
    let mut terminal = Terminal::run(&rig, "cmd");
    terminal.wait_for("enumd> ").type_in(&lines(1)).wait_for("at level 3.");
    // The same in bracketed paste mode.
    terminal
        .wait_for("enumd> ")
        .type_in(&format!("\x1b[200~{}\x1b[201~\r", lines(2)))
        .wait_for("at level 6.");
    assert_eq!(terminal.wait_for("enumd> ").type_in("exit\r").status(), Some(0));
    assert_eq!(rig.cmd(1, "rtrv-enum-acl").matches("10.0.").count(), 6);
}

#[test]
fn a_change_tells_the_old_route_and_how_many_numbers_it_covers() {
    let rig = Rig::with_empty_acl(1);
    for (line, message) in [
        ("set 12025550101 --rn 41", "Old route: no row\n"),
        ("set 12025550101 --rn 42", "Old route: rn 41\n"),
        (
            "set 1202555* --rn 43",
            "Old route: no row\nThe prefix covers 10000 numbers of 11 digits, except for 1 narrower row within it.\n",
        ),
        (
            "set 12025550200..12025550299 --sp 44",
            "Old route: rn 43, from prefix 1202555*\nThe block covers 100 numbers of 11 digits.\n",
        ),
        (
            "set 12025550201 --rn 45 --at 2099-01-01T00:00:00Z",
            "Present route: sp 44, from block 12025550200..12025550299\n",
        ),
        ("set 999* --rn 46", "Old route: no row\nThe prefix covers every number that begins so.\n"),
        ("delete 12025550101", "Old route: rn 42\nNew route: rn 43, from prefix 1202555*\n"),
        (
            "delete 12025550290..12025550309",
            "Old route: sp 44, from block 12025550200..12025550299\nThe block covers 20 numbers of 11 digits.\nNew route: rn 43, from prefix 1202555*\n",
        ),
    ] {
        let ran = rig.line(&format!("numbers {line}"));
        let (reading, rest) = ran.err.split_once('\n').unwrap();
        assert!(reading.starts_with(&format!("Read as +{} (", line.split(' ').nth(1).unwrap())));
        let told = rest.split_inclusive('\n').filter(|line| !line.ends_with("[numbering-plan]\n"));
        assert_eq!(
            (ran.status, String::from_iter(told).as_str(), ran.out.lines().count()),
            (0, message, 1),
            "{line}"
        );
    }

    let blocks = (0..12).map(|nth| format!("13035550{nth:02}0,13035550{nth:02}5,7\n"));
    rig.import("blocks.csv", "start,end,rn\n".to_owned() + &String::from_iter(blocks), &[]).ok();
    let message = rig.line("numbers set 13030000000..13039999999 --rn 8").err;
    assert!(message.contains("13035550045; and 7 more blocks\n"), "{message}");
}

#[test]
fn status_warns_for_as_long_as_the_tables_let_no_call_be_answered() {
    let rig = Rig::with_empty_acl(1);
    let warning = "warning: the ACL is empty, so no client gets a reply\n";
    assert_eq!(rig.line("status").err, warning);
    rig.cmd(1, "ent-enum-acl:ipaddr=127.0.0.1");
    until("the warning goes", || rig.line("status").err.is_empty());
}

#[test]
fn explain_shows_the_level_of_the_row_and_that_of_the_card() {
    let rig = Rig::with_empty_acl(1);
    rig.port(1, "12025550101", "41");
    rig.port(1, "12025550102", "42");
    let explained = rig.line("explain 12025550101").ok();
    assert!(explained.contains("Database   rn 41 (since level 1)\n"), "{explained}");
    assert!(explained.contains("Card       at level 2\n"), "{explained}");
    assert!(rig.line("explain 12025550103").ok().contains("Database   not there\n"));
}

#[test]
fn a_mistake_is_named() {
    let rig = Rig::with_empty_acl(1);
    for (command, words) in [
        ("inh-alm:loc=1101", "alarms cannot be inhibited"),
        ("inh-slk:loc=1101", "`help` lists them"),
        ("dlt-map", "`help` lists them"),
        ("inh-crad:loc=1101", "did you mean inh-card?"),
    ] {
        rig.run(1, &["cmd", command]).fails(1, words);
    }
    rig.line("backup saved").ok();
    rig.line("numbers import saved")
        .fails(1, "the file is an enumd backup, and no feed: restore it with `enumd restore`");
    let mut join = rig.serve(2, "outsider-2");
    join.arg(format!("--join={}", rig.admin(1)));
    rig.start_until(join, "this is a card's admin port; give its peer address");
}

#[test]
fn changes_refusals_imports_and_the_process_are_measured() {
    let rig = Rig::of(1);
    rig.port(1, "12025550101", "41");
    rig.file("good.csv", "number,rn\n12025550102,12025550190\n12025550103,12025550190\n");
    rig.file("bad.csv", "number,rn\nnone,1\n");
    for line in [
        "numbers import good.csv --dry-run",
        "numbers import good.csv",
        "numbers import bad.csv",
        "cmd ent-enum-acl",
    ] {
        CommandResult::of(&mut rig.enumd(line));
    }
    for (series, value) in [
        (r#"changes_total{kind="tables"}"#, 1.0),
        (r#"changes_total{kind="numbers"}"#, 1.0),
        (r#"changes_total{kind="import"}"#, 1.0),
        (r#"change_seconds_count{kind="numbers"}"#, 1.0),
        (r#"changed_rows_total{kind="import"}"#, 2.0),
        ("imports_abandoned_total", 1.0),
        (r#"changes_refused_total{code="rejected"}"#, 1.0),
        ("log_sync_failures_total", 0.0),
    ] {
        assert_eq!(rig.metric(1, &format!("enumd_{series}")), value, "{series}");
    }
    for series in ["cpu_seconds_total", "resident_memory_bytes", "open_fds"] {
        assert!(rig.metric(1, &format!("process_{series}")) > 0.0, "{series}");
    }
}
