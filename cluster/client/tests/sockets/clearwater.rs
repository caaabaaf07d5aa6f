//! Every example in Clearwater's note on tel URIs, under the note's own four cases.

use enumd_client::{Class, Identity, Resolver, Router, TelUri, Uri};
use hickory_proto::rr::Record;

use crate::mock::{MockCard, Mode, name, naptr};

const GLOBAL_PHONE: &str = "sip:+12025550101@home.example;user=phone";
const GLOBAL_BARE: &str = "sip:+12025550101@home.example";
const LOCAL_PHONE: &str = "sip:5550101@home.example;user=phone";
const LOCAL_BARE: &str = "sip:5550101@home.example";
const GLOBAL_TEL: &str = "tel:+1-202-555-0101";
const LOCAL_TEL: &str = "tel:555-0101;phone-context=+1202";

/// The values of a flag to test: an example either sets it or leaves it open.
const OFF: &[bool] = &[false];
const ON: &[bool] = &[true];
const EITHER: &[bool] = &[false, true];

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

fn tel(text: &str) -> TelUri {
    let Uri::Tel(tel) = uri(text) else { panic!("{text} is not a tel URI") };
    tel
}

fn home() -> Router {
    Router::new("home.example".parse().unwrap())
}

fn routers(user_phone: &[bool], global_only: &[bool]) -> Vec<Router> {
    let mut routers = Vec::new();
    for &user_phone in user_phone {
        for &global_only in global_only {
            routers.push(
                home().enforce_user_phone(user_phone).enforce_global_only_lookups(global_only),
            );
        }
    }
    routers
}

fn both_numbers() -> [Record; 2] {
    ["+12025550101", "5550101"]
        .map(|number| naptr(number, r"1|1|u|E2U+sip|!^\+?(.*)$!sip:u\1@peer.example!"))
}

/// The outcome, and whether ENUM was asked.
async fn route(router: &Router, text: &str, records: &[Record]) -> (String, bool) {
    let card = MockCard::start(records, Mode::Healthy);
    let resolver = Resolver::start(&[card.address]).unwrap();
    let outcome = router.route(&resolver, &uri(text)).await.unwrap();
    (outcome.to_string(), resolver.counters().queries > 0)
}

#[tokio::test]
async fn a_resolvable_number_is_rewritten_or_else_goes_by_its_class() {
    for (text, user_phone, global_only, class, digits, otherwise) in [
        (GLOBAL_PHONE, EITHER, EITHER, Class::Yes, "12025550101", "bgcf"),
        (GLOBAL_BARE, OFF, EITHER, Class::Potential, "12025550101", "continue"),
        (LOCAL_PHONE, EITHER, OFF, Class::Yes, "5550101", "bgcf"),
        (LOCAL_BARE, OFF, OFF, Class::Potential, "5550101", "continue"),
        (GLOBAL_TEL, EITHER, EITHER, Class::Yes, "12025550101", "bgcf"),
        (LOCAL_TEL, EITHER, OFF, Class::Yes, "5550101", "bgcf"),
    ] {
        for router in routers(user_phone, global_only) {
            assert_eq!(router.classify(&uri(text)), class, "{text}");
            let rewritten = format!("rewrite sip:u{digits}@peer.example");
            assert_eq!(route(&router, text, &both_numbers()).await, (rewritten, true), "{text}");
            assert_eq!(route(&router, text, &[]).await, (otherwise.into(), true), "{text}");
        }
    }
}

#[tokio::test]
async fn an_unresolvable_number_is_rejected_only_if_it_is_surely_a_number() {
    for (text, user_phone, outcome) in [
        (LOCAL_PHONE, EITHER, "reject 484"),
        (LOCAL_BARE, OFF, "continue"),
        (LOCAL_TEL, EITHER, "reject 484"),
    ] {
        for router in routers(user_phone, ON) {
            assert_eq!(
                route(&router, text, &both_numbers()).await,
                (outcome.into(), false),
                "{text}"
            );
        }
    }
}

