//! `convert` and `compare`, with cards on both sides. `peers/migration.rs` has a real DNS server on one.

use std::net::UdpSocket;

use serde_json::{Value, json};

use crate::support::Rig;

#[test]
fn a_converted_zone_loads_with_no_warning_and_a_lossy_one_ends_with_status_1() {
    let rig = Rig::of(1);
    let zone = include_str!("../fixtures/carrier.zone");
    rig.file("zone", zone);
    let convert = "convert zone --script script --feed feed";
    assert_eq!(
        rig.line(convert).ok(),
        "Converted e164.arpa. Numbers: 9. Prefixes: 3. Profiles: 9.\n"
    );
    rig.line("cmd --file script").ok();
    rig.line("numbers import feed --strict").ok();
    for (number, route) in [
        ("12025550102", "tel:+12025550102;npdi;rn=+12025550191"),
        ("12025550106", "sip:2025550106@pbx.example"),
        ("442079460001", "tel:+442079460001;npdi;rn=+447700900000"),
        ("12025550110", ""),
    ] {
        assert_eq!(rig.route(1, number), route);
    }
    rig.file("zone", format!("{zone}www TXT hello\n"));
    rig.line(convert).fails(1, "[record-lost]");
    rig.line("convert zone --script ./new --feed new").fails(2, "a file of its own");
    rig.file("all", "$ORIGIN e164.arpa.\n* 60 NAPTR 1 1 u E2U+sip !^.*$!sip:a@b.example! .\n");
    rig.line("convert all --script a --feed b").fails(0, "[zone-differs]");
    rig.line(convert).fails(1, &format!("not carried over: line {}: ", zone.lines().count() + 1));
    rig.line("convert zone --script zone --feed feed").fails(2, "a file of its own");
    rig.line("numbers import zone").fails(1, "enumd convert");
}

#[test]
fn several_zones_load_together_and_a_later_conversion_leaves_their_answers_unchanged() {
    let rig = Rig::of(1);
    for host in ["london", "paris", "berlin"] {
        let soa = "@ SOA ns.example. a.example. 1 1 1 1 1";
        rig.file(host, format!("{soa}\n1.1.1 NAPTR 1 1 u E2U+sip \"!^.*$!sip:a@{host}!\" .\n"));
    }
    let convert = |zones| rig.line(&format!("convert {zones} --script script --feed feed"));
    assert_eq!(
        convert("london paris --origin 4.4.e164.arpa --origin 3.3.e164.arpa").ok(),
        "Converted 4.4.e164.arpa, 3.3.e164.arpa. Numbers: 2. Prefixes: 0. Profiles: 2.\n"
    );
    rig.line("cmd --file script").ok();
    rig.line("numbers import feed --strict").ok();

    convert("berlin --origin 9.4.e164.arpa").ok();
    rig.line("cmd --file script").fails(1, "profile zone1 exists already");
    rig.line("numbers import feed").ok();
    assert_eq!(rig.route(1, "44111"), "sip:a@london");
    assert_eq!(rig.route(1, "33111"), "sip:a@paris");
    assert!(!rig.route(1, "49111").starts_with("sip:"));

    convert("london paris --origin 4.4.e164.arpa").fails(1, "not carried over: line 2 of paris: ");
    convert("london --origin a.example --origin b.example").fails(2, "once for each zone file");
    convert("london feed").fails(2, "a file of its own");
}

#[test]
fn compare_groups_the_differences_and_tells_them_from_timeouts() {
    const FIRST: &str = "
        chg-enumopts:notfound=none
        ent-enum-prof:prn=a:uri='sip:+{dn}@a'
        ent-enum-prof:prn=b:uri='tel:+{dn}'
        ent-enum-profsel:entityid=1:prn3=a:prn4=b
        ent-enum-profsel:entityid=2:prn3=a";
    const SECOND: &str = r"
        chg-enumopts:notfound=none:dialect=standard:ttl=60
        ent-enum-prof:prn=a:regexp='!^(.*)$!sip:\1@a!':service=E2U+SIP
        ent-enum-prof:prn=b:uri='tel:+{dn}'
        ent-enum-prof:prn=host:uri='sip:+{dn}@other'
        ent-enum-prof:prn=service:uri='sip:+{dn}@a':service='E2U+voice:sip'
        ent-enum-prof:prn=rank:uri='sip:+{dn}@a':order=5
        ent-enum-profsel:entityid=1:prn3=b:prn4=a
        ent-enum-profsel:entityid=2:prn3=host
        ent-enum-profsel:entityid=3:prn3=service
        ent-enum-profsel:entityid=4:prn3=rank";
    let rigs = [(FIRST, "1,2,2,2,2,2,,"), (SECOND, "1,2,3,4,1,,1,")].map(|(script, routes)| {
        let rig = Rig::of(1);
        rig.cmd(1, script);
        let routed = (0..).zip(routes.split(',')).filter(|(_, rn)| !rn.is_empty());
        routed.for_each(|(nth, rn)| rig.port(1, &format!("1202555010{nth}"), rn));
        rig
    });
    let rig = &rigs[0];
    let [first, second] = rigs.each_ref().map(|rig| rig.dns(1));
    rig.file("numbers", String::from_iter((0..8).map(|nth| format!("+1 202 555 010{nth}\r\n"))));
    let compare = |second, more| {
        rig.line(format!("compare numbers --server {first} --server {second} {more}").trim())
    };
    let counts_by_kind = |out: &str| {
        let report: Value = serde_json::from_str(out).unwrap();
        let groups = report["groups"].as_array().unwrap().iter();
        json!([
            report["same"],
            Vec::from_iter(groups.map(|group| json!([group["kind"], group["count"]])))
        ])
    };
    let found = compare(second, "--json");
    let expected = ["only_first", "only_second", "uri", "service", "rank", "records"]
        .map(|kind| json!([kind, 1]));
    assert_eq!(found.status, 1);
    assert_eq!(counts_by_kind(&found.out), json!([2, expected]));
    compare(second, "").says(
        1,
        "Another URI: 1\n  +12025550101\n    first   10 100 u e2u+sip sip:+12025550101@a\n",
    );

    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let unanswered = compare(silent.local_addr().unwrap(), "--json");
    assert_eq!(unanswered.status, 3);
    assert_eq!(counts_by_kind(&unanswered.out), json!([0, [["timeout_second", 8]]]));
    compare(second, "--suffix other.example").says(1, "An error from one server: 8");
    compare(first, "").fails(2, "two different servers");
    rig.file("numbers", "number\n12025550101\n");
    compare(second, "").fails(1, "line 1 is \"number\"");
}
