//! Backups, dumps, and the files of earlier and later releases.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use enumd_chaos::{Cluster, Process, wait_for};
use serde_json::Value;
use tempfile::TempDir;
use xxhash_rust::xxh3::xxh3_64;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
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

/// A system with no card yet, and a folder for the test's files.
struct Site {
    cluster: Cluster,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let cluster = Cluster::new(env!("CARGO_BIN_EXE_enumd").as_ref(), folder.path()).unwrap();
        Self { cluster, folder }
    }

    fn add(&mut self) {
        self.cluster.add().unwrap();
        self.cluster.settle().unwrap();
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs enumd in the folder and against card 1, requires `status`, and gives what it printed.
    #[track_caller]
    fn run(&self, status: i32, arguments: &str) -> String {
        let output = self.command(arguments).output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(status), "enumd {arguments}: {printed}");
        printed
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = self.cluster.command(1);
        command.current_dir(&self.folder).args(arguments.split(' '));
        command
    }

    /// Card 1's start, with neither `--init` nor `--join`.
    fn resume(&self) -> String {
        let (dns, admin, peer) = (self.cluster.dns(1), self.cluster.admin(1), self.cluster.peer(1));
        format!("serve --data card-1 --workers 1 --dns {dns} --admin {admin} --peer {peer}")
    }

    fn import(&self, rows: &str) {
        fs::write(self.file("numbers.csv"), rows).unwrap();
        self.run(0, "numbers import numbers.csv");
    }

    fn provision(&self) {
        self.cluster.api(1).script(include_str!("fixtures/tables.cmd")).unwrap();
        self.import(NUMBERS);
    }

    fn card(&self) -> Value {
        self.cluster.api(1).status().unwrap()["cards"][0].take()
    }

    /// Copies a fixture to `name` in the folder.
    fn take(&self, fixture: &str, name: &str) {
        copy(&Path::new(FIXTURES).join("format-1").join(fixture), &self.file(name));
    }

    fn assert_answers(&self) {
        let flags = format!("--server {} --service +sip+pstn:sip+pstn:tel", self.cluster.dns(1));
        for (number, uri) in ANSWERS {
            let found = self.run(0, &format!("lookup {number} {flags}"));
            assert!(found.starts_with(uri), "{number}: {found}");
        }
        let digest = fs::read_to_string(format!("{FIXTURES}/format-1/digest")).unwrap();
        assert_eq!(self.card()["digest"], digest.trim());
        assert!(self.run(0, "cmd rtrv-seculog").contains("follow monday.csv"));
        assert!(self.run(0, "cmd rept-stat-mps").contains("monday.csv"));
    }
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
            bytes[at + 8] = u8::try_from(enumd_replication::codec::FORMAT_VERSION + 1).unwrap();
            let checksum = xxh3_64(&bytes[at..at + 12]) as u32;
            bytes[at + 12..at + 16].copy_from_slice(&checksum.to_le_bytes());
        }
    }
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_lone_survivors_backup_starts_a_system_with_its_level_and_digest() {
    let mut old = Site::new();
    (0..3).for_each(|_| old.add());
    old.provision();
    [2, 3].into_iter().for_each(|k| old.cluster.wipe(k).unwrap());
    old.run(0, "backup saved");
    let saved = old.card();
    old.run(3, "numbers set 12025550109 --rn 1");

    let mut new = Site::new();
    copy(&old.file("saved"), &new.file("saved"));
    let restored = new.run(0, "restore saved --data card-1");
    assert!(restored.contains(&format!("level {},", saved["level"])), "{restored}");
    assert!(restored.contains(saved["digest"].as_str().unwrap()), "{restored}");
    (0..2).for_each(|_| new.add());
    let cards = new.cluster.api(2).status().unwrap()["cards"].take();
    assert_eq!(cards.as_array().unwrap().len(), 2);
    assert_eq!((&cards[1]["digest"], &cards[1]["numbers"]), (&saved["digest"], &3.into()));
    new.run(0, "numbers set 12025550109 --rn 1");
}

