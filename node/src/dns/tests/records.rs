//! The NAPTR record, with the worked examples of EAGLE's guide.

use super::*;

const ROWS: &str = "12025550101,,,0A12,,20\n12025550103,,,,9090,\n20000001,,,6001,,";

/// The URI in each dialect, from a default profile with these parameters.
fn uris(profile: &str, options: &str, number: &str) -> [String; 2] {
    let servers = in_both_dialects(
        &format!("chg-enum-prof:prn=default:rrdomain=gw.example:{profile}\n{options}"),
        ROWS,
    );
    servers.map(|server| describe(&reply(&server, &Packet::for_number(number)).answers[0]))
}

#[track_caller]
fn gives(profile: &str, options: &str, ported: &str, unported: &str) {
    assert_eq!(uris(profile, options, "12025550101"), [ported; 2]);
    assert_eq!(uris(profile, options, "12025550102"), [unported; 2]);
}

#[test]
fn pstntel_adds_the_rn_of_a_ported_number() {
    gives("sparm=pstntel", "", "tel:+12025550101;npdi;rn=+0a12", "tel:+12025550102;npdi");
}

#[test]
fn pstnsip_leaves_its_prefix_out_unless_asked() {
    let ported = "sip:+12025550101;npdi;rn=+0a12@gw.example;user=phone";
    let unported = "sip:+12025550102;npdi@gw.example;user=phone";
    gives("sparm=pstnsip:prefix=6002", "", ported, unported);
}

#[test]
fn sip_is_the_same_whatever_the_entity_and_the_options() {
    let options =
        "chg-stpopts:defcc=1\nchg-enumopts:rncontext=yes:lsblset=yes:encodeat=yes:incprefix=yes";
    gives("sparm=sip", options, "sip:+12025550101@gw.example", "sip:+12025550102@gw.example");
}

