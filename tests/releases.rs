//! Against installed binaries, which `.ci/run` builds from the history: the earlier releases, which
//! `ENUMD_1_0` and `ENUMD_1_1` must name, and this release, in `ENUMD_INSTALLED`.

mod support;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Output;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fs, thread};

use enumd_chaos::{Api, Cluster, Process};
use enumd_replication::Format;
use hickory_proto::op::{Edns, Message};
use hickory_proto::rr::RecordType;

use support::{PROGRAM, Rig, dns, squeezed, until};

const FIRST_NUMBER: u64 = 12_025_000_000;
const FEED: &str = "number,start,end,rn,sp,lsblset\n12025550101,,,12025550190,,7\n\
                    12025550102,,,,0d25,\n,447700900100,447700900199,12025550191,,\n";

/// An earlier release.
#[derive(Clone, Copy, PartialEq)]
struct Release {
    variable: &'static str,
    version: &'static str,
    format: u32,
}

const RELEASE_1_0: Release = Release { variable: "ENUMD_1_0", version: "1.0.0", format: 1 };
const RELEASE_1_1: Release = Release { variable: "ENUMD_1_1", version: "1.1.0", format: 2 };

impl Release {
    fn program(self) -> PathBuf {
        let unset = || panic!("{} must name the binary of release {}", self.variable, self.version);
        env::var_os(self.variable).unwrap_or_else(unset).into()
    }
}

fn new() -> PathBuf {
    PROGRAM.into()
}

/// Cards of `program`, with the fixtures' tables and a few numbers.
fn provisioned(program: &Path, cards: usize) -> Rig {
    let mut rig = Rig::empty();
    rig.set_program(program);
    (0..cards).for_each(|_| rig.add_settled());
    rig.api(1).script(include_str!("fixtures/tables.cmd")).unwrap();
    rig.file("feed.csv", FEED);
    rig.line("numbers import feed.csv").ok();
    rig.settle().unwrap();
    rig
}

/// Ports one number after another, and counts those that were acknowledged.
fn port_until(stop: &AtomicBool, cards: &[Api], acknowledged: &AtomicU64) {
    for api in cards.iter().cycle().take_while(|_| !stop.load(Relaxed)) {
        let path = format!("/api/v1/numbers/{}", FIRST_NUMBER + acknowledged.load(Relaxed));
        if api.request("PUT", &path, r#"{"rn": "77"}"#).is_ok_and(|reply| reply.status == 200) {
            acknowledged.fetch_add(1, Relaxed);
        }
        thread::sleep(Duration::from_millis(10));
    }
}

/// Gives how often each answer came. No query is sent twice.
fn ask_until(stop: &AtomicBool, balancer: SocketAddr) -> BTreeMap<String, u64> {
    let mut answers = BTreeMap::new();
    while !stop.load(Relaxed) {
        *answers.entry(dns::route(balancer, "12025550101")).or_default() += 1;
        thread::sleep(Duration::from_millis(2));
    }
    answers
}

/// Ends the clients, also if the test fails.
struct StopOnDrop<'a>(&'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn assert_format_2_is_refused(rig: &Rig) {
    rig.file("dated.csv", "number,rn,effective\n12025550101,5,2099-01-05T01:00Z\n");
    let later = "numbers set 12025550101 --rn 5 --at 2099-01-05T01:00Z";
    rig.run(3, &Vec::from_iter(later.split(' '))).fails(1, "`at`");
    rig.run(3, &["numbers", "import", "dated.csv"]).fails(1, "cannot be scheduled");
    for needs_format_2 in [
        "numbers set 3319* --rn 5",
        "numbers import prefixes.csv",
        "numbers import dated.csv",
        later,
        "numbers history 12025550101",
        "cmd ent-enum-prof:prn=ims:uri='sip:+{dn}@ims.example'",
        "cmd ent-enum-suffix:domain=1.carrier.example",
    ] {
        rig.line(needs_format_2).fails(1, "enumd upgrade --finish");
    }
}