#[test]
fn a_cut_altered_or_newer_backup_is_refused_and_nothing_is_written() {
    let site = Site::new();
    site.take("backup", "newer");
    let whole = fs::read(site.file("newer")).unwrap();
    make_newer(&site.file("newer"));
    let mut altered = whole.clone();
    altered[whole.len() / 2] ^= 1;
    for (bytes, words) in [
        (&whole[..whole.len() - 1], "cut short"),
        (&whole[..whole.len() / 2], "cut short"),
        (&[], "cut short"),
        (&altered, "fails its checksum"),
        (&[&whole[..], b"\n"].concat(), "bytes after its end"),
        (NUMBERS.as_bytes(), "does not start as enumd writes it"),
        (&fs::read(site.file("newer")).unwrap(), "upgrade enumd"),
    ] {
        fs::write(site.file("bad"), bytes).unwrap();
        let refusal = site.run(1, "restore bad --data card-1");
        assert!(refusal.contains(words) && !site.file("card-1").exists(), "{refusal}");
    }
}

#[test]
fn nothing_good_is_overwritten() {
    let site = Site::new();
    site.take("backup", "saved");
    site.take("data", "card-1");
    let before = fs::read(site.file("saved")).unwrap();
    assert!(site.run(1, "restore saved --data card-1").contains("holds a card's data already"));
    site.run(3, "backup saved");
    assert_eq!(fs::read(site.file("saved")).unwrap(), before);
}

#[test]
fn a_backup_into_a_broken_pipe_fails() {
    let mut site = Site::new();
    site.add();
    let (_, broken) = std::io::pipe().unwrap();
    assert_eq!(site.command("backup -").stdout(broken).status().unwrap().code(), Some(1));
}

#[test]
fn a_dump_and_an_export_replay_to_the_same_digest() {
    let (mut old, mut new) = (Site::new(), Site::new());
    old.add();
    new.add();
    old.provision();
    old.run(0, "cmd dlt-enum-suffix:domain=e164.arpa chg-enum-prof:prn=default:pref=yes");
    assert_ne!(new.card()["digest"], old.card()["digest"]);
    fs::write(new.file("dump"), old.run(0, "cmd rtrv-tables")).unwrap();
    old.run(0, "numbers export export.csv");
    new.run(0, "cmd --file dump");
    new.import(&fs::read_to_string(old.file("export.csv")).unwrap());
    assert_eq!(new.card()["digest"], old.card()["digest"]);
}

#[test]
fn a_data_folder_with_a_newer_file_is_refused_and_left_as_it_is() {
    for name in ["identity", "snapshot", "mark", "log-0000000001"] {
        let site = Site::new();
        site.take("data", "card-1");
        let path = site.file("card-1").join(name);
        make_newer(&path);
        let before = fs::read(&path).unwrap();
        let card = Process::spawn(site.command(&site.resume()), &site.file("log")).unwrap();
        let status = wait_for(name, WAIT_TIMEOUT, || card.exited()).unwrap();
        assert!(status.code() == Some(1) && card.log().contains("upgrade enumd"), "{}", card.log());
        assert_eq!(fs::read(&path).unwrap(), before, "{name}");
    }
}

#[test]
fn the_backup_of_format_1_is_restored() {
    let site = Site::new();
    site.take("backup", "saved");
    site.run(0, "restore saved --data card-1");
    let card = Process::spawn(site.command(&site.resume()), &site.file("log")).unwrap();
    wait_for("the card", WAIT_TIMEOUT, || card.log().contains("is loaded").then_some(())).unwrap();
    site.assert_answers();
}

