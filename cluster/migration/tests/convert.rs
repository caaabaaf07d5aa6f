//! The script, the feed and the findings that a zone converts to.

use enumd_config::commands::{Liveness, Script};
use enumd_config::tables::Tables;
use enumd_migration::convert::{Converter, Finding};
use itertools::Itertools;

const HEAD: &str = "$ORIGIN e164.arpa.\n@ SOA ns.example. a.example. 1 1 1 1 1\n";
const GOOD: &str = "1.0.1.0.5.5.5.2.0.2.1 NAPTR 1 1 u E2U+sip \"!^.*$!sip:a@b!\" .\n";

struct Converted {
    script: String,
    feed: String,
    findings: Vec<String>,
}

impl Converted {
    /// The tables after the script, unless it is refused.
    fn loaded_on(&self, tables: &Tables) -> Option<Tables> {
        let script = Script::parse(&self.script).unwrap();
        script.run(tables, &Liveness::default()).ok().map(|run| run.tables)
    }

    fn tables(&self) -> Tables {
        self.loaded_on(&Tables::default()).unwrap()
    }

    /// The RN or the SP of each row of the feed.
    fn entities(&self) -> Vec<String> {
        let entity = |row: &str| row.split(',').skip(3).take(2).collect();
        self.feed.lines().skip(1).map(entity).collect()
    }

    #[track_caller]
    fn assert_findings(&self, beginnings: &[&str]) {
        let found = &self.findings;
        let all_match = found.iter().zip(beginnings).all(|(found, start)| found.starts_with(start));
        assert!(found.len() == beginnings.len() && all_match, "{found:#?}");
    }
}

fn converted(zone: &str) -> Result<Converted, String> {
    converted_together(&[zone])
}

/// Several files are named `file1`, `file2` and so on.
fn converted_together(zones: &[impl AsRef<str>]) -> Result<Converted, String> {
    let mut script = Vec::new();
    let mut feed = Vec::new();
    let mut findings = Vec::new();
    let mut report = |finding: Finding| {
        let kind = if finding.is_lost { "lost" } else { "warning" };
        findings.push(format!("{kind} {}: {}", &finding.place()["line ".len()..], finding.text));
    };
    let converter = (1..).zip(zones).try_fold(Converter::default(), |converter, (nth, zone)| {
        let name = (zones.len() > 1).then(|| format!("file{nth}"));
        converter.read(name, zone.as_ref().as_bytes(), None, &mut report)
    });
    let conversion = converter.and_then(|converter| converter.finish(report));
    let conversion = conversion.map_err(|error| error.to_string())?;
    conversion.write_script(&mut script).and(conversion.write_feed(&mut feed)).unwrap();
    let [script, feed] = [script, feed].map(|bytes| String::from_utf8(bytes).unwrap());
    Ok(Converted { script, feed, findings })
}

fn name(number: u64) -> String {
    let digits = Vec::from_iter(number.to_string().chars().rev().map(String::from));
    digits.join(".")
}

/// A zone whose own records take lines 1 and 2.
fn zone(origin: &str, records: &str) -> String {
    HEAD.replace("e164.arpa", origin) + records
}

fn sip(owner: &str, host: &str) -> String {
    format!("{owner} NAPTR 1 1 u E2U+sip \"!^.*$!sip:a@{host}!\" .\n")
}

fn ported(owner: &str, rn: u64, host: &str) -> String {
    sip(owner, host).replace('@', &format!(";rn=+{rn}@"))
}

