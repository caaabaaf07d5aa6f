//! In the standard dialect, no reply may change what a resolver later gets for a number.

use enumd_config::{Digits, Entity, EntityKind};
use enumd_net::dns::{TYPE_ANY, TYPE_CNAME, TYPE_NS};
use enumd_numbers::{Change, Database, Target};
use proptest::prelude::*;

use super::*;

const TABLES: &str = "
    chg-enumopts:dialect=standard
    chg-enum-prof:prn=default:rtype=ns:rpdomain=tier2.example
    ent-enum-prof:prn=ns:rtype=ns:rpdomain=ns.example
    ent-enum-prof:prn=alias:rtype=cname:rpdomain=alias.example
    ent-enum-prof:prn=tel
    ent-enum-profsel:entityid=1:prn1=ns:prn2=alias:prn3=tel
    ent-enum-profsel:entityid=2:prn1=ns:prn2=alias
    ent-enum-profsel:entityid=3:prn1=ns
    ent-enum-profsel:sdn=2121211:edn=2121212:prn3=tel
";
const REFERRED: &str = "NOERROR | NS tier2.example.";
const NO_DATA: &str = "NOERROR | SOA";

#[test]
fn any_gets_what_naptr_does() {
    let server =
        Server::new(state(TABLES, "12025550101,,,1,,\n12025550102,,,2,,\n12025550103,,,3,,"));
    for number in ["12025550101", "12025550102", "12025550103", "12025550104", "1202"] {
        let asked = Packet::for_number(number);
        assert_eq!(summary(&server, &asked.clone().of_type(TYPE_ANY)), summary(&server, &asked));
    }
    assert_eq!(summary(&server, &Packet::named("e164.arpa").of_type(TYPE_ANY)), "NOERROR SOA");
}

#[test]
fn a_referral_is_given_only_where_no_longer_row_begins() {
    let gets = |options: &str, number| {
        let server = Server::new(state(&format!("{TABLES}{options}"), "12025550101,,,1,,"));
        summary(&server, &Packet::for_number(number).of_type(TYPE_NS))
    };
    for (number, expected) in [
        ("1", NO_DATA),
        ("1202555010", NO_DATA),
        ("1202555011", REFERRED),
        ("12025550102", REFERRED),
        ("212121", NO_DATA),
        ("212122", REFERRED),
    ] {
        assert_eq!(gets("", number), expected, "{number}");
    }
    assert_eq!(gets("chg-enumopts:maxdndigs=10", "1202555010"), REFERRED);
    assert_eq!(gets("chg-enumopts:dialect=eagle", "1"), REFERRED);
}

#[test]
fn a_suffix_is_never_an_alias_or_delegated() {
    let suffixes =
        "ent-enum-suffix:domain=2.0.0.0.5.example\nent-enum-suffix:domain=3.0.0.0.5.example";
    let server = Server::new(state(&format!("{TABLES}{suffixes}"), "50002,,,2,,\n50003,,,3,,"));
    for name in ["2.0.0.0.5.example", "3.0.0.0.5.example"] {
        assert_eq!(summary(&server, &Packet::named(name)), NO_DATA);
    }
}

fn target() -> impl Strategy<Value = Target> {
    let digits = |text: &str| text.parse::<Digits>().unwrap();
    let number = move |text: &str| digits(text).number().unwrap();
    prop_oneof![
        "[12]{5,7}".prop_map(move |text| Target::Number(number(&text))),
        "[12]{1,7}".prop_map(move |text| Target::Prefix(digits(&text))),
        "[12]{4,6}".prop_map(move |stem| {
            let [start, end] = ["1", "2"].map(|last| number(&format!("{stem}{last}")));
            Target::Block(enumd_config::Block::new(start, end).unwrap())
        }),
    ]
}

proptest! {
    #![proptest_config(seeded(300))]

    /// Every name of up to seven of the digits 1 and 2 is asked, with every type.
    #[test]
    fn a_row_is_hidden_by_no_referral_above_it_and_by_no_reply_at_its_name(
        rows in prop::collection::vec((target(), 1..4_u8), 0..6),
    ) {
        let mut numbers = Database::default();
        for &(target, rn) in &rows {
            let entity = Some(Entity { kind: EntityKind::Rn, id: rn.to_string().parse().unwrap() });
            numbers.apply(&Change { target, record: Some(enumd_numbers::Record { entity, label_set: None }) });
        }
        let starts = numbers.iter().flat_map(|row| match row.target {
            Target::Block(block) => vec![block.start().to_string(), block.end().to_string()],
            other => vec![other.start().to_string()],
        });
        let starts = Vec::from_iter(starts.chain(["2121211".into(), "2121212".into()]));
        let server = Server::new(Arc::new(State::new(state(TABLES, "").tables().clone(), numbers)));
        for bits in 2..256_u32 {
            let name = format!("{bits:b}")[1..].replace('1', "2").replace('0', "1");
            let gets = |kind| summary(&server, &Packet::for_number(&name).of_type(kind));
            let naptr = gets(TYPE_NAPTR);
            let is_above_a_row = starts.iter().any(|start| start.starts_with(&name) && *start != name);
            prop_assert!(!(naptr.contains("| NS") && is_above_a_row), "{name}");
            prop_assert!(naptr != NO_DATA || is_above_a_row, "{name}");
            for kind in [TYPE_NS, TYPE_CNAME] {
                prop_assert_eq!(gets(kind), if naptr.contains("tel:") { NO_DATA } else { &naptr });
            }
        }
    }
}
