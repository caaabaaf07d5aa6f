//! The screening table, a test for each row, and the form of every reply.

use enumd_net::dns::{TYPE_CNAME, TYPE_NS, TYPE_SOA, flag};

use super::*;
use crate::query::Availability;
use crate::query::tests::FixedGate;

const ANSWERED: &str = "NOERROR tel:+12025550101;npdi";
/// The header flags that are neither read nor copied.
const RA_AD_AND_CD: u16 = 0x0080 | 0x0020 | 0x0010;
const TYPE_A: u16 = 1;

fn valid() -> Packet {
    Packet::for_number("12025550101")
}

/// Asserts the summary of the reply in each dialect.
#[track_caller]
fn gets_bytes(packet: &[u8], eagle: &str, standard: &str) {
    assert_eq!(
        in_both_dialects("", "").map(|server| summarise(raw_reply(
            &server,
            packet,
            Transport::Udp
        ))),
        [eagle, standard]
    );
}

#[track_caller]
fn gets(packet: Packet, eagle: &str, standard: &str) {
    gets_bytes(&packet.bytes(), eagle, standard);
}

#[test]
fn a_source_outside_the_acl_gets_no_reply() {
    let admits = |script, source| {
        let server = Server::new(state(script, ""));
        server.answer(&Unlimited, source, &valid().bytes(), Transport::Udp).is_some()
    };
    let acl = "ent-enum-acl:ipaddr=10.250.80.41\nent-enum-acl:ipaddr=10.250.60.*\nent-enum-acl:ipaddr=10.252.*.*\nent-enum-acl:ipaddr6='2001:db8::*'";
    for source in [
        "10.250.80.41",
        "10.250.60.0",
        "10.250.60.255",
        "10.252.9.9",
        "::ffff:10.252.0.1",
        "2001:db8::ffff",
    ] {
        assert!(admits(acl, source), "{source}");
    }
    for source in ["10.250.80.42", "10.250.61.0", "9.0.0.0", "::10.252.0.1", "2001:db8::1:0", "::1"]
    {
        assert!(!admits(acl, source), "{source}");
    }
    assert!(!admits("dlt-enum-acl:ipaddr=127.*.*.*", "127.0.0.1"));
}

#[test]
fn a_query_over_the_rate_is_discarded_or_gets_the_congestion_code() {
    let server = Server::new(state("chg-enumopts:cngrcode=13", ""));
    let discard = |packet: Packet, notice| {
        let gate = FixedGate { within_rate: false, notice, availability: Availability::InService };
        server.answer(&gate, LOOPBACK, &packet.bytes(), Transport::Udp)
    };
    assert_eq!(discard(valid(), false), None);
    assert_eq!(discard(valid().flagged(flag::RESPONSE), true), None);
    let notice = Message::from_vec(&discard(valid(), true).unwrap()).unwrap();
    assert_eq!((u16::from(notice.metadata.response_code), notice.queries.len()), (13, 1));
}

#[test]
fn fewer_than_twelve_bytes_get_no_reply() {
    (0..12).for_each(|length| gets_bytes(&valid().bytes()[..length], "no reply", "no reply"));
}

#[test]
fn an_error_reply_gets_no_reply() {
    gets(valid().flagged(flag::RESPONSE | 1), "no reply", "no reply");
}

#[test]
fn a_reply_is_a_format_error_only_in_eagle() {
    gets(valid().flagged(flag::RESPONSE | 2 << 11), "FORMERR", "no reply");
}

#[test]
fn another_opcode_is_not_implemented_and_is_copied() {
    for opcode in 1..16 {
        let packet = valid().flagged(opcode << 11 | 1).bytes();
        for server in in_both_dialects("", "") {
            let reply = raw_reply(&server, &packet, Transport::Udp).unwrap();
            assert_eq!((u16::from(reply[2] >> 3 & 15), reply[3]), (opcode, 4));
        }
    }
}

#[test]
fn tc_the_reserved_bit_and_a_long_datagram_matter_only_in_eagle() {
    let padded = |to: usize| {
        valid().with_edns(
            1232,
            0,
            &[&[0, 12], &(to as u16 - 64).to_be_bytes()[..], &vec![0; to - 64]].concat(),
        )
    };
    assert_eq!(padded(513).bytes().len(), 513);
    for packet in [valid().flagged(flag::TRUNCATED), valid().flagged(flag::RESERVED), padded(513)] {
        gets(packet, "NOTIMP", ANSWERED);
    }
    gets(padded(512), ANSWERED, ANSWERED);
    assert_eq!(
        summarise(raw_reply(&in_both_dialects("", "")[0], &padded(513).bytes(), Transport::Tcp)),
        ANSWERED
    );
}