#[tokio::test]
async fn what_is_not_a_number_continues_with_no_lookup_resolvable_or_not() {
    for (text, user_phone, global_only) in [
        (GLOBAL_BARE, ON, EITHER),
        (LOCAL_BARE, ON, OFF),
        ("sip:+12025550101@other.example;user=phone", EITHER, EITHER),
        ("sip:user5550101@home.example", EITHER, EITHER),
        ("sip:home.example", EITHER, EITHER),
    ] {
        for router in routers(user_phone, global_only) {
            assert_eq!(router.classify(&uri(text)), Class::No, "{text}");
            assert_eq!(route(&router, text, &both_numbers()).await, ("continue".into(), false));
        }
    }
}

#[tokio::test]
async fn only_the_number_is_looked_up() {
    let card = MockCard::start(&[], Mode::Healthy);
    let resolver = Resolver::start(&[card.address]).unwrap();
    for text in [
        "tel:+12025550101;cic=+10001",
        "sip:+12025550101;ext=9@HOME.example:5060;user=phone",
        "sip:user123@home.example;user=phone",
    ] {
        assert_eq!(home().route(&resolver, &uri(text)).await.unwrap().to_string(), "bgcf");
    }
    assert_eq!(resolver.counters().queries, 2);
    assert!(card.asked().iter().all(|(_, asked)| *asked == name("+12025550101")));
}

#[tokio::test]
async fn a_uri_with_npdi_keeps_its_portability_data() {
    let record = |fields| naptr("+12025550101", fields);
    let ported = record("1|1|U|E2U+pstn:tel|!^.*$!tel:+12025550101;npdi;rn=+12025550188!");
    let on_net = record("2|1|U|E2U+SIP|!^.*$!sip:+12025550101@peer.example!");
    let only_ported = [ported.clone()];
    let both = [ported, on_net];
    let fresh = route(&home(), GLOBAL_TEL, &both).await.0;
    assert_eq!(fresh, "rewrite tel:+12025550101;npdi;rn=+12025550188");
    for dipped in [
        "tel:+12025550101;npdi;rn=+12025550177",
        "sip:+12025550101;npdi;rn=+12025550177@home.example;user=phone",
        "sip:+12025550101@home.example;user=phone;npdi;rn=+12025550177",
    ] {
        assert_eq!(route(&home(), dipped, &only_ported).await.0, "bgcf");
        let kept = "rewrite sip:+12025550101;npdi;rn=+12025550177@peer.example;user=phone";
        assert_eq!(route(&home(), dipped, &both).await.0, kept);
    }
}

#[test]
fn the_icscf_turns_a_global_phone_uri_into_a_tel_uri_unless_it_is_a_gruu() {
    for (text, converted) in [
        (GLOBAL_PHONE, Some("tel:+12025550101")),
        ("sip:+1202;ext=2@x;user=phone;transport=tcp;npdi", Some("tel:+1202;ext=2;npdi")),
        ("sip:+1202@x;user=phone;gr=urn:uuid:1", None),
        (GLOBAL_BARE, None),
        ("sip:5550101;phone-context=+1202@x;user=phone", None),
    ] {
        let Uri::Sip(sip) = uri(text) else { panic!("{text} is not a SIP URI") };
        assert_eq!(sip.to_tel().map(|tel| tel.to_string()).as_deref(), converted, "{text}");
    }
}

#[tokio::test]
async fn the_icscf_says_404_for_an_unknown_user_with_no_sip_uri() {
    let tel_only = [naptr("+12025550101", "1|1|u|E2U+pstn:tel|!^.*$!tel:+12025550101;npdi!")];
    for (records, outcome) in [
        (&both_numbers()[..], "rewrite sip:u12025550101@peer.example"),
        (&tel_only, "reject 404"),
        (&[], "reject 404"),
    ] {
        let card = MockCard::start(records, Mode::Healthy);
        let resolver = Resolver::start(&[card.address]).unwrap();
        let routed = home().route_unknown_user(&resolver, &tel(GLOBAL_TEL)).await;
        assert_eq!(routed.unwrap().to_string(), outcome);
    }
}

