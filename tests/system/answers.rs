//! Answers from custom profiles, from the script that defines them to the client that reads them.

use serde_json::Value;

use crate::support::{Rig, dns};

const NUMBER: &str = "12025550101";
/// The TC bit, in the third byte of a DNS header.
const TRUNCATED_FLAG: u8 = 0x02;

#[test]
fn the_manuals_recipes_give_what_it_says() {
    let manual = include_str!("../../docs/answers.md");
    let recipes = manual.split("\n## Recipes").nth(1).unwrap().split("```").skip(1).step_by(2);
    let rig = Rig::of(1);
    rig.port(1, NUMBER, "12025550190");
    let mut shown = 0;
    for block in recipes {
        let Some(session) = block.strip_prefix("console\n$ enumd ") else {
            rig.cmd(1, block);
            continue;
        };
        let (line, printed) = session.split_once('\n').unwrap();
        assert_eq!(
            rig.line(&line.replace("127.0.0.1:5300", &rig.dns(1).to_string())).ok(),
            printed
        );
        shown += 1;
    }
    assert_eq!(shown, 4);
}

#[test]
fn a_profile_keeps_its_text_through_a_restart_a_backup_and_json() {
    const RULE: &str = r"!^\+(.*)$!sip:\1\!\\@Example.COM!";
    let mut rig = Rig::of(1);
    rig.cmd(1, &format!("chg-enum-prof:prn=default:regexp=\"{RULE}\":service=\"E2U+Voice:SIP\""));
    let tables = rig.cmd(1, "rtrv-tables");
    assert!(tables.contains(RULE) && rig.cmd(1, "rtrv-seculog").contains(RULE));
    rig.line("backup saved").ok();
    rig.restart(1);

    let mut restored = Rig::empty();
    restored.line(&format!("restore {} --data card-1", rig.path("saved").display())).ok();
    restored.add_settled();
    for rig in [rig, restored] {
        assert_eq!(rig.cmd(1, "rtrv-tables"), tables);
        let explained: Value =
            serde_json::from_str(&rig.line(&format!("explain {NUMBER} --json")).ok()).unwrap();
        let record = &explained["records"][0];
        assert!(record["data"].as_str().unwrap().contains(&format!(r#""E2U+Voice:SIP" "{RULE}""#)));
        assert_eq!(record["uri"], r"sip:12025550101!\@Example.COM");
    }
}

#[test]
fn eight_long_records_are_truncated_by_udp_and_whole_by_tcp_also_through_the_balancer() {
    let rig = Rig::of(1);
    let uri = |slot| format!("sip:{slot}{}@example.com", "a".repeat(225));
    let profiles = (3..=10).map(|n| format!("ent-enum-prof:prn=p{n}:order={n}:uri='{}'\n", uri(n)));
    let slots = String::from_iter((3..=10).map(|n| format!(":prn{n}=p{n}")));
    rig.cmd(1, &format!("{}ent-enum-profsel:entityid=7{slots}", String::from_iter(profiles)));
    rig.port(1, NUMBER, "7");
    let _balancer = rig.start_balancer(100);
    for server in [rig.dns(1), rig.dns(100)] {
        let socket = dns::connect("127.0.0.1", server);
        let mut reply = [0; 4096];
        socket.send(&dns::query(NUMBER, hickory_proto::rr::RecordType::NAPTR)).unwrap();
        assert!(socket.recv(&mut reply).unwrap() <= 512);
        assert_ne!(reply[2] & TRUNCATED_FLAG, 0);
        let all = Vec::from_iter((3..=10).map(uri));
        assert_eq!(dns::routes_by_tcp(server, &[NUMBER]), [all.join(" ")]);
        assert_eq!(rig.line(&format!("lookup {NUMBER} --server {server}")).ok().lines().count(), 8);
    }
}

#[test]
fn route_and_lookup_say_why_on_standard_error() {
    let rig = Rig::of(1);
    rig.cmd(
        1,
        "chg-enum-prof:prn=default:sparm=pstnsip:rrdomain=gw.example\nchg-enumopts:encodeat=yes",
    );
    let server = rig.dns(1);
    let routed =
        rig.line(&format!("route tel:+{NUMBER} --server {server} --home-domain a.example"));
    assert!(routed.out == "bgcf\n" && routed.err.contains("encodeat=yes"), "{routed:?}");
    let lookup = format!("lookup {NUMBER} --server {server}");
    rig.line(&lookup).fails(1, "try --service +pstn:sip");
    assert!(rig.line(&format!("{lookup} --service +pstn:sip")).err.contains("a switch may refuse"));
}
