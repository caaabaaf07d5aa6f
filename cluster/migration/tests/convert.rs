//! The script, the feed and the findings that a zone converts to.

use enumd_migration::convert::convert;

const HEAD: &str = "$ORIGIN e164.arpa.\n@ SOA ns.example. a.example. 1 1 1 1 1\n";
const GOOD: &str = "1.0.1.0.5.5.5.2.0.2.1 NAPTR 1 1 u E2U+sip \"!^.*$!sip:a@b!\" .\n";

struct Converted {
    script: String,
    feed: String,
    findings: Vec<String>,
}

fn converted(zone: &str) -> Result<Converted, String> {
    let mut script = Vec::new();
    let mut feed = Vec::new();
    let mut findings = Vec::new();
    let conversion = convert(zone.as_bytes(), None, |finding| {
        findings.push(format!(
            "{} {}: {}",
            if finding.is_lost { "lost" } else { "warning" },
            finding.line,
            finding.text
        ))
    });
    let conversion = conversion.map_err(|error| error.to_string())?;
    conversion.write_script(&mut script).and(conversion.write_feed(&mut feed)).unwrap();
    let [script, feed] = [script, feed].map(|bytes| String::from_utf8(bytes).unwrap());
    Ok(Converted { script, feed, findings })
}

fn name(number: u64) -> String {
    let digits = Vec::from_iter(number.to_string().chars().rev().map(String::from));
    digits.join(".")
}

#[test]
fn records_that_differ_in_the_number_and_the_rn_share_one_profile_beyond_the_rows_of_enumprid() {
    let record = |nth: u64| {
        let number = 12_025_500_000 + nth;
        let (pattern, user) =
            [("^.*$", format!("+{number}")), ("^(.*)$", r"\\1".into())][nth as usize % 2].clone();
        format!("{} NAPTR 1 1 u E2U+sip \"!{pattern}!sip:{user};rn=+{nth}@gw!\" .\n", name(number))
    };
    let Converted { script, feed, findings } =
        converted(&(HEAD.to_owned() + &String::from_iter((0..70_000).map(record)))).unwrap();
    assert_eq!(
        Vec::from_iter(script.lines().skip(2)),
        [
            "chg-enumopts:dialect=standard:notfound=none:nsname=ns.example",
            r#"chg-enum-prof:prn=default:rtype=naptr:order=1:preference=1:service="E2U+sip":uri="sip:+{dn};rn=+{rn}@gw""#
        ]
    );
    assert!(findings.is_empty() && feed.ends_with("\n12025569999,,,69999,,,70000\n"));
}