/// Card 1 runs this release and card 3 release 1.1. Each must apply what the other proposes.
fn use_format_2_on_both_releases(rig: &Rig) {
    rig.file("past.csv", "number,rn,effective\n12025550101,5,2020-01-05T01:00Z\n");
    rig.run(3, &["numbers", "import", "past.csv", "--dry-run"]).fails(0, " [not-compared]");
    for card in [1, 3] {
        rig.cmd(card, &format!("ent-enum-prof:prn=ims{card}:uri='sip:+{{dn}}@ims.example'"));
        rig.cmd(card, &format!("ent-enum-profsel:entityid=a{card}:prn9=ims{card}"));
        rig.cmd(card, &format!("ent-enum-suffix:domain={card}.carrier.example"));
        rig.cmd(card, &format!("chg-enumopts:histdays={card}00:ttl={card}"));
        rig.run(card, &["users", "add", &format!("user{card}"), "--role", "port"]).ok();
        let later = format!("numbers set 4{card}* --rn 5 --at 2099-01-05T01:00Z");
        rig.run(card, &Vec::from_iter(later.split(' '))).ok();
    }
    // Each card's trace has the queries that the others answer, whatever their release.
    for (card, other) in [(1, 3), (3, 1)] {
        let mut trace = rig.command(card);
        trace.args(["trace", "--prefix", "12025550102"]);
        let trace = Process::spawn(trace, &rig.path(&format!("trace-{card}.log"))).unwrap();
        until("the trace shows the other card's query", || {
            rig.route(other, "12025550102");
            trace.log().lines().any(|line| {
                line.contains(&Cluster::location(other)) && line.contains("tel:+12025550102")
            })
        });
    }
}

/// The steps of the upgrade. Changes are acknowledged between any two.
fn upgrade(rig: &mut Rig, old: Release, acknowledged: &AtomicU64) {
    let restart = |rig: &mut Rig, card, program: PathBuf| {
        assert!(rig.terminate(card).unwrap().success());
        rig.set_program(&program);
        rig.start(card).unwrap();
        rig.set_program(&new());
        until("the card is in service", || {
            rig.api(card).get("/readyz").is_ok_and(|it| it.status == 200)
        });
        let before = acknowledged.load(Relaxed);
        until("changes go on", || acknowledged.load(Relaxed) > before + 20);
    };
    rig.set_program(&new());
    let Release { version, format, .. } = old;
    if old == RELEASE_1_0 {
        rig.line("upgrade").fails(1, "card 1101 runs 1.0.0");
    }
    restart(rig, 2, new());
    let every_card =
        rig.cards().map(|card| rig.admin(card).to_string()).collect::<Vec<_>>().join(",");
    let asked = if old == RELEASE_1_0 { every_card } else { rig.admin(2).to_string() };
    let shown = squeezed(&rig.line(&format!("upgrade --admin {asked}")).ok());
    let this = format!("{} {}", env!("CARGO_PKG_VERSION"), Format::NEWEST);
    let cards = format!("1101 {version} {format} 1102 {this} 1103 {version} {format}");
    assert!(shown.contains(&cards), "{shown}");
    restart(rig, 1, new());
    rig.line("upgrade --finish").fails(1, &format!("card 1103 runs {version}"));
    rig.file("prefixes.csv", "prefix,rn\n3319,5\n");
    if old == RELEASE_1_0 {
        assert_format_2_is_refused(rig);
    } else {
        use_format_2_on_both_releases(rig);
    }

    // A load makes each card write a snapshot, which the old release must then read.
    let snapshot = rig.data(1).join("snapshot");
    let before = fs::read(&snapshot).unwrap();
    rig.file(
        "more.csv",
        (0..2000).fold("number,rn\n".to_owned(), |all, nth| format!("{all}1303555{nth:04},5\n")),
    );
    rig.run(3, &["numbers", "import", "more.csv"]).ok();
    rig.cmd(1, "chg-enumopts:ttl=9");
    until("a new snapshot", || fs::read(&snapshot).unwrap() != before);
    assert!(rig.cmd(1, "aud-data").contains("3 of 3 cards were compared, and they agree"));
    for card in [1, 3] {
        assert!(!rig.cmd(card, "rept-meas").contains("Not counted"));
    }

    restart(rig, 3, new());
    restart(rig, 1, old.program());
    rig.run(2, &["upgrade", "--finish"]).fails(1, &format!("card 1101 runs {version}"));
    restart(rig, 1, new());
    rig.run(2, &["upgrade", "--finish"]).says(0, &format!("Active format: {}", Format::NEWEST));
    rig.cmd(1, "chg-enumopts:ttl=10");
    rig.line("numbers import prefixes.csv").ok();
    restart(rig, 3, new());
    // Format 1 kept no history.
    let known = usize::from(old != RELEASE_1_0);
    assert_eq!(
        [rig.changes(3, "12025550101").len(), rig.changes(3, "33199001234").len()],
        [known, 1]
    );
    assert!(rig.cmd(1, "aud-data").contains("3 of 3 cards were compared, and they agree"));
    assert!(!rig.cmd(1, "rept-meas").contains("Not counted"));
}

