//! Suffixes that hold national numbers, or begin with digits; and the names between them.

use enumd_net::dns::{TYPE_NS, TYPE_SOA};

use super::*;

const SUFFIXES: &str = "
    ent-enum-suffix:domain=uk.example:cc=44
    ent-enum-suffix:domain=it.example:cc=39
    ent-enum-suffix:domain=us.example:cc=1
    ent-enum-suffix:domain=2.0.us.example:cc=44
    ent-enum-suffix:domain=2.0.2.1.carrier.example
    ent-enum-suffix:domain=i.3.3.carrier.example
    ent-enum-suffix:domain=deep.down.e164.arpa
    ent-enum-suffix:domain=1.0.1.0.5.5.5.2.0.2.1.one.example
";
const ROWS: &str = "12025550101,,,7,,\n442079460001,,,8,,";

fn under(dialled: &str, suffix: &str) -> Packet {
    let labels: String = dialled.chars().rev().flat_map(|digit| [digit, '.']).collect();
    Packet::named(&(labels + suffix))
}

fn summaries(packet: &Packet) -> [String; 2] {
    in_both_dialects(SUFFIXES, ROWS).map(|server| summary(&server, packet))
}

#[test]
fn the_country_code_and_the_suffixs_own_digits_come_before_those_of_the_name() {
    for (dialled, suffix, uri) in [
        ("2079460001", "uk.example", "442079460001;npdi;rn=+8"),
        ("02079460001", "uk.example", "442079460001;npdi;rn=+8"),
        ("0612345678", "it.example", "390612345678;npdi"),
        ("2025550101", "us.example", "12025550101;npdi;rn=+7"),
        ("12025550101", "us.example", "12025550101;npdi;rn=+7"),
        ("079460001", "2.0.us.example", "442079460001;npdi;rn=+8"),
        ("5550101", "2.0.2.1.Carrier.example", "12025550101;npdi;rn=+7"),
        ("199001234", "i.3.3.carrier.example", "33199001234;npdi"),
        ("", "1.0.1.0.5.5.5.2.0.2.1.one.example", "12025550101;npdi;rn=+7"),
    ] {
        let expected = format!("NOERROR tel:+{uri}");
        assert_eq!(summaries(&under(dialled, suffix)), [&*expected; 2], "{dialled} {suffix}");
    }
}

#[test]
fn the_limits_of_a_number_count_the_suffixs_part() {
    for packet in [
        under(&"1".repeat(31), "uk.example"),
        under(&"1".repeat(29), "2.0.2.1.carrier.example"),
        under("i1", "i.3.3.carrier.example"),
    ] {
        assert_eq!(summaries(&packet), ["NXDOMAIN", "NXDOMAIN | SOA"]);
    }
}

#[test]
fn the_soa_and_the_ns_are_at_the_suffix() {
    let [_, server] = in_both_dialects(SUFFIXES, ROWS);
    let suffix = "2.0.2.1.carrier.example";
    assert_eq!(summary(&server, &Packet::named(suffix).of_type(TYPE_SOA)), "NOERROR SOA");
    assert_eq!(summary(&server, &Packet::named(suffix).of_type(TYPE_NS)), "NOERROR NS localhost.");
    let negative = reply(&server, &under("555", suffix).of_type(1));
    assert_eq!(negative.authorities[0].name.to_string(), format!("{suffix}."));
    assert_eq!(summary(&server, &Packet::named("0.2.1.carrier.example")), "REFUSED");
}

#[test]
fn a_name_with_names_beneath_it_exists_in_standard() {
    for name in ["i.e164.arpa", "Down.e164.arpa", "uk.example", "i.uk.example"] {
        assert_eq!(summaries(&Packet::named(name)), ["NXDOMAIN", "NOERROR | SOA"], "{name}");
    }
    assert_eq!(summaries(&Packet::named("own.e164.arpa")), ["NXDOMAIN", "NXDOMAIN | SOA"]);
}

#[test]
fn explain_finds_a_suffix_that_holds_the_number() {
    let server = Server::new(state(
        "dlt-enum-suffix:domain=e164.arpa\nent-enum-suffix:domain=uk.example:cc=44\nent-enum-suffix:domain=2.1.example",
        ROWS,
    ));
    let explained = |number| server.explain(number, RecordType::Naptr);
    for (number, name) in [
        ("442079460001", "1.0.0.0.6.4.9.7.0.2.uk.example."),
        ("12025550101", "1.0.1.0.5.5.5.2.0.2.1.example."),
    ] {
        let explanation = explained(number).unwrap();
        assert!(explanation.name == name && explanation.database.is_some(), "{explanation}");
    }
    assert!(explained("33199001234").unwrap_err().contains("no suffix is served that holds"));
}