#[test]
fn what_cannot_be_carried_over_is_listed_by_its_line() {
    let nine = String::from_iter(
        (1..=9).map(|order| format!("9.9.9.9.9 NAPTR {order} 1 u E2U+sip \"!.!sip:a@b!\" .\n")),
    );
    for (records, line, words) in [
        ("2.2.2.2.2 TXT hello", 4, "no TXT record"),
        ("www A 192.0.2.1", 4, "no address record"),
        ("sip NAPTR 1 1 s SIP+D2U \"\" _sip._udp", 4, "sip.e164.arpa is no number"),
        ("2.1.1 NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .", 4, "5 to 15 digits"),
        (
            "2.2.2.2.2.example. NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .",
            4,
            "no number under e164.arpa",
        ),
        ("2.2.2.2.i.2 NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .", 4, "both trees"),
        ("2.2.2.2.2 NAPTR 1 1 \"\" \"\" \"\" next.example.", 4, "the flag u"),
        (r#"2.2.2.2.2 NAPTR 1 1 u E2U+sip "!^\+(.*)$!sip:a@b!" ."#, 4, "POSIX"),
        (r#"2.2.2.2.2 NAPTR 1 1 u E2U+sip "!^(.*)$!sip:\1@b!" ."#, 4, "for a backslash"),
        ("2.2.2.2.2 NAPTR 1 1 u E2U+sip \"!.!sip:a@b! .", 4, "a quote is not closed"),
        ("2.2.2.2.2 NAPTR ( 1 1\n u ) ", 4, "a NAPTR record has"),
        ("2.2.2.2.2 NAPTR 1 1 u none \"!.!sip:a@b!\" .", 4, "empty or none"),
        ("2.2.2.2.2 NAPTR 1 1 u E2U+sip NONE .", 4, "empty or none"),
        ("$INCLUDE more.zone", 4, "named-compilezone"),
        ("2.2 NS a.example.\n NS b.example.", 5, "one server"),
        ("2.2 NS a.example.\n2.2.2.2.2 CNAME b.example.", 5, "+22 is delegated"),
        (" CNAME b.example.", 4, "no other record"),
        (&nine, 12, "at most 8"),
    ] {
        let findings = converted(&format!("{HEAD}{GOOD}{records}")).unwrap().findings;
        let is_expected = |finding: &String| {
            finding.starts_with(&format!("lost {line}: ")) && finding.contains(words)
        };
        assert!(findings.len() == 1 && is_expected(&findings[0]), "{records}: {findings:?}");
    }
}

#[test]
fn a_wildcard_that_names_hid_numbers_from_gets_a_warning() {
    let wildcard = |digits| format!("*.{digits} NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .\n");
    let zone = [
        HEAD,
        GOOD,
        &wildcard("1"),
        &wildcard("3.1"),
        &wildcard("5.4.1"),
        &wildcard("4.4"),
        &wildcard("7.4.4"),
    ];
    let findings = converted(&zone.concat()).unwrap().findings;
    assert_eq!(findings.len(), 1);
    assert!(
        findings[0].starts_with("warning 4: the wildcard for +1 ")
            && findings[0].contains("with +12 (line 3), +14 (line 6);"),
        "{findings:?}"
    );
}

#[test]
fn each_other_change_of_an_answer_gets_a_warning() {
    let naptr = |owner| format!("{owner} NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .\n");
    for (records, words) in [
        (
            naptr("*") + &naptr("*.4.4") + &naptr("*.7") + "1.6 NS a.example.\n9 NS a.example.",
            "for all numbers now also covers the numbers with no record that begin with +1 (line 3), +4 (line 5), +6 (line 7);",
        ),
        (
            naptr("*.2.0.1.0.5.5.5.2.0.2.1")
                + &naptr("*.1.0.1.0.5.5.5.2.0.2.1")
                + &naptr("*.5.5.5.3.0.3.1"),
            "covers +12025550102 itself, which DNS did not find; wildcards that stand at a whole number: 1",
        ),
        (
            "2.2.2.2.2 CNAME 3.3.3.3.3\n4.4.4.4.4 CNAME 3.3.3.3.3".into(),
            "without the records of its target",
        ),
    ] {
        let findings = converted(&format!("{HEAD}{GOOD}{records}")).unwrap().findings;
        let is_expected =
            |finding: &String| finding.starts_with("warning 4: ") && finding.contains(words);
        assert!(findings.len() == 1 && is_expected(&findings[0]), "{records}: {findings:?}");
    }
}

#[test]
fn the_zones_own_records_give_the_suffix_and_the_options() {
    let zone = "$ORIGIN 2.0.2.1.carrier.example\n$TTL 1m\n@ SOA ns a 1 1 1 1 1\n NS ns\n NS ns.other.example.\nns A 192.0.2.1\n\
                 ns RRSIG A 8 2 60 x\n* 20 NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .\n";
    let Converted { script, feed, findings } = converted(zone).unwrap();
    assert!(
        script.contains(
            ":ttl=20:nsname=ns.other.example\nent-enum-suffix:domain=2.0.2.1.carrier.example\n"
        ),
        "{script}"
    );
    assert!(feed.ends_with("\n,,,,f0001,,1202,1\n"), "{feed}");
    assert!(
        findings.len() == 2 && findings.iter().all(|finding| finding.starts_with("warning")),
        "{findings:?}"
    );
    let everything = converted(&format!("{HEAD}* NAPTR 1 1 u E2U+sip \"!.!sip:a@b!\" .")).unwrap();
    assert_eq!(everything.feed.lines().count(), 1 + 9);
}

#[test]
fn a_file_that_is_not_whole_or_is_no_zone_is_refused() {
    for (zone, words) in [
        (GOOD.to_owned(), "--origin"),
        (format!("{HEAD}{GOOD}2.2.2.2.2 NAPTR ( 1 1"), "the ( on line 4"),
        (format!("\n; <<>> DiG 9.18 <<>> @a e164.arpa AXFR\n{HEAD}{GOOD}"), "cut off"),
        (HEAD.to_owned(), "no record of a number"),
    ] {
        let error = converted(&zone).err().unwrap();
        assert!(error.contains(words), "{error}");
    }
}