#[test]
fn a_code_in_a_query_is_a_format_error() {
    gets(Packet { counts: [2, 0, 0, 0], ..valid().flagged(3) }, "FORMERR", "FORMERR");
}

#[test]
fn there_must_be_one_question_and_else_the_reply_has_none() {
    for questions in [0, 2] {
        let packet = Packet { counts: [questions, 0, 0, 0], ..valid() }.with_edns(1232, 0, &[]);
        gets(packet.clone(), "NOTIMP", "FORMERR");
        let reply = reply(&in_both_dialects("", "")[0], &packet);
        assert!(reply.queries.is_empty() && reply.edns.is_some());
    }
}

#[test]
fn what_cannot_be_parsed_or_has_answers_is_a_format_error() {
    let whole = valid().with_edns(1232, 0, &[0, 10, 0, 2, 1, 2]).bytes();
    (12..valid().bytes().len())
        .for_each(|length| gets_bytes(&whole[..length], "FORMERR", "FORMERR"));
    gets_bytes(&[&whole[..11], b"\0\xc0\x0c\0\x23\0\x01"].concat(), "FORMERR", "FORMERR");
    let answer = b"\xc0\x0c\0\x01\0\x01\0\0\0\0\0\x04\x7f\0\0\x01".to_vec();
    gets(Packet { counts: [1, 0, 1, 0], rest: answer.clone(), ..valid() }, ANSWERED, ANSWERED);
    let no_address = b"\0\0\x01\0\x01\0\0\0\0\0\x01x".to_vec();
    gets(Packet { counts: [1, 0, 0, 1], rest: no_address, ..valid() }, ANSWERED, ANSWERED);
    for packet in [
        Packet { counts: [1, 1, 0, 0], rest: answer, ..valid() },
        Packet::named(&"a.".repeat(128)),
        Packet::named(&"a".repeat(64)),
    ] {
        gets(packet, "FORMERR", "FORMERR");
    }
}

#[test]
fn eagle_ignores_the_counts_of_the_last_two_sections_and_standard_does_not() {
    let whole = valid().with_edns(1232, 0, &[0, 10, 0, 2, 1, 2]).bytes();
    (valid().bytes().len()..whole.len())
        .for_each(|length| gets_bytes(&whole[..length], ANSWERED, "FORMERR"));
    for packet in [
        Packet { counts: [1, 0, 1, 0], ..valid() },
        Packet { counts: [1, 0, 65535, 65535], ..valid() },
        valid().with_edns(1232, 0, &[0, 10, 0, 9, 1]),
        valid().with_edns(1232, 0, &[]).with_edns(1232, 0, &[]),
    ] {
        gets(packet, ANSWERED, "FORMERR");
    }
}

#[test]
fn a_later_edns_version_is_badvers() {
    gets(Packet { class: 3, ..valid() }.with_edns(1232, 1, &[]), "BADVERS", "BADVERS");
}

#[test]
fn a_card_out_of_service_says_servfail_and_a_closing_connection_refuses() {
    for server in in_both_dialects("", "") {
        let gets = |availability, packet: Packet| {
            let gate = FixedGate { within_rate: true, notice: false, availability };
            summarise(server.answer(&gate, LOOPBACK, &packet.bytes(), Transport::Udp))
        };
        assert_eq!(gets(Availability::OutOfService, Packet { class: 3, ..valid() }), "SERVFAIL");
        assert_eq!(gets(Availability::OutOfService, valid().with_edns(512, 1, &[])), "BADVERS");
        assert_eq!(gets(Availability::Closing, valid()), "REFUSED");
    }
}

#[test]
fn another_class_is_not_served() {
    gets(Packet { class: 3, ..valid() }, "NOTIMP", "REFUSED");
}

#[test]
fn another_type_is_not_implemented_or_nodata() {
    gets(valid().of_type(TYPE_A), "NOTIMP", "NOERROR | SOA");
    gets(Packet::named("example.com").of_type(TYPE_A), "NOTIMP", "REFUSED");
    gets(Packet::named("www.e164.arpa").of_type(TYPE_A), "NOTIMP", "NXDOMAIN | SOA");
}

