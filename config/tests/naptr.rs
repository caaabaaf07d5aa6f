//! Profiles with a template or a regexp, as an operator types them.

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;

/// What a script prints on a new system, or its refusal.
fn run(script: &str) -> String {
    let run = Script::parse(script).and_then(|it| it.run(&Tables::default(), &Liveness::default()));
    run.map_or_else(|rejection| rejection.to_string(), |run| run.text())
}

/// The parameters of profile `p`, as `rtrv-tables` gives them.
#[track_caller]
fn dumped(script: &str) -> String {
    let dump_after = |script: &str| {
        let printed = run(&format!("{script}\nrtrv-tables"));
        printed[printed.find("# Run on").unwrap_or(0)..].to_owned()
    };
    let dump = dump_after(script);
    assert_eq!(dump_after(&dump), dump);
    let line = dump.lines().find_map(|line| line.strip_prefix("ent-enum-prof:prn=p:rtype=naptr:"));
    line.unwrap_or_else(|| panic!("{dump}")).into()
}

#[track_caller]
fn refused(parameters: &str, words: &str) {
    let message = run(&format!("ent-enum-prof:prn=p:{parameters}"));
    assert!(message.starts_with("Cmd Rej") && message.contains(words), "{parameters}: {message}");
}

#[test]
fn quoted_values_keep_their_case_their_backslashes_and_their_separators() {
    for rule in [
        r#"uri="sip:+{dn};npdi<;rn=+{RN}>@GW.example:5070;x=a,b#c'd\e!""#,
        r#"regexp="!^\+(1)(.*)$!sip:\2@Gw.example;user=phone!i""#,
    ] {
        let given =
            format!(r#"ENT-ENUM-PROF:PRN="P":Service="E2U+Voice:SIP":{rule}:ORDER=5; # it's ours"#);
        assert_eq!(
            dumped(&given),
            format!(r#"order=5:preference=100:service="E2U+Voice:SIP":{rule}"#)
        );
    }
    assert!(
        dumped("ent-enum-prof:prn=p:uri=\u{201c}tel:+{dn}\u{201d}").ends_with(r#"uri="tel:+{dn}""#)
    );
}

#[test]
fn a_rule_takes_the_place_of_the_one_before() {
    let fixed = "ent-enum-prof:prn=p:sparm=sip:rrdomain=a.example:pref=yes";
    let with_uri = format!("{fixed}\nchg-enum-prof:prn=p:uri='sip:{{dn}}@b'");
    assert_eq!(dumped(&with_uri), r#"order=10:preference=10:uri="sip:{dn}@b""#);
    let change = |parameters| format!("{with_uri}\nchg-enum-prof:prn=p:{parameters}");
    assert_eq!(dumped(&change("order=1")), r#"order=1:preference=10:uri="sip:{dn}@b""#);
    assert_eq!(
        dumped(&change("regexp='!.!tel:1!'")),
        r#"order=10:preference=10:regexp="!.!tel:1!""#
    );
    assert_eq!(
        dumped(&change("service=E2U+x\nchg-enum-prof:prn=p:uri=NONE:sparm=sip:rrdomain=a.example")),
        dumped(fixed)
    );
    assert!(run(&change("sparm=pstntel")).contains("leave it out, or give uri=none"));
}

#[test]
fn what_no_client_could_use_is_refused_with_the_remedy() {
    for (parameters, words) in [
        ("uri='sip:{number}@a'", "there is no field {number}; the fields are {dn} {cc}"),
        ("uri='sip:{dn@a'", "a { lacks its partner"),
        ("uri='sip:dn}@a'", "a } lacks its partner"),
        ("uri='sip:{dn}<;rn={rn}@a'", "a < lacks its partner"),
        ("uri='<sip:{dn}<{rn}>@a>'", "cannot hold another"),
        ("uri='sip:{dn}<;npdi>@a'", "needs a field"),
        ("uri='<sip:{dn}@a>'", "which is no URI"),
        ("uri='tel:{rn}'", r#"would get "tel:""#),
        ("uri='{dn}@a'", "which is no URI"),
        ("uri='!^.*$!sip:a@b!'", "give a rule as regexp"),
        ("uri='sip:a b'", "cannot hold ' '"),
        ("uri='sip:é'", "cannot hold 'é'"),
        ("uri=sip:+{dn}@a", r#"in quotes: uri="…""#),
        ("uri=sip:+{dn}@a;user=phone", "in quotes"),
        ("service=E2U+pstn:tel", "in quotes"),
        ("uri='mailto:{dn}@a'", "service: a URI that is not sip"),
        ("service=sip", "such as \"E2U+pstn:tel\""),
        ("regexp='!^+(.*)$!tel:1!'", r"write \+ for a plus"),
        ("regexp='!^.*$!tel:{dn}!'", "give a template as uri"),
        ("uri='tel:1':regexp='!.!tel:1!'", "not both"),
        ("uri='tel:1':rrdomain=a", "belongs to EAGLE's fixed forms"),
        ("pref=yes:preference=5", "give one of the two"),
        ("order=65536", "0 to 65535"),
        ("rtype=ns:rpdomain=a:uri='tel:1'", "only a naptr profile"),
    ] {
        refused(parameters, words);
    }
}

#[test]
fn a_record_must_fit_with_the_longest_values() {
    // `!^.*$!` and `!`, `sip:`, 32 and 15 digits, and an escaped `!`.
    let template = |padding| format!("uri='sip:{{dn}}<{{rn}}>!{}'", "a".repeat(padding));
    dumped(&format!("ent-enum-prof:prn=p:{}", template(255 - 7 - 4 - 47 - 2)));
    refused(&template(196), "at most 255 bytes, and this one can have 256");
    refused(&format!("regexp='!.!sip:{}!'", "a".repeat(248)), "can have 256");
    refused(&format!("service=E2U+{}", "a".repeat(97)), "in up to 100 characters");
}

#[test]
fn listings_have_eagles_columns_until_a_row_needs_more() {
    let heading = |script: &str| {
        let printed = run(&format!("ent-enum-prof:prn=p\n{script}"));
        Vec::from_iter(printed.lines().next().unwrap().split_whitespace()).join(" ")
    };
    assert!(heading("rtrv-enum-prof").ends_with("RPDOMAIN PREFIX"));
    assert!(heading("chg-enum-prof:prn=p:order=1\nrtrv-enum-prof").ends_with("SERVICE URI/REGEXP"));
    let with_slot =
        |slot| heading(&format!("ent-enum-profsel:entityid=1:{slot}=p\nrtrv-enum-profsel"));
    assert!(with_slot("prn3").ends_with("PRN4") && with_slot("prn6").ends_with("PRN5 PRN6"));
    assert_eq!(heading("rtrv-enum-suffix"), "DOMAIN");
    assert_eq!(heading("ent-enum-suffix:domain=a:cc=44\nrtrv-enum-suffix"), "DOMAIN CC");
    assert!(
        heading("ent-enum-profsel:entityid=1:prn3=p:prn9=p").contains("prn3 and prn9 must differ")
    );
}

#[test]
fn a_valid_record_that_kamailio_cannot_use_gets_a_notice() {
    for (rule, words) in [
        ("uri='sip:a!b@c'", "write %21"),
        ("regexp='/./sip:a@b/'", "a delimiter"),
        (r"regexp='!(.)(.)(.)(.)(.)(.)!tel:\6!'", r"after \5"),
    ] {
        let notice = run(&format!("ent-enum-prof:prn=p:{rule}"));
        assert!(
            notice.starts_with("Notice: Kamailio cannot use profile p") && notice.contains(words),
            "{notice}"
        );
    }
    assert_eq!(run(r"ent-enum-prof:prn=p:regexp='!(.)(.)(.)(.)(.)(.)!tel:\5!'"), "");
    assert!(run("ent-enum-suffix:domain=a:cc=12").contains("no country code"));
}
