//! `enumd cmd`, against running cards.

use std::thread;

use crate::support::{Rig, dns, squeezed, until};

#[test]
fn a_script_is_one_transaction_and_a_dry_run_changes_nothing() {
    let rig = Rig::of(1);
    let good = "\u{feff}# A route\r\nent-enum-prof:prn=gw:sparm=sip:rrdomain=gw.example\r\nent-enum-profsel:entityid=12:prn3=gw\r\n";
    rig.file("bad.cmd", format!("{good}chg-enumopts:cngrcode=6\r\n"));
    rig.file("good.cmd", good);
    let refused = rig.run(1, &["cmd", "--file", "bad.cmd"]);
    assert_eq!(
        (refused.status, refused.err.as_str()),
        (1, "Cmd Rej: line 4: chg-enumopts: cngrcode=6: it must be 5, or 11 to 15\n")
    );
    assert!(
        rig.run(1, &["cmd", "--dry-run", "--file", "good.cmd"]).ok().contains("Nothing changed")
    );
    assert_eq!(
        rig.run(1, &["cmd", "--file", "good.cmd"]).ok(),
        "Completed 2 commands at level 2.\n"
    );
    rig.port(1, "12025550101", "12");
    assert_eq!(rig.route(1, "12025550101"), "sip:+12025550101@gw.example");
    let explained: serde_json::Value =
        serde_json::from_str(&rig.run(1, &["explain", "+12025550101", "--json"]).ok()).unwrap();
    assert_eq!(explained["records"][0]["uri"], "sip:+12025550101@gw.example");
}

#[test]
fn scripts_that_race_through_different_cards_each_see_the_others_rows() {
    let rig = Rig::of(3);
    let apis: Vec<_> = (0..12).map(|nth| rig.api(nth % 3 + 1)).collect();
    let accepted = thread::scope(|scope| {
        let race = |(nth, api): (usize, &'_ enumd_chaos::Api)| {
            api.script(&format!("ent-enum-prof:prn=own{nth}")).unwrap();
            api.script("ent-enum-prof:prn=contested").is_ok()
        };
        let racers: Vec<_> =
            apis.iter().enumerate().map(|racer| scope.spawn(move || race(racer))).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).filter(|accepted| *accepted).count()
    });
    assert_eq!(accepted, 1);
    rig.settle().unwrap();
    assert!(rig.cmd(2, "rtrv-enum-prof").contains("has 14 of"));
}

/// The procedure in chapter 4 of EAGLE's ENUM guide, with its typos corrected, on loopback. Its second
/// connection is on port 53, which needs a privilege: it opens or raises UAM 84.
#[test]
fn eagles_own_procedure_brings_a_card_into_service() {
    let mut rig = Rig::of(1);
    let address = rig.ip(2);
    let script = format!(
        "ent-serial-num:serial=nt00001659
         ent-serial-num:serial=nt00001659:lock=yes
         ent-card:loc=1102:type=dsm:appl=enum64:data=epap
         chg-ip-lnk:port=a:submask=255.255.255.0:mcast=yes:ipaddr=127.0.0.11:loc=1102:duplex=full:speed=100
         chg-ip-lnk:port=b:submask=255.255.255.0:mcast=yes:ipaddr={address}:loc=1102:duplex=full:speed=100
         ent-ip-host:host=card.example:ipaddr={address}:type=local
         ent-ip-host:host=switch.example:ipaddr=127.001.001.001:type=remote
         chg-ip-card:loc=1102:domain=card.example:defrouter=127.0.0.9
         ent-ip-conn:lport=1025:lhost=card.example:prot=udp:cname=c1
         chg-ip-conn:open=yes:cname=c1
         ent-ip-conn:lport=53:lhost=card.example:prot=udp:cname=c2
         chg-ip-conn:open=yes:cname=c2
         alw-card:loc=1102
         ent-enum-prof:prn=prof1:rtype=naptr:sparm=pstnsip:rrdomain=gw1.example.com
         ent-enum-prof:prn=prof2:rtype=ns:rpdomain=gw2.example.com
         ent-enum-profsel:entityid=1234:prn1=prof2,prn3=prof1
         ent-enum-profsel:sdn=9194841000:edn=9194841999:prn1=prof2,prn3=prof1
         ent-enum-acl:ipaddr=127.250.8.120
         alw-card:loc=1102"
    );
    assert_eq!(rig.cmd(1, &script).matches("Notice:").count(), 3);
    assert_eq!(rig.card_status(1, 2)["state"], "OOS-MT");
    rig.add().unwrap();
    rig.settle().unwrap();
    assert_eq!(
        dns::route((address, 1025).into(), "9194841234"),
        "sip:+9194841234;npdi@gw1.example.com;user=phone"
    );
    assert!(
        rig.cmd(1, "rept-stat-card:loc=1102").contains(&format!("c1 1102 {address}:1025 OPEN"))
    );
}