#[test]
#[ignore = "needs release 1.0"]
fn three_cards_of_release_1_0_are_upgraded_under_load() {
    upgrade_under_load(RELEASE_1_0);
}

#[test]
#[ignore = "needs release 1.1"]
fn three_cards_of_release_1_1_are_upgraded_under_load() {
    upgrade_under_load(RELEASE_1_1);
}

/// No query and no change may be lost, and no false alarm raised.
fn upgrade_under_load(old: Release) {
    let mut rig = provisioned(&old.program(), 3);
    let servers = rig.cards().map(|card| rig.dns(card).to_string()).collect::<Vec<_>>().join(",");
    let balancer = rig.dns(100);
    let right = rig.route(1, "12025550101");
    let balance = rig.enumd(&format!("balance --listen {balancer} --server {servers}"));
    let _balancer = rig.start_until(balance, "balancing on");
    until("the joins have raised their last alarms", || {
        rig.cards().all(|card| rig.status(card)["alarms"] == serde_json::json!([]))
    });
    let logged_before: Vec<_> = rig.cards().map(|card| rig.process(card).log().len()).collect();
    let apis: Vec<_> = rig.cards().map(|card| rig.api(card)).collect();

    let stop = AtomicBool::new(false);
    let acknowledged = AtomicU64::new(0);
    let answers = thread::scope(|scope| {
        let stopper = StopOnDrop(&stop);
        scope.spawn(|| port_until(&stop, &apis, &acknowledged));
        let asker = scope.spawn(|| ask_until(&stop, balancer));
        upgrade(&mut rig, old, &acknowledged);
        drop(stopper);
        asker.join().unwrap()
    });
    rig.settle().unwrap();

    println!("{answers:?}, and {acknowledged:?} changes");
    assert!(right.contains("alpha") && answers.keys().eq([&right]), "{answers:?}");
    for (card, from) in rig.cards().zip(logged_before) {
        for number in (0..acknowledged.load(Relaxed)).map(|nth| FIRST_NUMBER + nth) {
            assert!(rig.route(card, &number.to_string()).contains(";rn=+77"), "{card}: {number}");
        }
        // A restart is announced, with its connection and the system's state.
        let log = rig.process(card).log().split_off(from);
        let alarms: BTreeSet<_> =
            log.split("UAM ").skip(1).flat_map(|rest| rest.split(' ').next()).collect();
        assert_eq!(Vec::from_iter(alarms), ["121", "423", "85"], "{log}");
        assert!(!log.contains("ERROR") && !log.contains("is refused"), "{log}");
    }
}

#[test]
#[ignore = "needs releases 1.0 and 1.1"]
fn after_the_upgrade_an_old_release_is_refused_with_the_remedy_and_touches_nothing() {
    [RELEASE_1_0, RELEASE_1_1].into_iter().for_each(assert_is_refused_after_the_upgrade);
}

fn assert_is_refused_after_the_upgrade(old: Release) {
    let mut rig = provisioned(&old.program(), 1);
    rig.set_program(&new());
    rig.start(1).unwrap();
    rig.settle().unwrap();
    rig.line("upgrade --finish").ok();
    rig.set_program(&old.program());
    let mut join = rig.serve(2, "newcomer");
    join.arg(format!("--join={}", rig.peer(1)));
    let _newcomer = rig.start_until(join, "upgrade enumd");
    let remedy = format!(
        "{} is refused: it does not read format {}, which this system has; upgrade enumd on that card",
        rig.ip(2),
        Format::NEWEST
    );
    until("the refusal is logged", || rig.process(1).log().contains(&remedy));

    rig.kill(1);
    let files = || {
        let paths = fs::read_dir(rig.data(1)).unwrap().map(|file| file.unwrap().path());
        let stored = paths.filter_map(|path| Some((path.clone(), fs::read(path).ok()?)));
        BTreeMap::from_iter(stored.filter(|(_, bytes)| bytes.starts_with(b"ENUMD")))
    };
    let before = files();
    // About one refusal in a hundred, release 1.0 aborts before it has printed the reason, for it drops an actor
    // that has not started yet. Such a run must touch nothing either.
    let mut runs = (0..5).map(|_| rig.serve(1, "card-1").output().unwrap());
    let errors = |run: &Output| String::from_utf8_lossy(&run.stderr).into_owned();
    let refusal = runs.find(|run| !errors(run).contains("there is no reactor running")).unwrap();
    assert!(
        refusal.status.code() == Some(1) && errors(&refusal).contains("upgrade enumd"),
        "{refusal:?}"
    );
    assert!(before.len() >= 4 && before == files());
}

