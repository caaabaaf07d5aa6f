//! Imports, exports and increment files.

use std::io::Write;
use std::process::{Child, Stdio};
use std::{fs, thread};

use enumd_chaos::Process;

use crate::support::{CommandResult, Rig, WAIT_TIMEOUT, dns, until};

/// A feed file of `count` numbers of the fictional London range, in no order, all with this routing number.
pub(crate) fn feed(count: u64, rn: &str) -> String {
    (0..count).fold("number,rn\n".to_owned(), |mut all, nth| {
        all.push_str(&format!("{},{rn}\n", 442079460000 + nth * 7919 % count));
        all
    })
}

/// Starts an import of `text` that opens its load, and then waits for its standard input to close.
pub(crate) fn unfinished_import(rig: &Rig, card: usize, text: &str) -> Child {
    let mut command = rig.command(card);
    command
        .args(["numbers", "import", "-", "--replace"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut import = command.spawn().unwrap();
    import.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    until("the load has begun", || {
        rig.cmd(card, "rept-stat-mps").contains("LOAD = standard input")
    });
    import
}

#[test]
fn an_import_is_one_transaction_with_a_summary_and_an_export_gives_it_back() {
    let rig = Rig::of(2);
    rig.file("first.csv", feed(100, "1"));
    assert_eq!(
        rig.run(2, &["numbers", "import", "first.csv"]).ok(),
        "Imported at level 3: 100 added, 0 changed, 0 deleted, 0 unchanged.\n"
    );
    let changes = "number;start;end;rn;action\n020 7946 0000;;;1;\n02079460001;;;0A;\n02079460002;;;;delete\n;07700900100;07700900199;3;\n";
    rig.import("national.csv", changes, &[]).fails(1, "--country");
    let import = |flags: &[&str]| {
        rig.run(1, &[&["numbers", "import", "national.csv", "--country", "44"], flags].concat())
    };
    assert_eq!(
        import(&["--dry-run"]).ok(),
        "Dry run: 1 added, 1 changed, 1 deleted, 1 unchanged. Nothing changed.\n"
    );
    import(&["--replace"]).fails(1, "add --force");
    assert!(import(&[]).ok().starts_with("Imported at level 4: 1 added"));
    rig.wait_for_route(2, "447700900150", "3");
    assert_eq!(rig.route(2, "442079460001"), "tel:+442079460001;npdi;rn=+0a");

    let digest = rig.card_status(2, 2)["digest"].clone();
    rig.run(2, &["numbers", "export", "all.csv.gz"]).ok();
    rig.run(1, &["numbers", "import", "first.csv", "--replace"]).fails(1, "99 of the 199 numbers");
    rig.run(1, &["numbers", "import", "first.csv", "--replace", "--force"]).ok();
    assert_ne!(rig.card_status(1, 1)["digest"], digest);
    rig.run(1, &["numbers", "import", "all.csv.gz", "--replace"]).ok();
    assert_eq!(rig.card_status(1, 1)["digest"], digest);
}

#[test]
fn a_bad_row_refuses_the_file_unless_it_is_to_be_skipped() {
    let rig = Rig::of(1);
    rig.import("spoiled.csv", "number,rn\n447700900001,1\n4.47701E+11,1\n", &[]).fails(1, "line 3");
    rig.run(1, &["numbers", "import", "absent.csv"]).fails(1, "cannot read absent.csv");
    std::fs::create_dir(rig.path("folder")).unwrap();
    rig.run(1, &["numbers", "import", "folder"]).fails(1, " [unreadable]");
    assert_eq!(rig.card_status(1, 1)["level"], 1);
    let skipped = rig.run(1, &["numbers", "import", "spoiled.csv", "--skip-bad"]);
    assert!(
        skipped.err.contains("4.47701E+11") && skipped.out.contains("1 added"),
        "{}",
        skipped.err
    );
}

#[test]
fn a_file_is_checked_against_the_stored_routes_by_import_and_by_follow() {
    let rig = Rig::of(1);
    assert_eq!(rig.import("first.csv", feed(10, "01"), &["--strict"]).err, "");
    rig.import("in/1.csv", "number,Ziel\n442079460001,2\n", &[])
        .fails(1, "would erase the routes of 1 row");
    rig.line("numbers follow in --settle 0").fails(1, "would erase the routes of 1 row");
    rig.import("zeros.csv", feed(10, "1"), &["--strict"]).fails(1, "leading zeros");
    rig.line("numbers import zeros.csv --replace").fails(1, "most routes, 10 of 10");
    let dry = rig.line("numbers import zeros.csv --dry-run");
    assert!(
        dry.err.contains("442079460000: rn 01 -> rn 1") && dry.err.contains("\nwarning: "),
        "{dry:?}"
    );
    assert_eq!(
        dry.ok(),
        "Dry run: 0 added, 10 changed, 0 deleted, 0 unchanged. Nothing changed.\n"
    );
    let updates = "upd_sub(dn 442079460001, sp none)\nupd_sub(dn 442079460002, rn none)\n";
    let updated = rig.import("update.pdbi", updates, &[]).ok();
    assert!(updated.ends_with("1 changed, 0 deleted, 1 unchanged.\n"));
    assert_eq!(rig.route(1, "442079460001"), "tel:+442079460001;npdi;rn=+01");
    rig.line("numbers import in/1.csv --force").ok();

    rig.import("national.csv", "number,rn\n442079460001,2079460999\n", &["--strict"])
        .fails(1, "--rn-prefix 44");
    rig.cmd(1, "chg-stpopts:defcc=44\nchg-enumopts:rncontext=yes");
    rig.line("numbers import national.csv --strict").ok();
}

#[test]
fn a_file_that_should_be_small_has_a_limit_and_no_message_passes_on_a_control_character() {
    let rig = Rig::of(1);
    rig.file("large.toml", "#\n".repeat(600_000));
    rig.line("check large.toml").fails(1, "limit of 1 MiB");
    rig.line("status --token-file large.toml").fails(1, "limit of 1 MiB");
    rig.file("hostile", "a\x1b[2J\u{9b}\x07 = 1\n");
    for line in [
        "check hostile",
        "cmd --file hostile",
        "numbers import hostile",
        "numbers import x --operators hostile",
    ] {
        let ran = rig.line(line);
        assert!(
            ran.status == 1 && !(ran.out + &ran.err).contains(['\x1b', '\u{9b}', '\x07']),
            "{line}"
        );
    }
}

#[test]
fn a_replacement_keeps_ports_made_meanwhile_and_survives_a_change_of_leader() {
    let mut rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    let card = leader % 3 + 1;
    let mut import = unfinished_import(&rig, card, &feed(100, "1"));
    rig.port(leader, "442079460005", "2");
    rig.port(leader, "12025550101", "2");
    rig.file("other.csv", feed(1, "3"));
    rig.run(card, &["numbers", "import", "other.csv"]).fails(1, "a load is under way");
    rig.kill(leader);
    assert_eq!(rig.route(card, "442079460006"), "tel:+442079460006;npdi");

    drop(import.stdin.take());
    assert!(import.wait().unwrap().success());
    rig.start(leader).unwrap();
    for card in 1..=3 {
        for (number, rn) in [("442079460006", "1"), ("442079460005", "2"), ("12025550101", "2")] {
            rig.wait_for_route(card, number, rn);
        }
    }
}

#[test]
fn a_load_whose_client_died_leaves_nothing_behind() {
    let rig = Rig::of(1);
    let before = rig.card_status(1, 1);
    let mut import = unfinished_import(&rig, 1, &feed(100, "1"));
    import.kill().unwrap();
    import.wait().unwrap();
    until("the leader ends it", || rig.cmd(1, "rept-stat-mps").contains("LOAD = none"));
    assert_eq!(rig.card_status(1, 1)["level"], before["level"]);
    assert_eq!(rig.card_status(1, 1)["digest"], before["digest"]);
}

#[test]
fn under_queries_a_replacement_switches_from_all_old_to_all_new() {
    const COUNT: u64 = 50_000;
    let rig = Rig::of(2);
    rig.file("old.csv", feed(COUNT, "1"));
    rig.file("new.csv", feed(COUNT, "2"));
    rig.run(1, &["numbers", "import", "old.csv"]).ok();
    rig.settle().unwrap();
    thread::scope(|scope| {
        for server in [rig.dns(1), rig.dns(2)] {
            scope.spawn(move || {
                let began = std::time::Instant::now();
                let mut new_answers = 0;
                for number in (0..).map(|nth| (442079460000 + nth * 7919 % COUNT).to_string()) {
                    let route = dns::route(server, &number);
                    new_answers += usize::from(route.ends_with("rn=+2"));
                    assert_eq!(
                        route,
                        format!("tel:+{number};npdi;rn=+{}", if new_answers > 0 { 2 } else { 1 })
                    );
                    assert!(began.elapsed() < WAIT_TIMEOUT);
                    if new_answers == 500 {
                        break;
                    }
                }
            });
        }
        rig.run(2, &["numbers", "import", "new.csv", "--replace", "--force"]).ok();
    });
}

#[test]
fn follow_applies_each_file_once_across_restarts_and_stops_at_one_that_is_wrong() {
    let mut rig = Rig::of(3);
    let all_admin_ports =
        rig.cards().map(|card| rig.admin(card).to_string()).collect::<Vec<_>>().join(",");
    let follow = |rig: &Rig| {
        let mut command = rig.enumd("numbers follow in --settle 1");
        command.env("ENUMD_ADMIN", &all_admin_ports);
        command
    };
    // Files are renamed into place, because a loaded test machine could pause a writer for any time.
    let deliver = |rig: &Rig, name: &str, text: &str| {
        fs::rename(rig.file("in/next.part", text), rig.path("in").join(name)).unwrap()
    };
    let port = |rn: &str| format!("number,rn\n12025550101,{rn}\n");
    deliver(&rig, "20.csv", &port("2"));
    deliver(&rig, "10.csv", &port("1"));
    rig.file("in/.30.csv", "half");
    rig.file("in/30.csv.tmp", "half");
    let level = rig.card_status(1, 1)["level"].as_u64().unwrap();
    let first = Process::spawn(follow(&rig), &rig.path("first.log")).unwrap();
    rig.wait_for_route(3, "12025550101", "2");
    first.kill();

    let leader = rig.leader().unwrap();
    let card = leader % 3 + 1;
    rig.kill(leader);
    let second = Process::spawn(follow(&rig), &rig.path("second.log")).unwrap();
    deliver(&rig, "30.csv", &feed(25_000, "3"));
    rig.wait_for_route(card, "442079460001", "3");
    second.kill();
    assert_eq!(rig.card_status(card, card)["level"], level + 3);
    assert!(rig.cmd(card, "rept-stat-mps").contains("FEED default = 30.csv"));

    for (name, text, words) in [
        ("15.csv", port("4"), "15.csv is new, but sorts before 30.csv"),
        ("20.csv", port("4"), "20.csv changed after it was applied"),
        ("40.csv", port("wrong"), "40.csv is refused"),
    ] {
        deliver(&rig, name, &text);
        CommandResult::of(&mut follow(&rig)).fails(1, words);
        fs::remove_file(rig.path("in").join(name)).unwrap();
    }
    assert_eq!(rig.card_status(card, card)["level"], level + 3);
}

#[test]
fn follow_waits_for_the_rest_of_a_file_that_stops_in_mid_row() {
    let rig = Rig::of(1);
    let path = rig.file("in/1.csv", "number,rn\n12025550101,120255");
    let follow = rig.enumd("numbers follow in --settle 1");
    let _follower = rig.start_until(follow, "1.csv has no line end");
    assert_eq!(rig.route(1, "12025550101"), "tel:+12025550101;npdi");
    fs::File::options().append(true).open(path).unwrap().write_all(b"50190\n").unwrap();
    rig.wait_for_route(1, "12025550101", "12025550190");
}
