//! Against installed binaries, which `.ci/run` builds from the history: release 1.0, which
//! `ENUMD_1_0` must name, and this release, in `ENUMD_INSTALLED`.

mod support;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Output;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{env, fs, thread};

use enumd_chaos::Api;
use hickory_proto::op::{Edns, Message};
use hickory_proto::rr::RecordType;

use support::{PROGRAM, Rig, dns, squeezed, until};

const FIRST_NUMBER: u64 = 12_025_000_000;
const FEED: &str = "number,start,end,rn,sp,lsblset\n12025550101,,,12025550190,,7\n\
                    12025550102,,,,0d25,\n,447700900100,447700900199,12025550191,,\n";

fn old() -> PathBuf {
    env::var_os("ENUMD_1_0").expect("ENUMD_1_0 must name the binary of release 1.0").into()
}

fn new() -> PathBuf {
    PROGRAM.into()
}

/// Cards of this release, with the fixtures' tables and a few numbers.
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

/// The steps of the upgrade. Changes are acknowledged between any two.
fn upgrade(rig: &mut Rig, acknowledged: &AtomicU64) {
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
    rig.line("upgrade").fails(1, "card 1101 runs 1.0.0");
    restart(rig, 2, new());
    let every_card =
        rig.cards().map(|card| rig.admin(card).to_string()).collect::<Vec<_>>().join(",");
    let shown = squeezed(&rig.line(&format!("upgrade --admin {every_card}")).ok());
    assert!(shown.contains("1101 1.0.0 1 1102 1.1.0 2 1103 1.0.0 1"), "{shown}");
    restart(rig, 1, new());
    rig.line("upgrade --finish").fails(1, "card 1103 runs 1.0.0");
    rig.file("prefixes.csv", "prefix,rn\n3319,5\n");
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
    restart(rig, 1, old());
    rig.run(2, &["upgrade", "--finish"]).fails(1, "card 1101 runs 1.0.0");
    restart(rig, 1, new());
    rig.run(2, &["upgrade", "--finish"]).says(0, "Active format: 2");
    rig.line("numbers import prefixes.csv").ok();
    restart(rig, 3, new());
    assert_eq!([rig.changes(3, "12025550101").len(), rig.changes(3, "33199001234").len()], [0, 1]);
}

#[test]
#[ignore = "needs release 1.0"]
fn three_cards_are_upgraded_under_load_with_no_loss_and_no_false_alarm() {
    let mut rig = provisioned(&old(), 3);
    let servers = rig.cards().map(|card| rig.dns(card).to_string()).collect::<Vec<_>>().join(",");
    let (balancer, right) = (rig.dns(100), rig.route(1, "12025550101"));
    let balance = rig.enumd(&format!("balance --listen {balancer} --server {servers}"));
    let _balancer = rig.start_until(balance, "balancing on");
    until("the joins have raised their last alarms", || {
        rig.cards().all(|card| rig.status(card)["alarms"] == serde_json::json!([]))
    });
    let logged_before: Vec<_> = rig.cards().map(|card| rig.process(card).log().len()).collect();
    let apis: Vec<_> = rig.cards().map(|card| rig.api(card)).collect();

    let (stop, acknowledged) = (AtomicBool::new(false), AtomicU64::new(0));
    let answers = thread::scope(|scope| {
        let stopper = StopOnDrop(&stop);
        scope.spawn(|| port_until(&stop, &apis, &acknowledged));
        let asker = scope.spawn(|| ask_until(&stop, balancer));
        upgrade(&mut rig, &acknowledged);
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
#[ignore = "needs release 1.0"]
fn after_the_upgrade_the_old_release_is_refused_with_the_remedy_and_touches_nothing() {
    let mut rig = provisioned(&old(), 1);
    rig.set_program(&new());
    rig.start(1).unwrap();
    rig.settle().unwrap();
    rig.line("upgrade --finish").ok();
    rig.set_program(&old());
    let mut join = rig.serve(2, "newcomer");
    join.arg(format!("--join={}", rig.peer(1)));
    let _newcomer = rig.start_until(join, "upgrade enumd");
    let remedy = format!(
        "{} is refused: it reads only format 1, and this system has format 2; upgrade enumd on that card",
        rig.ip(2)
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
    let digest = rig.sees(1, 1)["digest"].to_string();
    let [tables, numbers, journal] =
        ["cmd rtrv-tables", "numbers export -", "cmd rtrv-seculog"].map(|line| rig.line(line).ok());
    [digest, tables, numbers, journal]
}

#[test]
#[ignore = "needs release 1.0"]
fn a_folder_and_a_backup_of_the_old_release_open_whole() {
    let mut rig = provisioned(&old(), 1);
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
fn the_old_command_line_drives_new_cards_and_prints_what_the_new_one_does() {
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
    rig.set_program(&old());
    assert_eq!(lines.map(|line| rig.line(line).ok()), by_new);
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
    rig.set_program(&old());
    let balance = rig.enumd(&format!("balance --listen {} --server {}", rig.dns(9), rig.dns(1)));
    let _balancer = rig.start_until(balance, "balancing on");
    until("it probes", || rig.metric(1, "enumd_probes_total") >= 2.0);
    assert_eq!(rig.metric(1, "enumd_queries_total"), 0.0);
}

#[test]
#[ignore = "needs release 1.0"]
fn both_releases_give_the_same_bytes_for_queries_sound_or_spoiled() {
    let rigs = [old(), new()].map(|program| provisioned(&program, 1));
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
        let [old, new] = rigs.each_ref().map(|rig| {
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
        assert!(new.len() > packets.len() / 2);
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
    let (socket, marker) = (dns::connect("127.0.0.1", server), dns::connect("127.0.0.1", server));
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