/// All that a system holds, as the command line prints it.
fn contents(rig: &Rig) -> [String; 4] {
    let digest = rig.card_status(1, 1)["digest"].to_string();
    let [tables, numbers, journal] =
        ["cmd rtrv-tables", "numbers export -", "cmd rtrv-seculog"].map(|line| rig.line(line).ok());
    [digest, tables, numbers, journal]
}

#[test]
#[ignore = "needs releases 1.0 and 1.1"]
fn a_folder_and_a_backup_of_an_old_release_open_whole() {
    [RELEASE_1_0, RELEASE_1_1].into_iter().for_each(assert_folder_and_backup_open_whole);
}

fn assert_folder_and_backup_open_whole(old: Release) {
    let mut rig = provisioned(&old.program(), 1);
    if old != RELEASE_1_0 {
        rig.api(1).script(include_str!("fixtures/every-row.cmd")).unwrap();
        rig.cmd(1, "dlt-card:loc=1108");
        rig.line("numbers set 3319* --rn 77").ok();
    }
    rig.port(1, "12025550109", "9");
    rig.line("numbers delete 12025550102").ok();
    rig.line("backup saved").ok();
    let written = contents(&rig);
    assert!(written[2].contains("12025550109"), "{written:?}");
    rig.set_program(&new());
    rig.start(1).unwrap();
    rig.settle().unwrap();
    assert_eq!(contents(&rig), written);

    let mut restored = Rig::empty();
    restored.line(&format!("restore {} --data card-1", rig.path("saved").display())).ok();
    restored.add_settled();
    assert_eq!(contents(&restored), written);
}

#[test]
#[ignore = "needs release 1.0"]
fn the_command_line_of_release_1_0_drives_new_cards_and_prints_what_the_new_one_does() {
    let mut rig = provisioned(&new(), 2);
    let lines = [
        "explain +447700900150",
        "explain 12025550102 --json",
        "numbers get 12025550101",
        "numbers export -",
        "cmd rtrv-enum-prof",
        "numbers import feed.csv --dry-run",
    ];
    // Release 1.0 printed the card's level beside the row, and did not know the row's own.
    let by_new = lines.map(|line| {
        let printed = rig.line(line).ok().replace("  \"changed_at_level\": 3,\n", "");
        printed.replace("(since level 3)", "(level 3)").replace("Card       at level 3\n", "")
    });
    rig.set_program(&RELEASE_1_0.program());
    assert_eq!(lines.map(|line| rig.line(line).ok()), by_new);
    drive(&rig);
}

#[test]
#[ignore = "needs release 1.1"]
fn the_command_line_of_release_1_1_drives_new_cards_and_prints_what_the_new_one_does() {
    let mut rig = provisioned(&new(), 2);
    rig.cmd(1, "chg-enumopts:histdays=30");
    let lines = [
        "explain +447700900150",
        "explain 12025550102 --json",
        "numbers get 12025550101",
        "numbers history 12025550101",
        "numbers export -",
        "cmd rtrv-tables",
        "numbers import feed.csv --dry-run",
        "upgrade",
    ];
    let by_new = lines.map(|line| rig.line(line).ok());
    rig.set_program(&RELEASE_1_1.program());
    assert_eq!(lines.map(|line| rig.line(line).ok()), by_new);
    drive(&rig);
    rig.line("numbers set 3319* --rn 5 --at 2099-01-05T01:00Z").ok();
    rig.line("numbers cancel 3319*").ok();
    rig.line("users add porter --role port").ok();

    // Its backup is in format 2, so release 1.1 can serve it, with the history.
    let mut restored = Rig::empty();
    restored.set_program(&RELEASE_1_1.program());
    restored.line(&format!("restore {} --data card-1", rig.path("saved").display())).ok();
    restored.add_settled();
    assert_eq!(restored.changes(1, "12025550101").len(), 3);
    assert_eq!(restored.changes(1, "12025550101"), rig.changes(1, "12025550101"));
}

