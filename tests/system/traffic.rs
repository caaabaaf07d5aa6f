//! Registers and congestion, with real packets.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use hickory_proto::rr::RecordType;

use crate::support::{Rig, WAIT_TIMEOUT, dns, until};

/// The value of one measurement register in a `rept-meas` report.
fn register(report: &str, name: &str) -> u64 {
    report
        .split(&format!("{name} = "))
        .nth(1)
        .and_then(|rest| rest.split(' ').next()?.parse().ok())
        .unwrap()
}

fn assert_adds_up(report: &str) {
    let parts = ["ENUMTXRC0", "ENUMQRYRJTD", "ENUMACLDISC", "ENUMCNGDISC"]
        .map(|name| register(report, name));
    assert_eq!(register(report, "ENUMQRYRX"), parts.iter().sum::<u64>(), "{report}");
}

#[test]
fn after_mixed_traffic_the_registers_add_up_exactly() {
    let rig = Rig::of(2);
    rig.cmd(1, "ent-enum-prof:prn=tel\nent-enum-profsel:entityid=12:prn3=tel\nent-enum-profsel:sdn=12025550150:edn=12025550159:prn3=tel");
    rig.port(1, "12025550101", "12");
    rig.settle().unwrap();
    let naptr = |number| dns::query(number, RecordType::NAPTR);
    let truncated = naptr("1")[..15].to_vec();
    for card in 1..=2 {
        let client = dns::connect("127.0.0.1", rig.dns(card));
        let denied = dns::connect("127.0.0.2", rig.dns(card));
        for _ in 0..7 {
            denied.send(&naptr("1")).unwrap();
        }
        client.send(b"short").unwrap();
        for (times, packet, reply) in [
            (5, naptr("12025550101"), "tel:+12025550101;npdi;rn=+12"),
            (4, naptr("12025550155"), "tel:+12025550155;npdi"),
            (3, naptr("447700900001"), "tel:+447700900001;npdi"),
            (2, dns::query("12025550101", RecordType::NS), "NXDOMAIN"),
            (1, dns::query("1", RecordType::CNAME), "NXDOMAIN"),
            (2, dns::query("1", RecordType::A), "NOTIMP"),
            (1, truncated.clone(), "FORMERR"),
        ] {
            for _ in 0..times {
                client.send(&packet).unwrap();
                assert_eq!(dns::receive(&client), reply);
            }
        }
    }
    dns::routes_by_tcp(rig.dns(1), &["12025550101"]);
    rig.cmd(2, "inh-card:loc=1102");
    assert_eq!(rig.route(2, "1"), "SERVFAIL");

    let report = rig.cmd(1, "rept-meas:enttype=enum");
    let totals = "ENUMQRYRX = 54 ENUMACLDISC = 14 ENUMCNGDISC = 0 ENUMQRYRJTD = 15 ENUMNAPTRRX = 26 ENUMNSRX = 4 ENUMCNAMERX = 2 \
        ENUMTXDEFPR = 6 ENUMTXRC0 = 25 ENUMTXRC1 = 2 ENUMTXRC2 = 1 ENUMTXRC3 = 6 ENUMTXRC4 = 4 ENUMTXRC5 = 0";
    for part in [
        totals,
        "1101 27 7 0 7 13 2 1 3 13 1 0 3 2 0",
        "ENUMPRID 12 15",
        "ENUMDNBK 12025550150..12025550159 8",
        "127.0.0.1 40 15 25 2 1 6 4 0",
    ] {
        assert!(report.contains(part), "{part} is not in {report}");
    }
    assert_adds_up(&report);
    let metrics = rig.api(1).get("/metrics").unwrap().body;
    for line in [
        "enumd_queries_total 27",
        r#"enumd_responses_total{rcode="3"} 3"#,
        r#"enumd_messages_total{uim="1469"} 7"#,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in {metrics}");
    }
    [1466, 1467, 1468, 1469, 1471].into_iter().for_each(|uim| rig.wait_for_events(1, &[uim]));
}

#[test]
fn denied_clients_use_none_of_the_rate_and_each_hundredth_discard_gets_a_reply() {
    let rig = Rig::of(1);
    rig.cmd(1, "chg-enumopts:cardtps=1:cngntfy=yes");
    let client = dns::connect("127.0.0.1", rig.dns(1));
    let denied = dns::connect("127.0.0.2", rig.dns(1));
    let query = dns::query("1", RecordType::NAPTR);
    let mut sent = 0;
    let mut send = |socket: &std::net::UdpSocket, count| {
        for _ in 0..count {
            socket.send(&query).unwrap();
        }
        sent += count;
        until("they are counted", || register(&rig.cmd(1, "rept-meas"), "ENUMQRYRX") == sent);
    };
    send(&denied, 100);
    send(&client, 1);
    assert_eq!(dns::receive(&client), "tel:+1;npdi");
    (0..4).for_each(|_| send(&client, 100));

    let report = rig.cmd(1, "rept-meas");
    assert_adds_up(&report);
    let answers = register(&report, "ENUMTXRC0") - 1;
    let discards = register(&report, "ENUMCNGDISC");
    let notices =
        (0..answers + discards / 100).filter(|_| dns::receive(&client) == "REFUSED").count() as u64;
    assert!(
        discards >= 300 && notices == discards / 100 && register(&report, "ENUMTXRC5") == notices,
        "{notices} in {report}"
    );
}

/// The rate is a tenth of EAGLE's, so that a starved test machine can still keep it steady.
#[test]
fn rising_and_falling_load_gives_the_congestion_alarms() {
    let rig = Rig::of(1);
    rig.cmd(1, "chg-enumopts:cardtps=400");
    let client = dns::connect("127.0.0.1", rig.dns(1));
    let query = dns::query("1", RecordType::NAPTR);
    let rate = AtomicU64::new(0);
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let began = Instant::now();
            let mut last = Instant::now();
            let mut queries_due = 0.0;
            while !stop.load(Relaxed) && began.elapsed() < WAIT_TIMEOUT {
                thread::sleep(Duration::from_millis(5));
                let now = Instant::now();
                queries_due += (now - last).as_secs_f64() * rate.load(Relaxed) as f64;
                last = now;
                while queries_due >= 1.0 {
                    client.send(&query).unwrap();
                    queries_due -= 1.0;
                }
            }
        });
        let mut expected = Vec::new();
        for (offered, events) in
            [(240, &[124][..]), (360, &[125]), (800, &[127, 1465]), (0, &[129, 126])]
        {
            rate.store(offered, Relaxed);
            expected.extend(events);
            rig.wait_for_events(1, &expected);
        }
        stop.store(true, Relaxed);
    });
    assert!(rig.card_status(1, 1)["peak_rate"].as_u64().unwrap() > 400);
    rig.cmd(1, "rept-stat-enum:peakreset=yes:loc=1101");
    until("the peak is reset", || rig.card_status(1, 1)["peak_rate"] == 0);
}
