//! Backups, dumps, and the files of earlier and later releases.

mod fixtures;

use std::fs;
use std::path::Path;
use std::process::Command;

use enumd_chaos::{Process, wait_for};
use enumd_replication::Format;
use xxhash_rust::xxh3::xxh3_64;

use crate::support::{Rig, WAIT_TIMEOUT, until};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const NUMBERS: &str = "number,start,end,rn,sp,lsblset\n\
                       12025550101,,,12025550190,,7\n\
                       12025550102,,,,0d25,\n\
                       12025550103,,,12025550190,,\n\
                       ,447700900100,447700900199,12025550191,,\n";

/// What every release must answer from the fixtures, and the kind of log entry that it rests on.
const ANSWERS: [(&str, &str); 6] = [
    // The snapshot.
    ("+12025550101", "sip:+12025550101@sip.alpha.example"),
    (
        "+447700900150",
        "sip:+447700900150;npdi;rn=+12025550191@gw.bravo.example;user=phone;lsblset=none",
    ),
    // A deletion, a feed's port, a load, and an edit.
    ("+12025550103", "tel:+12025550103;npdi;lsblset=none"),
    ("+12025550104", "tel:+12025550104;npdi;rn=+0044;lsblset=none"),
    ("+12025550105", "tel:+12025550105;npdi;rn=+0055;lsblset=none"),
    ("+12025550102", "sip:+12025550102@sip.alpha.example"),
];

fn import(rig: &Rig, rows: &str) {
    rig.file("numbers.csv", rows);
    rig.line("numbers import numbers.csv").ok();
}

fn provision(rig: &Rig) {
    rig.api(1).script(include_str!("../fixtures/tables.cmd")).unwrap();
    import(rig, NUMBERS);
}

/// Copies a fixture to `name` in the rig's folder.
fn take(rig: &Rig, fixture: &str, name: &str) {
    copy(&Path::new(FIXTURES).join(fixture), &rig.path(name));
}

fn assert_answers(rig: &Rig) {
    let flags = format!("--server {} --service +sip+pstn:sip+pstn:tel", rig.dns(1));
    for (number, uri) in ANSWERS {
        let found = rig.line(&format!("lookup {number} {flags}")).ok();
        assert!(found.starts_with(uri), "{number}: {found}");
    }
    let digest = fs::read_to_string(format!("{FIXTURES}/format-1/digest")).unwrap();
    assert_eq!(rig.card_status(1, 1)["digest"], digest.trim());
    assert!(rig.cmd(1, "rtrv-seculog").contains("follow monday.csv"));
    assert!(rig.cmd(1, "rept-stat-mps").contains("monday.csv"));
}

/// All that a system holds but its cards, as the command line prints it.
fn printed_contents(rig: &Rig) -> String {
    let numbers = ["13035550001", "13035550009", "13035550011", "13035550012", "33199001234"];
    let mut lines = ["cmd rtrv-tables", "numbers export -", "numbers pending", "users list"]
        .map(String::from)
        .to_vec();
    for number in numbers.into_iter().chain(["12025550101", "447700900105", "447700900150"]) {
        lines.push(format!("numbers history {number}"));
    }
    lines.iter().map(|line| format!("$ enumd {line}\n{}", rig.line(line).ok())).collect()
}

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-r").args([from, to]).status().unwrap().success());
}