#[test]
#[ignore = "needs release 1.1"]
fn commands_print_and_refuse_as_in_release_1_1() {
    let rigs = [RELEASE_1_1.program(), new()].map(|program| provisioned(&program, 1));
    let changes = include_str!("fixtures/every-row.cmd").lines().skip(1);
    let reads = "rtrv-tables rtrv-enumopts rtrv-stpopts rtrv-thm-alm rtrv-mtc-measopts rtrv-enum-suffix \
        rtrv-ip-host rtrv-enum-prof rtrv-enum-profsel rtrv-enum-acl rtrv-pdbi-acl rtrv-ip-lnk help";
    let refusals = "chg-enumopts chg-enumopts:maxstale=4 chg-enumopts:histdays=36501 chg-enumopts:histrows=x \
        chg-enumopts:notfound=no chg-enumopts:pdbihold=0 chg-enumopts:dnprefix=01 chg-enumopts:dialect=x \
        chg-enumopts:conglvl1=90 chg-enumopts:cngntfy=1 chg-enumopts:ttl=-1 chg-enumopts:defcc=1 chg-stpopts \
        chg-stpopts:defcc=none chg-stpopts:defcc=1234 chg-thm-alm:thermallvl2=9 ent-enum-suffix \
        ent-enum-suffix:domain=e164.arpa ent-enum-suffix:domain=a:cc=4 dlt-enum-suffix:domain=b \
        ent-ip-host:host=a ent-ip-host:host=a:ipaddr=x ent-ip-host:host=card.example:ipaddr=192.0.2.1 \
        ent-ip-host:host=a:ipaddr=192.0.2.1:type=x dlt-ip-host:host=card.example dlt-ip-host:host=b";
    let lines = reads.split(' ').chain(changes).chain(reads.split(' ')).chain(refusals.split(' '));
    for line in lines {
        let [old, mut new] = rigs.each_ref().map(|rig| {
            let result = rig.run(1, &["cmd", line]);
            (result.status, result.out, result.err)
        });
        if line == "help" {
            let is_added =
                |row: &&str| row.starts_with("ack-lost-chg ") || row.contains("-enum-layer ");
            new.1 = new.1.split_inclusive('\n').filter(|row| !is_added(row)).collect();
        }
        assert_eq!(old, new, "{line}");
    }
}

/// Changes tables and numbers in every way that release 1.0 can, and leaves a backup in `saved`.
fn drive(rig: &Rig) {
    rig.line("status").says(0, "2 of 2 cards in service");
    rig.port(2, "12025550109", "9");
    rig.line("numbers delete 12025550101").ok();
    rig.line("numbers import feed.csv").says(0, "1 added");
    rig.line("cmd chg-enumopts:ttl=3").ok();
    rig.line("cmd ent-enum-alc").fails(1, "Cmd Rej:");
    rig.file("in/1.csv", "number,rn\n12025550108,8\n");
    rig.start_until(rig.enumd("numbers follow in --settle 0"), "Applied 1.csv");
    rig.line("backup saved").ok();
    rig.line("restore saved --data restored").says(0, "4 numbers, 1 blocks");
}

#[test]
#[ignore = "needs release 1.0"]
fn the_old_balancers_probes_of_the_apex_are_in_no_register() {
    let mut rig = Rig::of(1);
    rig.set_program(&RELEASE_1_0.program());
    let balance = rig.enumd(&format!("balance --listen {} --server {}", rig.dns(9), rig.dns(1)));
    let _balancer = rig.start_until(balance, "balancing on");
    until("it probes", || rig.metric(1, "enumd_probes_total") >= 2.0);
    assert_eq!(rig.metric(1, "enumd_queries_total"), 0.0);
}