#[test]
fn a_name_under_no_served_suffix_is_nxdomain_or_refused() {
    for name in ["1.e164enum.net", "arpa", "", "1.xe164.arpa", "1.x\x04e164.arpa"] {
        gets(Packet::named(name), "NXDOMAIN", "REFUSED");
    }
    let server = Server::new(state("ent-enum-suffix:domain=carrier.e164.arpa", ""));
    assert_eq!(summary(&server, &Packet::named("2.1.carrier.e164.arpa")), "NOERROR tel:+12;npdi");
}

#[test]
fn the_suffix_itself_has_an_soa_and_an_ns_only_in_standard() {
    let apex = |kind| Packet::named("e164.arpa").of_type(kind);
    gets(apex(TYPE_SOA), "NOTIMP", "NOERROR SOA");
    gets(apex(TYPE_NS), "NXDOMAIN", "NOERROR NS localhost.");
    gets(apex(TYPE_CNAME), "NXDOMAIN", "NOERROR | SOA");
    let server = Server::new(state("chg-enumopts:dialect=standard:nsname=ns.example:ttl=7", ""));
    let soa = &reply(&server, &Packet::named("x.1.e164.arpa")).authorities[0];
    assert_eq!(
        soa.to_string(),
        "e164.arpa. 7 IN SOA ns.example. hostmaster.e164.arpa. 0 3600 600 86400 7"
    );
}

#[test]
fn a_name_that_is_not_a_number_is_nxdomain() {
    for labels in ["a.1.", "12.1.", "1.i.2.i.3.", "*.", &"1.".repeat(33)] {
        gets(Packet::named(&format!("{labels}e164.arpa")), "NXDOMAIN", "NXDOMAIN | SOA");
    }
}

#[test]
fn a_number_has_1_to_32_digits_and_may_branch_once_in_any_case() {
    gets(Packet::named("1.0.1.0.5.5.5.2.0.2.I.1.E164.Arpa"), ANSWERED, ANSWERED);
    for digits in ["7".into(), "12345678".repeat(4)] {
        let answered = format!("NOERROR tel:+{digits};npdi");
        gets(Packet::for_number(&digits), &answered, &answered);
    }
}

#[test]
fn a_reply_copies_the_id_rd_and_the_question_and_no_other_flag() {
    let packet = Packet::named("1.0.1.0.5.5.5.2.0.2.1.E164.aRpA")
        .flagged(flag::RECURSION_DESIRED | flag::AUTHORITATIVE | RA_AD_AND_CD);
    for server in in_both_dialects("", "") {
        let reply = raw_reply(&server, &packet.bytes(), Transport::Udp).unwrap();
        assert_eq!(reply[..12], [0x12, 0x34, 0x85, 0, 0, 1, 0, 1, 0, 0, 0, 0]);
        assert!(reply[12..].starts_with(&packet.question()));
    }
}

#[test]
fn edns_is_answered_without_the_clients_options_or_flags_but_for_do_in_standard() {
    for (version, extended_code) in [(0, 0), (1, 1)] {
        let packet =
            valid().with_edns(4096, version, &[0, 10, 0, 8, 1, 2, 3, 4, 5, 6, 7, 8]).bytes();
        for (server, flags) in in_both_dialects("", "").iter().zip([0, 0x80]) {
            let reply = raw_reply(server, &packet, Transport::Udp).unwrap();
            assert!(reply.ends_with(&[0, 0, 41, 0x04, 0xd0, extended_code, 0, flags, 0, 0, 0]));
        }
    }
}

#[test]
fn standard_copies_rd_only_for_a_query() {
    let packet = valid().flagged(15 << 11 | flag::RECURSION_DESIRED);
    let copies =
        in_both_dialects("", "").map(|server| reply(&server, &packet).metadata.recursion_desired);
    assert_eq!(copies, [true, false]);
}

#[test]
fn a_zone_transfer_is_not_implemented() {
    for transfer in [251, 252] {
        gets(Packet::named("e164.arpa").of_type(transfer), "NOTIMP", "NOTIMP");
    }
}

#[test]
fn eagle_is_always_authoritative_and_standard_only_for_its_own_data() {
    let servers = in_both_dialects(
        "ent-enum-prof:prn=ns:rtype=ns:rpdomain=a\nent-enum-profsel:sdn=22000:edn=22999:prn1=ns",
        "",
    );
    let authoritative =
        |packet| servers.each_ref().map(|server| reply(server, &packet).metadata.authoritative);
    assert_eq!(authoritative(Packet::named("x.e164.arpa")), [true, true]);
    assert_eq!(authoritative(Packet::named("example.com")), [true, false]);
    assert_eq!(authoritative(Packet::for_number("22001")), [true, false]);
}