#[test]
fn a_lone_asserted_identity_gains_its_other_form() {
    let second = |asserted: &[&str], alias: Option<&str>| {
        let named =
            |text: &&str| Identity { display_name: Some("Desk \"2\"".into()), uri: uri(text) };
        let asserted: Vec<_> = asserted.iter().map(named).collect();
        Identity::second(&asserted, &"home.example".parse().unwrap(), alias.map(tel).as_ref())
            .map(|identity| identity.to_string())
    };
    let sip = "sip:desk@home.example";
    let number = "tel:+12025550101";
    assert_eq!(second(&[sip], Some(number)).unwrap(), r#""Desk \"2\"" <tel:+12025550101>"#);
    assert_eq!(second(&[number], None).unwrap(), format!(r#""Desk \"2\"" <{GLOBAL_PHONE}>"#));
    assert_eq!(second(&[sip], None), None);
    assert_eq!(second(&[sip, number], Some(number)), None);
    assert_eq!(second(&[LOCAL_TEL], None), None);
}

/// The outcome, and then each remark.
async fn decided(router: &Router, text: &str, records: &[&str]) -> Vec<String> {
    let records = Vec::from_iter(records.iter().map(|fields| naptr("+12025550101", fields)));
    let card = MockCard::start(&records, Mode::Healthy);
    let resolver = Resolver::start(&[card.address]).unwrap();
    let decision = router.decide(&resolver, &uri(text)).await.unwrap();
    let remarks = decision.remarks.iter().map(ToString::to_string);
    [decision.outcome.to_string()].into_iter().chain(remarks).collect()
}

#[tokio::test]
async fn a_gruu_is_not_looked_up() {
    for gruu in [";gr=urn:uuid:f81d4fae", ";user=phone;gr"] {
        let text = format!("{GLOBAL_BARE}{gruu}");
        assert_eq!(route(&home(), &text, &both_numbers()).await, ("continue".into(), false));
    }
}

#[tokio::test]
async fn a_rewrite_keeps_the_extension_the_subaddress_and_the_carrier() {
    let asked = "tel:+12025550101;ext=22;isub=a@b;cic=0288;cic-context=+1;tgrp=x";
    for (result, expected) in [
        (
            "tel:+12025550101;npdi",
            &["rewrite tel:+12025550101;ext=22;isub=a@b;npdi;cic=0288;cic-context=+1"][..],
        ),
        (
            "sip:+12025550101;cic=+10333@peer.example",
            &["rewrite sip:+12025550101;ext=22;isub=a%40b;cic=+10333@peer.example;user=phone"],
        ),
        (
            "sip:alice@peer.example",
            &[
                "rewrite sip:alice@peer.example",
                "the rewrite loses ext and isub and cic and cic-context, as its user is no number",
            ],
        ),
    ] {
        let record = format!("1|1|u|E2U+sip|!^.*$!{result}!");
        assert_eq!(decided(&home(), asked, &[&record]).await, expected);
    }
}

#[tokio::test]
async fn each_dropped_record_and_each_lookup_that_is_not_made_has_its_reason() {
    let strict = home().enforce_user_phone(true).enforce_global_only_lookups(true);
    let encoded = "1|1|U|E2U+pstn:sip|!^.*$!sip:+12025550101;npdi%40gw.example;user=phone!";
    for (text, records, words) in [
        ("sip:+12025550101@home.example;gr=1", &[][..], "is a GRUU"),
        ("sip:+12025550101@other.example", &[], "not the home domain"),
        ("sip:alice@home.example", &[], "holds no number"),
        (GLOBAL_BARE, &[], "lacks user=phone"),
        (LOCAL_TEL, &[], "is a local one"),
        (GLOBAL_TEL, &[], "has no NAPTR records"),
        (GLOBAL_TEL, &["1|1|u|E2U+MMS:mailto|!^.*$!mailto:a@b!"], "it offers +mms:mailto"),
        (GLOBAL_TEL, &["1|1|u|E2U+sip|!^x!sip:a@b!"], "its pattern does not match"),
        (GLOBAL_TEL, &[encoded], "while encodeat=yes"),
        ("tel:+12025550101;npdi", &["1|1|u|E2U+pstn:tel|!^.*$!tel:+12!"], "the request has npdi"),
    ] {
        let lines = decided(&strict, text, records).await;
        assert!(lines.len() == 2 && lines[1].contains(words), "{text}: {lines:?}");
    }
}