#[test]
#[ignore = "needs releases 1.0 and 1.1"]
fn all_releases_give_the_same_bytes_for_valid_and_malformed_queries() {
    let programs = [RELEASE_1_0.program(), RELEASE_1_1.program(), new()];
    let rigs = programs.map(|program| provisioned(&program, 1));
    let mut packets = Vec::new();
    for number in ["", "12025550101", "12025550102", "12025550103", "447700900150", "x"] {
        for kind in
            [RecordType::NAPTR, RecordType::NS, RecordType::CNAME, RecordType::SOA, RecordType::A]
        {
            let plain = dns::query(number, kind);
            let mut message = Message::from_vec(&plain).unwrap();
            packets.extend([message.set_edns(Edns::new()).to_vec().unwrap(), plain]);
        }
    }
    let sound = packets[10].clone();
    packets.extend((0..sound.len()).map(|length| sound[..length].to_vec()));
    for bit in 16..sound.len() * 8 {
        packets.push_mut(sound.clone())[bit / 8] ^= 1 << (bit % 8);
    }
    // Records that are whole, and whose data does not fit their type, before and after the OPT record.
    for (kind, data) in
        [(1, &b""[..]), (1, b"abc"), (10, b""), (16, b""), (41, b"\0"), (0xff00, b"")]
    {
        let fixed = [kind, 1, 0, 0, data.len() as u16].map(u16::to_be_bytes);
        let record = [&[0][..], fixed.as_flattened(), data].concat();
        let (question, opt) = sound.split_at(sound.len() - 11);
        for records in [[opt, &record], [&record, opt]] {
            packets.push_mut([question, &records.concat()].concat())[11] = 2;
        }
    }
    for dialect in ["eagle", "standard"] {
        let [old, last, new] = rigs.each_ref().map(|rig| {
            rig.cmd(1, &format!("chg-enumopts:dialect={dialect}"));
            replies(rig.dns(1), &packets)
        });
        for (nth, packet) in packets.iter().enumerate() {
            let is_corrected = match dialect {
                "eagle" => old.get(&nth).is_some_and(|reply| refused_for_its_counts(packet, reply)),
                _ => was_wrong_for_resolvers(packet),
            };
            assert_eq!(old.get(&nth) != new.get(&nth), is_corrected, "{dialect}: {packet:?}");
        }
        assert!(new.len() > packets.len() / 2 && last == new, "{dialect}");
    }
}

/// EAGLE ignores what follows the question, and release 1.0 gave FORMERR for a fault there.
fn refused_for_its_counts(query: &[u8], reply: &[u8]) -> bool {
    let (is_formerr, has_question) = (reply[3] & 0xf == 1, reply[5] == 1);
    let is_plain_query = query[2] & 0x80 == 0 && query[3] & 0xf == 0 && query[6..8] == [0, 0];
    is_formerr && has_question && is_plain_query
}

/// Release 1.0 dropped the DO bit, and gave the NS and the CNAME of a number that has NAPTR records.
fn was_wrong_for_resolvers(packet: &[u8]) -> bool {
    let Ok(query) = Message::from_vec(packet) else { return false };
    let asks = |kind| packet[12..].starts_with(&dns::query("12025550101", kind)[12..]);
    let has_do = query.edns.is_some_and(|edns| edns.flags().dnssec_ok);
    has_do || asks(RecordType::NS) || asks(RecordType::CNAME)
}

/// The reply to each packet that gets one. A sound query follows each, so that silence takes no time.
fn replies(server: SocketAddr, packets: &[Vec<u8>]) -> BTreeMap<usize, Vec<u8>> {
    let socket = dns::connect("127.0.0.1", server);
    let marker = dns::connect("127.0.0.1", server);
    socket.set_nonblocking(true).unwrap();
    let mut replies = BTreeMap::new();
    for (nth, packet) in packets.iter().enumerate() {
        socket.send(packet).unwrap();
        marker.send(&dns::query("1", RecordType::NAPTR)).unwrap();
        assert!(dns::receive(&marker).starts_with("tel:"));
        let mut reply = [0; 1500];
        replies.extend(socket.recv(&mut reply).map(|length| (nth, reply[..length].to_vec())));
    }
    replies
}

#[test]
#[ignore = "needs the program as `cargo install --git` leaves it"]
fn the_installed_program_runs_the_demo_outside_the_checkout() {
    let installed = env::var_os("ENUMD_INSTALLED").expect("ENUMD_INSTALLED must name the program");
    let mut rig = Rig::empty();
    rig.set_program(Path::new(&installed));
    let demo = rig.start_until(rig.enumd("demo --base-port 25300"), "enumd is running");
    let route = dns::route(([127, 0, 0, 1], 25300).into(), "12025550101");
    assert!(route.contains("rn=+12025550190"), "{route}");
    let console = Api::new(([127, 0, 0, 1], 25321).into(), "").get("/console/main.js").unwrap();
    assert!(console.status == 200 && demo.terminate().unwrap().success());
}
