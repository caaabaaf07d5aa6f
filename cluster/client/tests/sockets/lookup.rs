use enumd_client::{Branch, Found, Lookup, Resolver, SkipReason};
use hickory_proto::rr::rdata::{CNAME, NULL, TXT};
use hickory_proto::rr::{RData, Record, RecordType};

use crate::mock::{MockCard, Mode, name, naptr};
use crate::resolver::{NUMBER, card};

async fn find(lookup: Lookup, records: &[Record]) -> Found {
    let card = MockCard::start(records, Mode::Healthy);
    lookup.find(&Resolver::start(&[card.address]).unwrap(), &NUMBER.parse().unwrap()).await.unwrap()
}

fn lines(found: &Found) -> Vec<String> {
    found.contacts.iter().map(|contact| format!("{} {}", contact.uri, contact.q)).collect()
}

fn reasons(found: &Found) -> Vec<SkipReason> {
    found.skipped.iter().map(|skipped| skipped.reason).collect()
}

#[tokio::test]
async fn records_are_ranked_and_the_broken_ones_skipped() {
    let records = [
        "20|1|u|E2U+sip|!^.*$!sip:d@x!",
        "10|20|U|e2u+SIP|!^.*$!sip:b@x!",
        "10|20|u|E2U+sip|!^.*$!sip:c@x!",
        "10|15|u|E2U+sip|!^(.*$!sip:unbalanced@x!",
        "10|16|s|E2U+sip|!^.*$!sip:flag@x!",
        "10|17|u|E2U+email:mailto|!^.*$!mailto:a@x!",
        "10|18|?|E2U+sip|!^.*$!sip:unreadable@x!",
        r"10|10|u|E2U+sip|!^\+1(.*)$!sip:\1@x!",
    ];
    let found = find(Lookup::default(), &records.map(|fields| naptr(NUMBER, fields))).await;
    assert_eq!(
        lines(&found),
        ["sip:2025550101@x 0.99", "sip:b@x 0.98", "sip:c@x 0.98", "sip:d@x 0.97"]
    );
    assert_eq!(reasons(&found), [SkipReason::Pattern, SkipReason::Flag, SkipReason::Service]);
}

#[tokio::test]
async fn a_non_terminal_record_gives_its_place_to_those_it_leads_to() {
    let records = [
        naptr(NUMBER, "10|10||||next.example."),
        naptr(NUMBER, "10|20||||nowhere.example."),
        naptr(NUMBER, "20|10|u|E2U+sip|!^.*$!sip:last@x!"),
        naptr("next.example.", r"90|10|u|E2U+sip|!^(.*)$!sip:\1@x!"),
        naptr("next.example.", &format!("90|20||||{NUMBER}")),
    ];
    let found = find(Lookup::default(), &records).await;
    assert_eq!(lines(&found), ["sip:+12025550101@x 0.99", "sip:last@x 0.98"]);
    assert_eq!(reasons(&found), [SkipReason::TooFar, SkipReason::DeadEnd]);
}

#[tokio::test]
async fn five_non_terminal_records_are_followed_and_no_more() {
    let mut records = vec![naptr(NUMBER, "1|1||||n1.example.")];
    for step in 1..=7 {
        let owner = format!("n{step}.example.");
        records.push(naptr(&owner, &format!("1|1|u|E2U+sip|!^.*$!sip:{step}@x!")));
        records.push(naptr(&owner, &format!("2|1||||n{}.example.", step + 1)));
    }
    let found = find(Lookup::default(), &records).await;
    assert_eq!(lines(&found).last().unwrap(), "sip:5@x 0.95");
    assert_eq!(reasons(&found), [SkipReason::TooFar]);
}

#[tokio::test]
async fn an_alias_is_followed_but_not_round_a_loop() {
    let alias = |from, to| Record::from_rdata(name(from), 0, RData::CNAME(CNAME(name(to))));
    let target = naptr("other.example.", "1|1|u|E2U+sip|!^.*$!sip:a@x!");
    let found = find(Lookup::default(), &[alias(NUMBER, "other.example."), target]).await;
    assert_eq!(lines(&found), ["sip:a@x 0.99"]);
    let looped = [alias(NUMBER, "other.example."), alias("other.example.", NUMBER)];
    assert_eq!(find(Lookup::default(), &looped).await.contacts, []);
}

#[tokio::test]
async fn the_branch_label_goes_where_the_algorithm_says() {
    let txt = |text: &str| Some(RData::TXT(TXT::try_from(text.to_string()).unwrap()));
    let ebl = |bytes: &[u8]| {
        Some(RData::Unknown { code: RecordType::Unknown(65300), rdata: NULL::with(bytes.into()) })
    };
    for (branch, hint, expected) in [
        (Branch::Cc, txt("4"), "1.0.1.0.5.5.5.2.0.2.b.1.e164.arpa."),
        (Branch::Txt, txt("4"), "1.0.1.0.5.5.5.b.2.0.2.1.e164.arpa."),
        (Branch::Txt, txt("many"), "1.0.1.0.5.5.5.2.0.2.b.1.e164.arpa."),
        (Branch::Txt, None, "1.0.1.0.5.5.5.2.0.2.b.1.e164.arpa."),
        (Branch::Ebl, ebl(b"\x02\x01c\x07example\0"), "1.0.1.0.5.5.5.2.0.c.2.1.example."),
        (Branch::Ebl, ebl(b"\x00\x00\x07example\0"), "1.0.1.0.5.5.5.2.0.2.1.example."),
        (Branch::Ebl, ebl(b"\x02\x09c"), "1.0.1.0.5.5.5.2.0.2.1.e164.arpa."),
        (Branch::Ebl, None, "1.0.1.0.5.5.5.2.0.2.1.e164.arpa."),
    ] {
        let hints =
            Vec::from_iter(hint.map(|data| Record::from_rdata(name("b.1.e164.arpa."), 0, data)));
        let lookup = Lookup::default().infrastructure(branch, "b".parse().unwrap());
        assert_eq!(find(lookup, &hints).await.name, expected, "{branch:?} {hints:?}");
    }
}

#[tokio::test]
async fn the_longest_number_label_and_suffix_fit_in_a_name() {
    let card = card(Mode::Healthy);
    let resolver = Resolver::start(&[card.address]).unwrap();
    let lookup = Lookup::default()
        .suffix(format!("{}bb", "a.".repeat(73)).parse().unwrap())
        .infrastructure(Branch::Txt, "c".repeat(63).parse().unwrap());
    let found = lookup.find(&resolver, &"1".repeat(20).parse().unwrap()).await.unwrap();
    assert_eq!(found.name.len(), 253);
}

#[tokio::test]
async fn a_caller_is_known_if_its_number_has_a_contact() {
    let card = card(Mode::Healthy);
    let resolver = Resolver::start(&[card.address]).unwrap();
    for (user, known) in [(NUMBER, true), ("+12025550199", false), ("alice", false)] {
        let from = format!("sip:{user}@example.com").parse().unwrap();
        assert_eq!(Lookup::default().knows(&resolver, &from).await, Ok(known), "{user}");
    }
}
