//! Real `dig` and a real Kamailio get their routes from real cards.

use crate::dig::dig;
use crate::kamailio::Kamailio;
use crate::namespace;
use crate::support::dns::name_of;
use crate::support::{Rig, enumd};

/// A ported number, its unported neighbour, and a number in a block.
const NUMBERS: [&str; 3] = ["+12025550101", "+12025550102", "+12025550155"];
const SIP: [&str; 3] = [
    "sip:+12025550101@alpha.example",
    "sip:+12025550102@home.example",
    "sip:+12025550155@bravo.example",
];
const TEL: [&str; 3] = [
    "tel:+12025550101;npdi;rn=+12025550190",
    "tel:+12025550102;npdi",
    "tel:+12025550155;npdi;rn=+12025550191",
];

fn three_cards() -> Rig {
    let rig = Rig::with_empty_acl(3);
    let mut script = "ent-enum-acl:ipaddr=127.*.*.*\nent-enum-prof:prn=tel".to_owned();
    for (network, row) in [
        ("alpha", "entityid=12025550190"),
        ("bravo", "entityid=12025550191"),
        ("home", "sdn=12025550100:edn=12025550199"),
    ] {
        script += &format!(
            "\nent-enum-prof:prn={network}:sparm=sip:rrdomain={network}.example\nent-enum-profsel:{row}:prn3={network}:prn4=tel"
        );
    }
    rig.api(1).script(&script).unwrap();
    for (number, rn) in
        [("12025550101", "12025550190"), ("12025550150..12025550159", "12025550191")]
    {
        rig.port(2, number, rn);
    }
    rig.settle().unwrap();
    rig
}

#[test]
#[ignore = "needs dig"]
fn dig_gets_each_route_from_each_card_by_udp_and_tcp() {
    let rig = three_cards();
    for (card, transport) in [(1, "+notcp"), (2, "+noedns"), (3, "+tcp")] {
        for ((number, sip), tel) in NUMBERS.iter().zip(SIP).zip(TEL) {
            let name = name_of(&number[1..]);
            let printed =
                dig(&format!("@{} -p 5300 +short {transport} NAPTR {name}", rig.ip(card)));
            let expected = format!(
                "10 100 \"U\" \"E2U+SIP\" \"!^.*$!{sip}!\" .\n10 100 \"U\" \"E2U+pstn:tel\" \"!^.*$!{tel}!\" .\n"
            );
            assert_eq!(printed, expected);
        }
    }
}

#[test]
#[ignore = "needs kamailio"]
fn kamailio_routes_each_call_from_a_card_and_through_the_balancer_with_two_cards_dead() {
    let routes_every_call = || {
        for (statement, expected) in [
            ("enum_query()", SIP),
            ("i_enum_query()", SIP),
            (r#"enum_query("e164.arpa.", "+pstn:tel")"#, TEL),
        ] {
            let kamailio = Kamailio::start(statement, &[]);
            assert_eq!(
                NUMBERS.map(|number| kamailio.contacts(number).concat()),
                expected.map(|uri| format!("{uri} q=0.99")),
                "{statement}"
            );
        }
    };
    namespace::isolated(|| {
        let mut rig = three_cards();
        rig.api(3)
            .script("ent-ip-conn:cname=resolver:loc=1103:lhost=127.0.0.1:lport=53:open=yes")
            .unwrap();
        routes_every_call();

        rig.kill(3);
        let mut balance = enumd("balance --listen 127.0.0.1:53");
        balance.args(rig.cards().flat_map(|card| ["--server".into(), rig.dns(card).to_string()]));
        let _balancer = rig.start_until(balance, "balancing on");
        rig.kill(1);
        routes_every_call();
    });
}
