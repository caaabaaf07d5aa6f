//! Records from users' own templates and regexps.

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use proptest::prelude::*;

use super::*;

const ROWS: &str = "12025550101,,,0a12,,20\n12025550102,,,,5,\n12025550103,,,,,";

/// A script that gives entity 0a12 these profiles.
fn selecting(profiles: &[String]) -> String {
    let entered =
        (3..).zip(profiles).map(|(n, profile)| format!("ent-enum-prof:prn=p{n}:{profile}\n"));
    let slots = (3..3 + profiles.len()).map(|n| format!(":prn{n}=p{n}"));
    format!(
        "{}ent-enum-profsel:entityid=0a12{}",
        String::from_iter(entered),
        String::from_iter(slots)
    )
}

fn records(profiles: &[&str]) -> Vec<String> {
    let script = selecting(&Vec::from_iter(profiles.iter().map(ToString::to_string)));
    let reply = reply(&Server::new(state(&script, ROWS)), &Packet::for_number("12025550101"));
    reply.answers.iter().map(|record| record.data.to_string()).collect()
}

#[test]
fn a_part_is_left_out_when_a_field_in_it_is_empty_and_an_sp_is_no_rn() {
    let script = "chg-enum-prof:prn=default:uri='sip:0{national};c={cc}<;rn=+{rn}><;sp={sp}><;e={entity}/{lsblset}>@a:5070'";
    let gets = |options: &str, number| {
        let server = Server::new(state(&format!("{script}\n{options}"), ROWS));
        summary(&server, &Packet::for_number(number)).replace("NOERROR ", "")
    };
    assert_eq!(gets("", "12025550101"), "sip:02025550101;c=1;rn=+0a12;e=0a12/20@a:5070");
    assert_eq!(gets("", "12025550102"), "sip:02025550102;c=1;sp=5@a:5070");
    assert_eq!(gets("chg-enumopts:excludesp=yes", "12025550102"), "sip:02025550102;c=1@a:5070");
    assert_eq!(gets("chg-enumopts:lsblset=yes", "35312345678"), "sip:012345678;c=353@a:5070");
}

#[test]
fn a_record_has_its_own_service_order_and_preference_or_the_usual_ones() {
    assert_eq!(
        records(&[
            "uri='sip:+{dn}@ims.example;user=phone'",
            "uri='tel:+{dn}':pref=yes",
            "uri='mailto:+{dn}/TYPE=PLMN@mms.example':service='E2U+MMS:mailto':order=0:preference=65535",
            r"regexp='/^\+(.*)$/sips:\1@Example.com/i':order=20",
            "sparm=sip:rrdomain=a.example:service=E2U+sip:preference=50",
        ]),
        [
            r#"10 100 "U" "E2U+sip" "!^.*$!sip:+12025550101@ims.example;user=phone!" ."#,
            r#"10 10 "U" "E2U+pstn:tel" "!^.*$!tel:+12025550101!" ."#,
            r#"0 65535 "U" "E2U+MMS:mailto" "!^.*$!mailto:+12025550101/TYPE=PLMN@mms.example!" ."#,
            r#"20 100 "U" "E2U+sip" "/^\+(.*)$/sips:\1@Example.com/i" ."#,
            r#"10 50 "U" "E2U+sip" "!^.*$!sip:+12025550101@a.example!" ."#,
        ]
    );
}

#[test]
fn equal_records_are_sent_once() {
    let one = "uri='tel:+{dn}'";
    let same = "uri='tel:+{cc}{national}<;sp={sp}>'";
    let other = "uri='tel:+{dn}':order=11";
    assert_eq!(
        records(&[one, same, other, one, other, "uri='tel:2'"]),
        records(&[one, other, "uri='tel:2'"])
    );
}

#[test]
fn explain_applies_a_regexp_as_a_switch_would() {
    let script =
        selecting(&[r"regexp='!^\+1(.*)$!sip:\1\!@a!'".into(), r"regexp='!^\+44!tel:1!'".into()]);
    let explained =
        Server::new(state(&script, ROWS)).explain("12025550101", RecordType::Naptr).unwrap();
    let uris = Vec::from_iter(explained.records.iter().map(|record| record.uri.as_deref()));
    assert_eq!(uris, [Some("sip:2025550101!@a"), None]);
    assert!(explained.notes[0].contains("gives no URI for +12025550101"));
}