#[test]
fn the_fixed_fields_and_the_replacement() {
    let records = |profile: &str| {
        in_both_dialects(
            &format!("chg-enumopts:ttl=30\nchg-enum-prof:prn=default:rrdomain=h:{profile}"),
            "",
        )
        .map(|server| reply(&server, &Packet::for_number("1")).answers[0].to_string())
    };
    assert_eq!(
        records("pref=yes"),
        [r#"1.e164.arpa. 30 IN NAPTR 10 10 "U" "E2U+pstn:tel" "!^.*$!tel:+1;npdi!" ."#; 2]
    );
    assert!(records("sparm=pstnsip")[0].contains(r#" 10 100 "U" "E2U+pstn:sip" "#));
    let [eagle, standard] = records("sparm=sip:rpdomain=next.example");
    assert!(
        eagle.ends_with(r#""E2U+SIP" "!^.*$!sip:+1@h!" next.example."#)
            && standard.ends_with(r#"@h!" ."#),
        "{eagle} {standard}"
    );
}

#[test]
fn a_native_subscribers_sp_is_left_out_with_excludesp() {
    assert_eq!(uris("sparm=pstntel", "", "12025550103"), ["tel:+12025550103;npdi;rn=+9090"; 2]);
    assert_eq!(
        uris("sparm=pstntel", "chg-enumopts:excludesp=yes", "12025550103"),
        ["tel:+12025550103;npdi"; 2]
    );
    assert_eq!(
        uris("sparm=pstnsip", "chg-enumopts:excludesp=yes", "12025550103"),
        ["sip:+12025550103;npdi@gw.example;user=phone"; 2]
    );
}

#[test]
fn rncontext_applies_to_pstntel_and_in_standard_to_pstnsip() {
    let options = "chg-stpopts:defcc=1\nchg-enumopts:rncontext=yes";
    gives(
        "sparm=pstntel",
        options,
        "tel:+12025550101;npdi;rn=0a12;rn-context=+1",
        "tel:+12025550102;npdi",
    );
    assert_eq!(
        uris("sparm=pstnsip", options, "12025550101"),
        [
            "sip:+12025550101;npdi;rn=+0a12@gw.example;user=phone",
            "sip:+12025550101;npdi;rn=0a12;rn-context=+1@gw.example;user=phone"
        ]
    );
}

#[test]
fn lsblset_is_appended() {
    let options = "chg-enumopts:lsblset=yes";
    gives(
        "sparm=pstntel",
        options,
        "tel:+12025550101;npdi;rn=+0a12;lsblset=20",
        "tel:+12025550102;npdi;lsblset=none",
    );
    assert_eq!(
        uris("sparm=pstnsip", options, "12025550102"),
        ["sip:+12025550102;npdi@gw.example;user=phone;lsblset=none"; 2]
    );
}

#[test]
fn encodeat_escapes_the_at_sign() {
    let ported = "sip:+12025550101;npdi;rn=+0a12%40gw.example;user=phone";
    let unported = "sip:+12025550102;npdi%40gw.example;user=phone";
    gives("sparm=pstnsip", "chg-enumopts:encodeat=yes", ported, unported);
}

#[test]
fn incprefix_gives_each_worked_example() {
    for (country, rn, prefix, expected) in [
        ("200", "6001", "a5544", "sip:+200600100001;npdi;rn=+200a5544"),
        ("59", "6001", "a5544", "sip:+59600120000001;npdi;rn=+59a5544"),
        ("none", "6001", "a5544", "sip:+600120000001;npdi;rn=+a5544"),
        ("91", "", "a5544", "sip:+9120000001;npdi;rn=+91a5544"),
        ("91", "6001", "none", "sip:+91600120000001;npdi;rn=+91"),
        ("none", "6001", "none", "sip:+600120000001;npdi;rn="),
        ("200", "", "a5544", "sip:+20000001;npdi;rn=+200a5544"),
    ] {
        let context = if country == "none" { "no" } else { "yes" };
        let script = format!(
            "chg-stpopts:defcc={country}\nchg-enumopts:incprefix=yes:encodeat=yes:rncontext={context}
             chg-enum-prof:prn=default:sparm=pstnsip:rrdomain=gw.example:prefix={prefix}"
        );
        for server in in_both_dialects(&script, &format!("20000001,,,{rn},,")) {
            assert_eq!(
                summary(&server, &Packet::for_number("20000001")),
                format!("NOERROR {expected}@gw.example;user=phone")
            );
        }
    }
}

#[test]
fn the_longest_reply_of_fixed_forms_is_truncated_by_udp_unless_edns_makes_room() {
    let long = format!("{}.b", "a".repeat(62));
    let id = "f".repeat(15);
    let profile = |name| {
        format!(
            "ent-enum-prof:prn={name}:sparm=pstnsip:rrdomain={long}:rpdomain={long}:prefix=fffff"
        )
    };
    let script = format!(
        "{}\n{}\nent-enum-profsel:entityid={id}:prn3=a:prn4=b\nchg-enum-prof:prn=b:pref=yes\nent-enum-suffix:domain={long}\nchg-stpopts:defcc=999\nchg-enumopts:incprefix=yes:lsblset=yes",
        profile("a"),
        profile("b")
    );
    let server = Server::new(state(&script, &format!("{},,,{id},,65535", "1".repeat(15))));
    let packet = Packet::named(&format!("{}i.{long}", "1.".repeat(32)));
    let shape = |packet: Packet, transport| {
        let reply =
            Message::from_vec(&raw_reply(&server, &packet.bytes(), transport).unwrap()).unwrap();
        (reply.metadata.truncation, reply.answers.len(), reply.queries.len())
    };
    assert_eq!(shape(packet.clone(), Transport::Udp), (true, 0, 1));
    assert_eq!(shape(packet.clone().with_edns(600, 0, &[]), Transport::Udp), (true, 0, 1));
    assert_eq!(shape(packet.clone().with_edns(1232, 0, &[]), Transport::Udp), (false, 2, 1));
    assert_eq!(shape(packet, Transport::Tcp), (false, 2, 1));
}