#[test]
fn every_report_runs_and_shows_each_card() {
    let rig = Rig::of(2);
    rig.port(1, "12025550101", "12");
    rig.settle().unwrap();
    until("no alarm stands", || rig.status(2)["alarms"] == serde_json::json!([]));
    let level = &rig.card_status(1, 1)["level"];
    for (command, words) in [
        ("rept-stat-enum", "SYSTEM TPS = 0 ENUMQRYRX = 0".into()),
        ("rept-stat-enum:loc=1101", "ENUMCQRYRX = 0".into()),
        ("rept-stat-enum:mode=perf", "1102 IS-NR 0 0 100000 0%".into()),
        ("rept-stat-card", format!("c1102n1 1102 {} OPEN", rig.dns(2))),
        ("rept-stat-alm", "CRITICAL = 0 MAJOR = 0 MINOR = 0".into()),
        ("rept-stat-trbl", "UAM 85 Connection is available".into()),
        ("rept-stat-db", format!("1101 IS-NR current {level} ")),
        ("rept-stat-rtdb:loc=1102", format!("DIGEST 1102 IS-NR current {level} ")),
        ("rept-stat-mps", "LOAD = none".into()),
        ("aud-data", "2 of 2 cards were compared, and they agree".into()),
        ("rept-ftp-meas:enttype=enum:type=mtch", "# enum-acl.csv IPADDR,ENUMACLQRCV".into()),
        ("rtrv-seculog:num=1", "set 12025550101 rn 12".into()),
    ] {
        let report = rig.cmd(2, command);
        assert!(report.contains::<&String>(&words), "{command}: {report}");
    }
    assert!(squeezed(&rig.run(1, &["status"]).ok()).contains("2 of 2 cards in service"));
}

#[test]
fn a_dry_run_lists_every_line_that_is_refused() {
    let rig = Rig::of(1);
    rig.file("script", "ent-enum-prof:prn=a\nent-enum-porf\nchg-enumopts:conglvl1=90\nchg-enumopts:conglvl2=50\ndlt-enum-prof:prn=a\ndlt-enum-prof:prn=a\n");
    let rejected_lines = |flags| {
        let ran = rig.line(&format!("cmd --file script{flags}"));
        ran.fails(1, "Cmd Rej");
        Vec::from_iter(ran.err.lines().map(|line| line["Cmd Rej: line ".len()..][..1].to_owned()))
    };
    assert_eq!(rejected_lines(" --dry-run"), ["2", "3", "6"]);
    assert_eq!(rejected_lines(""), ["2"]);
}

#[test]
fn a_periodic_report_shows_the_last_period_or_says_why_it_cannot() {
    let rig = Rig::of(1);
    assert!(
        rig.cmd(1, "rept-meas:enttype=enum:type=mtch")
            .starts_with("Notice: this card has no hourly report yet")
    );
    assert!(
        rig.cmd(1, "rept-ftp-meas:type=systot")
            .starts_with("# Notice: ENUM's reports have type=mtch")
    );
    for (end, count) in [("20270104T0800Z", 5), ("20270104T0900Z", 7)] {
        for level in ["system", "card", "entity", "acl", "coverage"] {
            rig.file(
                &format!("card-1/reports/enum-hourly-{end}-{level}.csv"),
                format!("ENUMQRYRX\n{count}\n"),
            );
        }
    }
    assert!(
        rig.cmd(1, "rept-meas:type=mtch")
            .starts_with("For the period that ended at 20270104T0900Z ENUMQRYRX = 7 ")
    );
    assert!(rig.cmd(1, "rept-ftp-meas:type=mtch").contains("# enum-acl.csv ENUMQRYRX 7 "));
    assert!(rig.cmd(1, "rept-meas:type=mtcd").contains("no daily report yet"));
}
