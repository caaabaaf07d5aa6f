//! Separators, comments, operators' names, and files that are no feed.

use enumd_feed::{Operators, Options};

use crate::{assert_refused, clean, flags, read, refused};

const BOTH: [&str; 2] = ["33199001201 rn 1", "33199001202 rn 2"];

#[test]
fn a_rare_separator_is_found_and_any_can_be_given() {
    let body = "33199001201,1,12:00\n33199001202,2,12:30\n";
    for (separator, flag) in [
        ("#", ""),
        ("^", ""),
        ("\x1f", ""),
        (" ", ""),
        ("  \t ", "--separator space"),
        ("¦", "--separator ¦"),
        ("x", "--separator x"),
    ] {
        assert_eq!(
            clean(body.replace(',', separator), &format!("--columns number=1,rn=2 {flag}")),
            BOTH
        );
        assert_eq!(
            clean(format!("dn,rn,at\n{body}").replace(',', separator), flag),
            BOTH,
            "{separator}"
        );
    }
    assert_eq!(clean(b"dn\xa7rn\n33199001201\xa71\n", "--separator §"), BOTH[..1]);
    assert_eq!(
        clean("614#North#A, B\n615#South#C\n", "--columns prefix=1,operator=2 --operators"),
        ["614* rn 11", "615* rn 22"]
    );
    assert_eq!(
        clean("614   \"East Coast\"  \n", "--columns prefix=1,operator=2 --operators"),
        ["614* rn 33"]
    );
}

#[test]
fn spaces_are_not_guessed_where_they_could_cut_a_value() {
    for file in ["614 91 7\n615 92 8\n", "614 7\n615 92 8\n"] {
        refused(file, "--columns prefix=1,rn=2", "--separator");
    }
    refused("614 9 7\n615 8\n", "--columns prefix=1,rn=2 --separator space", "line 2");
    let late = "33199001201 1\n".repeat(200) + "33199001202 2 5\n";
    refused(late, "--columns number=1,rn=2", "line 201");
}

#[test]
fn a_comment_of_any_length_may_stand_above_the_rows() {
    for comment in ["# Licensed, as number | rn says\n\n", "#See 2027 notes\n", "// note\n"] {
        let comment = comment.repeat(500);
        assert_eq!(
            clean(format!("{comment}33199001201|1\n33199001202|2\n"), "--columns number=1,rn=2"),
            BOTH
        );
        assert_eq!(clean(format!("{comment}#dn,rn\n33199001201,1\n33199001202,2\n"), ""), BOTH);
        assert_eq!(
            clean(format!("{comment}ent_sub(dn 33199001201, rn 1)\n").replace("//", "#"), ""),
            BOTH[..1]
        );
    }
}

#[test]
fn names_that_differ_only_in_case_or_quotes_are_told_apart() {
    let table =
        "operator,rn\n\"АО \"\"Волна\"\"\",1\n\"АО \"\"ВОЛНА\"\"\",2\nSky,3\n\"\"\"Sky\"\"\",4\n";
    let options =
        Options { operators: Some(Operators::read(table.as_bytes()).unwrap()), ..flags("") };
    let file = |name: &str| {
        encoding_rs::WINDOWS_1251
            .encode(&format!("dn;operator\n33199001201;{name}\n"))
            .0
            .into_owned()
    };
    for (name, rn) in [
        ("АО \"Волна\"", 1),
        ("АО «ВОЛНА»", 2),
        ("\"АО \"ВОЛНА\"\"", 2),
        ("Sky", 3),
        ("\"\"\"Sky\"\"\"", 4),
    ] {
        assert_eq!(
            read(file(name), &options).unwrap().0,
            [format!("33199001201 rn {rn}")],
            "{name}"
        );
    }
    assert_refused(file("ао волна"), &options, "fits several operators");
}

#[test]
fn every_missing_operator_is_listed_once() {
    let file: String =
        (0..300).map(|nth| format!("33199001{nth:03},Other {}\n", nth % 30)).collect();
    let message =
        read(file, &flags("--columns number=1,operator=2 --operators")).unwrap_err().to_string();
    assert_eq!((message.lines().count(), message.matches("(10 rows)").count()), (31, 30));
    assert!(message.contains("line 30, column 2, \"Other 29\""), "{message}");
}

#[test]
fn a_table_of_operators_has_a_limit() {
    let table = "operator,rn\n".to_owned() + &"# a comment\n".repeat(100_001);
    assert!(
        Operators::read(table.as_bytes()).unwrap_err().to_string().contains("at most 100000 rows")
    );
}

#[test]
fn a_dns_zone_is_refused() {
    let record = "NAPTR 10 50 \"u\" \"E2U+sip\" \"!^.*$!sip:x@example.net!\" .";
    for zone in [
        "$TTL 300\n".into(),
        "2.1 IN NS ns.example.\n".into(),
        format!("; by dig\n1.0.2.1.0.0.9.9.1.3.3.e164.arpa. 60 IN {record}\n"),
        format!("*.2.1 {record}\n"),
    ] {
        refused(zone, "--columns prefix=1", "DNS zone");
    }
}

#[test]
fn a_first_refusal_shows_the_real_columns_and_suggests_a_range() {
    for (file, shown) in [
        (
            "code,state\n615555,TN\n303555,CO\n",
            r#"line 1 has "code", "state", and line 2 has "615555", "TN""#,
        ),
        ("# Ranges, as of May, by holder\n#\n4477009|North\n", r#"line 3 has "4477009", "North""#),
        ("area;holder\n202;North;;\n303;South;;\n", r#"line 1 has "area", "holder""#),
        ("Id,Von,Bis,rn\n1,0305550100,0305550199,7\n", "--columns start=Von,end=Bis"),
        ("12025550100,12025550199,7\n", "--columns start=1,end=2"),
        ("12025550101,13035550190\n", "--columns number=1,rn=2"),
    ] {
        crate::refused(file, "", shown);
    }
}