/// Gives every header in the file the next format version.
fn make_newer(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let header = bytes[..16].to_vec();
    for at in 0..bytes.len() {
        if bytes[at..].starts_with(&header) {
            bytes[at + 8] = u8::try_from(u32::from(Format::NEWEST) + 1).unwrap();
            let checksum = xxh3_64(&bytes[at..at + 12]) as u32;
            bytes[at + 12..at + 16].copy_from_slice(&checksum.to_le_bytes());
        }
    }
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_lone_survivors_backup_starts_a_system_with_its_level_and_digest() {
    let mut old = Rig::with_empty_acl(3);
    provision(&old);
    [2, 3].into_iter().for_each(|k| old.wipe(k).unwrap());
    old.line("backup saved").ok();
    let saved = old.card_status(1, 1);
    old.line("numbers set 12025550109 --rn 1").fails(3, "no card could serve");

    let mut new = Rig::empty();
    copy(&old.path("saved"), &new.path("saved"));
    let restored = new.line("restore saved --data card-1").ok();
    assert!(restored.contains(&format!("level {},", saved["level"])), "{restored}");
    assert!(restored.contains(saved["digest"].as_str().unwrap()), "{restored}");
    (0..2).for_each(|_| new.add_settled());
    let cards = new.api(2).status().unwrap()["cards"].take();
    assert_eq!(cards.as_array().unwrap().len(), 2);
    assert_eq!((&cards[1]["digest"], &cards[1]["numbers"]), (&saved["digest"], &3.into()));
    new.line("numbers set 12025550109 --rn 1").ok();
}

#[test]
fn a_cut_altered_or_newer_backup_is_refused_and_nothing_is_written() {
    let rig = Rig::empty();
    take(&rig, "format-1/backup", "newer");
    let whole = fs::read(rig.path("newer")).unwrap();
    make_newer(&rig.path("newer"));
    let mut altered = whole.clone();
    altered[whole.len() / 2] ^= 1;
    for (bytes, words) in [
        (&whole[..whole.len() - 1], "cut short"),
        (&whole[..whole.len() / 2], "cut short"),
        (&[], "cut short"),
        (&altered, "fails its checksum"),
        (&[&whole[..], b"\n"].concat(), "bytes after its end"),
        (NUMBERS.as_bytes(), "does not start as enumd writes it"),
        (&fs::read(rig.path("newer")).unwrap(), "upgrade enumd"),
    ] {
        fs::write(rig.path("bad"), bytes).unwrap();
        rig.line("restore bad --data card-1").fails(1, words);
        assert!(!rig.path("card-1").exists());
    }
}

#[test]
fn nothing_good_is_overwritten() {
    let rig = Rig::empty();
    take(&rig, "format-1/backup", "saved");
    take(&rig, "format-1/data", "card-1");
    let before = fs::read(rig.path("saved")).unwrap();
    rig.line("restore saved --data card-1").fails(1, "holds a card's data already");
    rig.line("backup saved").fails(3, "no card could serve");
    assert_eq!(fs::read(rig.path("saved")).unwrap(), before);
}

#[test]
fn a_backup_into_a_broken_pipe_fails() {
    let rig = Rig::with_empty_acl(1);
    let (_, broken) = std::io::pipe().unwrap();
    assert_eq!(rig.enumd("backup -").stdout(broken).status().unwrap().code(), Some(1));
}

#[test]
fn a_dump_and_an_export_replay_to_the_same_digest() {
    let old = Rig::with_empty_acl(1);
    let new = Rig::with_empty_acl(1);
    provision(&old);
    old.line("cmd dlt-enum-suffix:domain=e164.arpa chg-enum-prof:prn=default:pref=yes").ok();
    assert_ne!(new.card_status(1, 1)["digest"], old.card_status(1, 1)["digest"]);
    fs::write(new.path("dump"), old.line("cmd rtrv-tables").ok()).unwrap();
    old.line("numbers export export.csv").ok();
    new.line("cmd --file dump").ok();
    import(&new, &fs::read_to_string(old.path("export.csv")).unwrap());
    assert_eq!(new.card_status(1, 1)["digest"], old.card_status(1, 1)["digest"]);
}

#[test]
fn a_data_folder_with_a_newer_file_is_refused_and_left_as_it_is() {
    for name in ["identity", "snapshot", "mark", "log-0000000001"] {
        let rig = Rig::empty();
        take(&rig, "format-1/data", "card-1");
        let path = rig.path("card-1").join(name);
        make_newer(&path);
        let before = fs::read(&path).unwrap();
        let card = Process::spawn(rig.serve(1, "card-1"), &rig.path("log")).unwrap();
        let status = wait_for(name, WAIT_TIMEOUT, || card.exited()).unwrap();
        assert!(status.code() == Some(1) && card.log().contains("upgrade enumd"), "{}", card.log());
        assert_eq!(fs::read(&path).unwrap(), before, "{name}");
    }
}

#[test]
fn the_backup_of_format_1_is_restored() {
    let rig = Rig::empty();
    take(&rig, "format-1/backup", "saved");
    rig.line("restore saved --data card-1").ok();
    let _card = rig.start_until(rig.serve(1, "card-1"), "is loaded");
    assert_answers(&rig);
}

#[test]
fn the_data_folder_of_format_1_is_opened() {
    let mut rig = Rig::empty();
    take(&rig, "format-1/data", "card-1");
    rig.add().unwrap();
    let open = format!("ent-ip-conn:cname=dns:loc=1101:lhost={}:lport=5300:open=yes", rig.ip(1));
    wait_for("a connection", WAIT_TIMEOUT, || rig.api(1).script(&open).ok()).unwrap();
    rig.settle().unwrap();
    assert_answers(&rig);
    let log = rig.process(1).log();
    assert!(!log.contains("rebuil") && !log.contains("ERROR"), "{log}");
}

/// Requires that card 1 holds all that release 1.1 wrote into the fixtures of format 2.
fn assert_contents_of_format_2(rig: &Rig) {
    let pinned = |name| fs::read_to_string(format!("{FIXTURES}/format-2/{name}")).unwrap();
    until("the card takes changes", || rig.line("numbers get 12025550101").status == 0);
    assert_eq!(printed_contents(rig), pinned("printed"));
    assert_eq!(rig.card_status(1, 1)["digest"], pinned("digest").trim());
    assert!(rig.line("numbers feeds --json").ok().contains("a file is cut off"));
}

#[test]
fn the_backup_of_format_2_is_restored_whole() {
    let rig = Rig::empty();
    take(&rig, "format-2/backup", "saved");
    rig.line("restore saved --data card-1").ok();
    let _card = rig.start_until(rig.serve(1, "card-1"), "is loaded");
    assert_contents_of_format_2(&rig);
}

#[test]
fn the_data_folder_of_format_2_opens_whole_before_and_after_the_upgrade() {
    let mut rig = Rig::empty();
    take(&rig, "format-2/data", "card-1");
    rig.add_with(&["--dns", "none"]).unwrap();
    assert_contents_of_format_2(&rig);
    assert!(rig.cmd(1, "rtrv-ip-conn").contains("spare 1108 card.example 192.0.2.8:5353 no"));
    assert_eq!(formats(&rig, "card-1").iter().max(), Some(&2));

    rig.line("upgrade --finish").ok();
    rig.cmd(1, "chg-enumopts:ttl=5\ndlt-enum-suffix:domain=uk.example");
    rig.cmd(1, "chg-enumopts:ttl=31\nent-enum-suffix:domain=uk.example:cc=44");
    assert!(rig.terminate(1).unwrap().success());
    rig.start(1).unwrap();
    assert_contents_of_format_2(&rig);
    let log = rig.process(1).log();
    // The card has no DNS address, so after two seconds it rightly says that nothing answers.
    let mut errors = log.lines().filter(|line| line.contains("ERROR"));
    assert!(!log.contains("rebuil") && errors.all(|line| line.contains("UAM 120")), "{log}");
}

/// The format version in the header of each file that has one.
fn formats(rig: &Rig, folder: &str) -> Vec<u8> {
    let files =
        fs::read_dir(rig.path(folder)).unwrap().flat_map(|file| fs::read(file.unwrap().path()));
    files.filter(|bytes| bytes.starts_with(b"ENUMD")).map(|bytes| bytes[8]).collect()
}

#[test]
fn a_system_keeps_format_1_until_the_upgrade_is_finished_with_every_card_there() {
    let mut rig = Rig::empty();
    take(&rig, "format-1/data", "card-1");
    rig.add().unwrap();
    let open = format!("ent-ip-conn:cname=dns:loc=1101:lhost={}:lport=5300:open=yes", rig.ip(1));
    wait_for("a connection", WAIT_TIMEOUT, || rig.api(1).script(&open).ok()).unwrap();
    (0..2).for_each(|_| rig.add_settled());
    rig.line("upgrade").says(0, "Active format: 1");
    rig.line("backup before").ok();
    rig.kill(3);
    rig.line("upgrade --finish").fails(1, "card 1103 cannot be reached");
    for folder in ["card-1", "card-2", "card-3", "."] {
        assert_eq!(formats(&rig, folder).iter().max(), Some(&1), "{folder}");
    }

    let newest = u32::from(Format::NEWEST);
    rig.start(3).unwrap();
    rig.settle().unwrap();
    for card in [3, 2] {
        rig.run(card, &["upgrade", "--finish"]).says(0, "Nothing is left to do");
    }
    assert_eq!(
        rig.cmd(1, "rtrv-seculog").matches(&format!("upgrade to format {newest}")).count(),
        1
    );
    rig.add_settled();
    for card in rig.cards() {
        let identity = rig.data(card).join("identity");
        until("its identity has the new format", || {
            u32::from(fs::read(&identity).unwrap()[8]) == newest
        });
        rig.start(card).unwrap();
        rig.settle().unwrap();
        rig.run(card, &["upgrade"]).says(0, &format!("Active format: {newest}"));
    }
    assert_answers(&rig);
    rig.line("backup after").ok();
    assert_eq!(u32::from(fs::read(rig.path("after")).unwrap()[8]), newest);
}

#[test]
fn a_new_system_starts_at_the_newest_format() {
    let status = Rig::with_empty_acl(1).line("upgrade --json").ok();
    let status: serde_json::Value = serde_json::from_str(&status).unwrap();
    assert_eq!(status["active_format"], u32::from(Format::NEWEST));
    assert_eq!(status["cards"][0]["version"], env!("CARGO_PKG_VERSION"));
}