/// A record's data in generic notation.
fn generic(bytes: &[u8]) -> String {
    format!(r"\# {} {:02x}", bytes.len(), bytes.iter().format(""))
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
        Vec::from_iter(script.lines().filter(|line| !line.starts_with('#'))),
        [
            r#"ent-enum-prof:prn=zone1:rtype=naptr:order=1:preference=1:service="E2U+sip":uri="sip:+{dn};rn=+{rn}@gw""#,
            "chg-enum-prof:prn=default:sparm=pstntel",
            "chg-enumopts:dialect=standard:notfound=none:ttl=1:nsname=ns.example",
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
        (r#"2.2.2.2.2 NAPTR 1 1 u E2U+sip "!^\+(.*)$!sip:a@b!" ."#, 4, r"write \\+ for a plus"),
        (r#"2.2.2.2.2 NAPTR 1 1 u E2U+sip "!^\\\\+(.*)$!sip:a@b!" ."#, 4, r"write \\+ for a plus"),
        ("2.2.2.2.2 CH CNAME a.example.", 4, "only the class IN"),
        ("2.2.2.2.2 ANY CNAME a.example.", 4, "only the class IN"),
        ("2.2.2.2.2 CLASS3 CNAME a.example.", 4, "only the class IN"),
        (r"2.2.2.2.2 TYPE999 \# 0", 4, "no TYPE999 record"),
        (r"2.2.2.2.2 CNAME \# 4 016100", 4, "the length 4, and 3 bytes"),
        (r"2.2.2.2.2 CNAME \# 3 01610", 4, "two hex digits"),
        (r"2.2.2.2.2 CNAME \# 3 0161zz", 4, "two hex digits"),
        (r"2.2.2.2.2 CNAME \#", 4, "a length"),
        (r"2.2.2.2.2 CNAME \# 4 01610000", 4, "one CNAME record"),
        (r"2.2.2.2.2 CNAME \# 2 c00c", 4, "uncompressed"),
        (r"2.2.2.2.2 NAPTR \# 4 00010001", 4, "one NAPTR record"),
        ("@ NS ns.example.\u{a0}", 4, "no-break space"),
        ("@ NS ns.example.\0", 4, "a NUL"),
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
    assert!(feed.ends_with(",,1202,1\n"), "{feed}");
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

#[test]
fn a_catch_all_wildcard_gets_a_warning_of_what_it_loses_and_of_what_it_gains() {
    let wildcards = sip("*", "b") + &sip("*.4.4", "b") + &sip("*.7", "b");
    let zone = format!("{HEAD}{GOOD}{wildcards}1.6 NS a.example.\n9 NS a.example.");
    converted(&zone).unwrap().assert_findings(&[
        "warning 4: the wildcard for all numbers now also covers the numbers with no record that begin with +1 (line 3), +4 (line 5), +6 (line 7);",
        "warning 4: the wildcard for all numbers becomes the prefixes 1 to 9, so it no longer answers for numbers that begin with 0",
    ]);
}

#[test]
fn what_follows_a_bad_line_does_not_fall_to_the_owner_or_the_origin_before_it() {
    let bad_owner = format!("{HEAD}{GOOD}2.2.2.2.2 TXT \"open\n{}", sip("", "other"));
    converted(&bad_owner).unwrap().assert_findings(&["lost 4: a quote", "lost 5: the line is"]);
    let bad_origin = format!("{HEAD}$ORIGIN 4.4 .e164.arpa.\n{GOOD}");
    assert!(converted(&bad_origin).err().unwrap().contains("line 4"));
}

#[test]
fn generic_notation_gives_the_same_output_as_the_usual_one() {
    let usual =
        format!("{HEAD}{}3.3.3.3.3 CNAME b.example.\n4.4 NS c.example.", sip("2.2.2.2.2", "b"));
    let in_hex = format!(
        "$ORIGIN e164.arpa.\n@ CLASS1 TYPE6 {}\n2.2.2.2.2 type35 {}\n3.3.3.3.3 class1 CNAME {}\n\
         4.4 TYPE2 ( \\# 11 0163\n 076578616D706C65 00 )",
        generic(&[b"\x02ns\x07example\0\0".as_slice(), &[0; 19], &[1]].concat()),
        generic(b"\0\x01\0\x01\x01u\x07E2U+sip\x0e!^.*$!sip:a@b!\0"),
        generic(b"\x01B\x07example\0"),
    );
    let numbered = usual.replace("NAPTR", "CLASS1 TYPE35").replace("CNAME", "TYPE5");
    let expected = converted(&usual).unwrap();
    for zone in [in_hex, numbered] {
        let found = converted(&zone).unwrap();
        found.assert_findings(&[]);
        assert_eq!(found.script, expected.script);
        assert_eq!(found.feed, expected.feed);
    }
}

#[test]
fn a_record_has_the_ttl_that_bind_gives_it() {
    for (lines, ttl, warnings) in [
        ("@ SOA|ONE", 5400, 0),
        ("@ 300 SOA|ONE", 300, 0),
        ("@ 300 SOA|@ 1m NS ns.example.|ONE", 60, 0),
        ("$TTL 1d2h|@ 300 SOA|ONE", 93_600, 0),
        ("@ 300 SOA|$TTL 900|@ 20 NS ns.example.|ONE", 900, 0),
        // Once the SOA's minimum is used, it acts as $TTL.
        ("@ SOA|@ 20 NS ns.example.|ONE", 5400, 0),
        ("@ 300 SOA|ONE 50|ONE 20|TWO", 50, 1),
        ("$TTL 10|@ SOA|ONE 50|ONE", 50, 0),
        ("@ 300 SOA|ONE 20|TWO 90|ONE 50", 50, 0),
        ("@ 300 SOA|ONE 2147483648", 0, 1),
    ] {
        let record = |(nth, line): (usize, &str)| match line.split_at(3) {
            ("ONE", ttl) => sip(&format!("1.1.1.1.1{ttl}"), &format!("host{nth}")),
            ("TWO", ttl) => sip(&format!("2.2.2.2.2{ttl}"), "host"),
            _ => line.replace("SOA", "SOA ns.example. a.example. 1 1 1 1 1h30m") + "\n",
        };
        let records = String::from_iter(lines.split('|').enumerate().map(record));
        let found = converted(&format!("$ORIGIN e164.arpa.\n{records}")).unwrap();
        assert_eq!(found.tables().options.ttl, ttl, "{lines}");
        assert_eq!(found.findings.len(), warnings, "{lines}");
    }
}

#[test]
fn zones_converted_together_keep_their_own_records_even_for_one_rn() {
    let found = converted_together(&[
        zone("4.4.e164.arpa", &ported("1.1.1", 70, "london")),
        zone("3.3.e164.arpa", &(ported("1.1.1", 70, "paris") + "2.2.2 TXT a")),
    ])
    .unwrap();
    found.assert_findings(&["lost 4 of file2: a card serves no TXT"]);
    assert_eq!(found.tables().suffixes.len(), 3);
    assert_eq!(found.entities().iter().unique().count(), 2);
    assert!(found.script.contains("rn=+70@london") && found.script.contains("rn=+{rn}@paris"));
}

#[test]
fn an_inner_zone_takes_its_range_from_the_outer_one_in_either_order() {
    let delegation = "4.4 NS a.example.\n NS b.example.\n";
    let outer = zone("e164.arpa", &format!("{GOOD}{delegation}{}", sip("1.1.1.4.4", "stale")));
    let inner = zone("4.4.e164.arpa", &ported("1.1.1", 70, "london"));
    for (files, finding) in [
        (
            [&outer, &inner],
            "lost 6 of file1: +44111 is in the zone 4.4.e164.arpa (line 2 of file2)",
        ),
        (
            [&inner, &outer],
            "lost 6 of file2: +44111 is in the zone 4.4.e164.arpa (line 2 of file1)",
        ),
    ] {
        let found = converted_together(&files).unwrap();
        found.assert_findings(&[finding]);
        assert!(found.feed.contains("\n44111,,,70,") && found.entities().len() == 2);
    }
}

#[test]
fn a_delegation_does_not_hide_a_zone_further_down() {
    let outer = zone("e164.arpa", "4.4 NS a.example.");
    let found = converted_together(&[outer, zone("2.4.4.e164.arpa", &sip("1.1", "b"))]).unwrap();
    found.assert_findings(&["warning 3 of file1: this delegation now also covers"]);
    assert_eq!(found.entities().len(), 2);
}

#[test]
fn a_name_in_two_files_keeps_the_records_of_the_first() {
    let first = zone("e164.arpa", &(ported("1.1.1.1.1", 70, "a") + GOOD));
    for (origin, warning) in [
        ("e164.arpa", "warning 2 of file2: the zone e164.arpa also begins on line 2 of file1"),
        ("carrier.example", "warning 2 of file2: a card has one set of numbers"),
    ] {
        let second = zone(origin, &(GOOD.to_owned() + &ported("1.1.1.1.1", 71, "a")));
        let found = converted_together(&[&first, &second]).unwrap();
        let conflict = "lost 4 of file2: the same digits have other records on line 3 of file1";
        found.assert_findings(&[warning, conflict]);
        assert_eq!(found.feed, converted(&first).unwrap().feed);
    }
}

#[test]
fn among_several_files_an_empty_zone_gets_a_warning_and_an_empty_file_is_refused() {
    let full = zone("4.4.e164.arpa", &sip("1.1.1", "b"));
    let found = converted_together(&[&full, &zone("3.3.e164.arpa", "")]).unwrap();
    found.assert_findings(&["warning 2 of file2: the zone 3.3.e164.arpa has no record"]);
    assert!(converted_together(&[full.as_str(), ""]).is_err());
}

#[test]
fn zones_with_different_servers_get_a_warning() {
    let first = zone("4.4.e164.arpa", &sip("1.1.1", "b"));
    let second = first.replace("4.4", "3.3").replace("ns.example", "ns.other.example");
    let found = converted_together(&[first, second]).unwrap();
    found.assert_findings(&["warning 2 of file2: a system has one nsname"]);
}

#[test]
fn more_zones_than_a_system_has_suffixes_are_served_under_their_domain() {
    for (count, suffixes, warnings) in [(31, 32, 0), (32, 2, 1)] {
        let range =
            |nth: u64| zone(&format!("{}.carrier.example", name(100 + nth)), &sip("1.1", "b"));
        let found = converted_together(&Vec::from_iter((0..count).map(range))).unwrap();
        assert_eq!(found.tables().suffixes.len(), suffixes);
        assert_eq!(found.findings.len(), warnings);
    }
}

#[test]
fn a_system_that_has_run_one_script_refuses_any_other() {
    let beneath_delegation = sip("1.1.1.3.3", "b") + "3.3 NS a.example.";
    let kinds = [ported("1.1.1.1.1", 70, "a"), sip("2.2.2.2.2", "b"), beneath_delegation];
    let conversions = kinds.map(|records| converted(&zone("e164.arpa", &records)).unwrap());
    for (first, second) in conversions.iter().cartesian_product(&conversions) {
        assert!(second.loaded_on(&first.tables()).is_none(), "{}", second.script);
    }
}

#[test]
fn a_script_does_not_replace_a_default_profile_that_has_a_template() {
    let earlier = Script::parse(r#"chg-enum-prof:prn=default:uri="sip:+{dn}@a""#).unwrap();
    let tables = earlier.run(&Tables::default(), &Liveness::default()).unwrap().tables;
    let found = converted(&zone("e164.arpa", &ported("1.1.1.1.1", 70, "b"))).unwrap();
    assert!(found.loaded_on(&tables).is_none());
}

#[test]
fn separate_conversions_share_an_sp_only_if_it_gives_the_same_records() {
    let sps = |records: String| converted(&zone("e164.arpa", &records)).unwrap().entities();
    let first = sps(sip("1.1.1.1.1", "a"));
    let second = sps(sip("2.2.2.2.2", "b") + &sip("3.3.3.3.3", "a"));
    assert_ne!(first[0], second[0]);
    assert_eq!(first[0], second[1]);
}