#[test]
fn the_largest_reply_is_whole_by_tcp_and_no_datagram_passes_1232_bytes() {
    let profile = |n| {
        format!("order={n}:service=E2U+{}:regexp='!.!sip:{}!'", "s".repeat(96), "a".repeat(247))
    };
    let suffix = format!("{}.b", "a".repeat(62));
    let shape = |records: usize, payload, transport| {
        let script = selecting(&Vec::from_iter((0..records).map(profile)));
        let script = format!("{script}\nent-enum-suffix:domain={suffix}");
        let server = Server::new(state(&script, &format!("{},,,0a12,,", "1".repeat(15))));
        let packet = Packet::named(&format!("{}i.{suffix}", "1.".repeat(32)));
        let bytes =
            raw_reply(&server, &packet.with_edns(payload, 0, &[]).bytes(), transport).unwrap();
        let reply = Message::from_vec(&bytes).unwrap();
        (reply.metadata.truncation, reply.answers.len())
    };
    assert_eq!(shape(8, 512, Transport::Tcp), (false, 8));
    assert_eq!(shape(2, 4096, Transport::Udp), (false, 2));
    assert_eq!(shape(3, 4096, Transport::Udp), (true, 0));
}

const FIELDS: [&str; 7] = ["{dn}", "{cc}", "{national}", "{rn}", "{sp}", "{entity}", "{lsblset}"];

/// Runs of text and fields, each optional or not.
type TemplateParts = Vec<(bool, Vec<String>)>;

fn template() -> impl Strategy<Value = TemplateParts> {
    let field = || prop::sample::select(&FIELDS[..]).prop_map(String::from);
    let piece = prop_oneof![field(), r"[a-zA-Z0-9!\\;=@:,#'&%]{1,12}"];
    let part = (any::<bool>(), prop::collection::vec(piece, 0..3), field());
    let part =
        part.prop_map(|(is_optional, pieces, field)| (is_optional, [pieces, vec![field]].concat()));
    prop::collection::vec(part, 0..5)
}

fn uri_parameter(template: &TemplateParts) -> String {
    let part = |(is_optional, pieces): &(bool, Vec<String>)| match is_optional {
        true => format!("<{}>", pieces.concat()),
        false => pieces.concat(),
    };
    format!("uri=\"sip:x{}\"", String::from_iter(template.iter().map(part)))
}

/// The URI, worked out a second, plainer way. The values are in the order of [`FIELDS`].
fn expected_uri(template: &TemplateParts, values: [&str; 7]) -> String {
    let value = |piece: &String| {
        FIELDS.iter().position(|field| field == piece).map_or(piece.clone(), |at| values[at].into())
    };
    let kept = template.iter().filter(|(is_optional, pieces)| {
        !is_optional || pieces.iter().all(|piece| !value(piece).is_empty())
    });
    format!("sip:x{}", String::from_iter(kept.flat_map(|(_, pieces)| pieces).map(value)))
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn every_template_is_refused_as_too_long_or_reaches_the_client_as_it_is_meant(
        templates in prop::collection::vec(template(), 1..=8),
        country in prop::sample::select(&["1", "44", "353"][..]),
        national in "[1-9]{4}[0-9]{0,25}",
        (id, is_sp) in ("[0-9a-f]{1,15}", any::<bool>()),
        label_set: Option<u16>,
    ) {
        let fits = |template: &TemplateParts| {
            let script = Script::parse(&format!("ent-enum-prof:prn=p:{}", uri_parameter(template))).unwrap();
            let refusal = script.run(&Tables::default(), &Liveness::default()).err();
            assert!(refusal.as_ref().is_none_or(|refusal| refusal.reason.contains("at most 255 bytes")), "{refusal:?}");
            refusal.is_none()
        };
        let templates = Vec::from_iter(templates.into_iter().filter(fits));
        prop_assume!(!templates.is_empty());
        let script = selecting(&Vec::from_iter(templates.iter().map(uri_parameter))).replace("entityid=0a12", &format!("entityid={id}"));
        let number = format!("{country}{national}");
        let label_set = label_set.map(|set| set.to_string()).unwrap_or_default();
        let (rn, sp) = if is_sp { ("", &*id) } else { (&*id, "") };
        let server = Server::new(state(&script, &format!("{},,,{rn},{sp},{label_set}", &number[..number.len().min(15)])));

        let packet = Packet::for_number(&number).bytes();
        let [by_udp, by_tcp] = [Transport::Udp, Transport::Tcp].map(|transport| raw_reply(&server, &packet, transport).unwrap());
        let expected = templates.iter().map(|template| expected_uri(template, [&number, country, &national, rn, sp, &id, &label_set]));
        let uris = Vec::from_iter(Message::from_vec(&by_tcp).unwrap().answers.iter().map(describe));
        prop_assert_eq!(uris, Vec::from_iter(itertools::Itertools::unique(expected)));
        prop_assert_eq!(Message::from_vec(&by_udp).unwrap().metadata.truncation, by_tcp.len() > 512);
        prop_assert!(by_udp.len() <= 512);
    }
}