#[test]
fn the_data_folder_of_format_1_is_opened() {
    let mut site = Site::new();
    site.take("data", "card-1");
    site.cluster.add().unwrap();
    let open =
        format!("ent-ip-conn:cname=dns:loc=1101:lhost={}:lport=5300:open=yes", site.cluster.ip(1));
    wait_for("a connection", WAIT_TIMEOUT, || site.cluster.api(1).script(&open).ok()).unwrap();
    site.cluster.settle().unwrap();
    site.assert_answers();
    let log = site.cluster.process(1).log();
    assert!(!log.contains("rebuil") && !log.contains("ERROR"), "{log}");
}

/// A release that raises the format version runs this once. It never replaces a fixture.
#[test]
#[ignore = "writes into the checkout"]
fn make_the_fixtures_of_this_format() {
    let version = enumd_replication::codec::FORMAT_VERSION;
    let fixtures = Path::new(FIXTURES).join(format!("format-{version}"));
    assert!(!fixtures.exists(), "{} is there already", fixtures.display());
    let (site, digest) =
        wait_for("a log with a load in it", WAIT_TIMEOUT, every_kind_of_entry).unwrap();
    fs::create_dir(&fixtures).unwrap();
    for derived_from_the_key in ["card-1/ca.pem", "card-1/read.token"] {
        fs::remove_file(site.file(derived_from_the_key)).unwrap();
    }
    copy(&site.file("card-1"), &fixtures.join("data"));
    copy(&site.file("saved"), &fixtures.join("backup"));
    fs::write(fixtures.join("digest"), digest + "\n").unwrap();
}

/// Leaves a stopped card whose log has every kind of entry after its snapshot, and gives its digest.
/// A snapshot soon follows any load, and if it comes first there is nothing.
fn every_kind_of_entry() -> Option<(Site, String)> {
    let mut site = Site::new();
    // The card has no connection, for its address would be another's when the fixture is opened.
    site.cluster.add_with(&["--dns", "none"]).unwrap();
    let (api, path) = (site.cluster.api(1), site.file("card-1/snapshot"));
    let (snapshot, leads) = (|| fs::read(&path).unwrap(), || api.script("chg-enumopts:ttl=1").ok());
    let call = |method, path: &str, body| {
        let reply = api.request(method, &format!("/api/v1/{path}"), body).unwrap();
        assert!(reply.status < 300, "{reply:?}");
        reply.json()
    };
    wait_for("a leader", WAIT_TIMEOUT, leads).unwrap();
    let first = snapshot();
    site.provision();
    let loaded =
        wait_for("a snapshot", WAIT_TIMEOUT, || Some(snapshot()).filter(|it| *it != first));

    site.cluster.start(1).unwrap();
    wait_for("a new term", WAIT_TIMEOUT, || api.script("chg-enumopts:ttl=30").ok()).unwrap();
    site.cluster.add().unwrap();
    let votes = || (api.status().ok()?["cards"][1]["voter"] == true).then_some(());
    wait_for("a second voter", WAIT_TIMEOUT, votes).unwrap();
    api.script("inh-card:loc=1102:force=yes\ndlt-card:loc=1102").unwrap();
    wait_for("its removal", WAIT_TIMEOUT, || site.cluster.process(2).exited()).unwrap();
    api.script("ent-enum-profsel:entityid=0d25:prn3=alpha").unwrap();
    call("DELETE", "numbers/12025550103", "");
    let ports = r#"{"changes": [{"number": "12025550104", "rn": "0044"}],
        "feed": {"feed": "default", "file": "monday.csv", "checksum": "0000000000000001"}}"#;
    call("POST", "ports", ports);
    site.import("number,rn\n12025550105,0055\n");
    let begun = call("POST", "loads", r#"{"description": "given up"}"#);
    for method in ["POST", "DELETE"] {
        call(method, &format!("loads/{}", begun["load"].as_str().unwrap()), "");
    }
    site.run(0, "backup saved");
    let digest = site.card()["digest"].as_str().unwrap().to_owned();
    site.cluster.kill(1);
    (snapshot() == loaded.unwrap()).then_some((site, digest))
}
