//! Finding the profile.

use enumd_net::dns::{TYPE_CNAME, TYPE_NS};

use super::*;

const TABLES: &str = "
    ent-enum-prof:prn=ns:rtype=ns:rpdomain=ns.example
    ent-enum-prof:prn=alias:rtype=cname:rpdomain=alias.example
    ent-enum-prof:prn=a:sparm=sip:rrdomain=a.example
    ent-enum-prof:prn=b:sparm=sip:rrdomain=b.example:pref=yes
    ent-enum-prof:prn=own:sparm=sip:rrdomain=own.example
    ent-enum-profsel:entityid=1:prn1=ns:prn2=alias:prn3=a:prn4=b
    ent-enum-profsel:entityid=2:prn4=b
    ent-enum-profsel:entityid=3:prn1=ns:prn2=alias
    ent-enum-profsel:entityid=4:prn1=ns
    ent-enum-profsel:sdn=12025550100:edn=120255501af:prn3=own
";

const ROWS: &str = "12025550101,,,1,,\n12025550102,,,2,,\n12025550103,,,3,,\n12025550104,,,4,,\n12025550105,,,5,,\n12025550106,,,,2,
12025550151,,,,,\n12025550152,,,1,,\n,12025550150,12025550159,2,,\n,12025550160,12025550169,,,";

#[track_caller]
fn gets(options: &str, number: &str, kind: u16, eagle: &str, standard: &str) {
    let servers = in_both_dialects(&format!("{TABLES}{options}"), ROWS);
    assert_eq!(
        servers.map(|server| summary(&server, &Packet::for_number(number).of_type(kind))),
        [eagle, standard]
    );
}

#[track_caller]
fn goes_to(options: &str, number: &str, hosts: &[&str]) {
    let expected = hosts
        .iter()
        .fold("NOERROR".to_owned(), |all, host| format!("{all} sip:+{number}@{host}.example"));
    gets(options, number, TYPE_NAPTR, &expected, &expected);
}

#[test]
fn a_single_number_comes_before_its_block_even_with_no_entity() {
    goes_to("", "12025550150", &["b"]);
    goes_to("", "12025550152", &["a", "b"]);
    goes_to("", "12025550151", &["own"]);
}

#[test]
fn with_no_entity_the_block_table_decides() {
    for number in ["12025550100", "12025550165", "12025550199"] {
        goes_to("", number, &["own"]);
    }
}

#[test]
fn a_block_holds_only_keys_of_its_own_length() {
    for number in ["12025550200", "1202555010", "120255501500"] {
        let by_default = format!("NOERROR tel:+{number};npdi");
        gets("", number, TYPE_NAPTR, &by_default, &by_default);
    }
}

#[test]
fn the_key_is_the_first_digits_and_the_record_has_them_all() {
    goes_to("chg-enumopts:maxdndigs=11", "1202555010299", &["b"]);
    goes_to("chg-enumopts:maxdndigs=11", "1202555019999", &["own"]);
}

#[test]
fn excludesp_makes_an_sp_no_entity_and_leaves_an_rn_alone() {
    goes_to("", "12025550106", &["b"]);
    goes_to("chg-enumopts:excludesp=yes", "12025550106", &["own"]);
    goes_to("chg-enumopts:excludesp=yes", "12025550102", &["b"]);
}

#[test]
fn the_rows_profiles_of_the_queried_type_are_the_answer_in_eagle_and_one_type_is_in_standard() {
    goes_to("", "12025550101", &["a", "b"]);
    gets("", "12025550101", TYPE_NS, "NOERROR NS ns.example.", "NOERROR | SOA");
    gets("", "12025550101", TYPE_CNAME, "NOERROR CNAME alias.example.", "NOERROR | SOA");
    gets("", "12025550103", TYPE_NS, "NOERROR NS ns.example.", "NOERROR CNAME alias.example.");
    gets("", "12025550104", TYPE_NS, "NOERROR NS ns.example.", "NOERROR | NS ns.example.");
}

#[test]
fn a_row_without_the_type_falls_to_the_default_in_eagle_and_to_its_other_profiles_in_standard() {
    gets("", "12025550102", TYPE_NS, "NXDOMAIN", "NOERROR | SOA");
    gets(
        "",
        "12025550103",
        TYPE_NAPTR,
        "NOERROR tel:+12025550103;npdi;rn=+3",
        "NOERROR CNAME alias.example.",
    );
    gets(
        "",
        "12025550104",
        TYPE_NAPTR,
        "NOERROR tel:+12025550104;npdi;rn=+4",
        "NOERROR | NS ns.example.",
    );
}

#[test]
fn an_entity_with_no_row_gets_the_default_profile_and_not_its_blocks() {
    let by_default = "NOERROR tel:+12025550105;npdi;rn=+5";
    gets("", "12025550105", TYPE_NAPTR, by_default, by_default);
    gets("", "12025550105", TYPE_CNAME, "NXDOMAIN", "NOERROR | SOA");
}

#[test]
fn an_ns_default_profile_refers_any_type_under_the_querys_name() {
    let default = "chg-enum-prof:prn=default:rtype=ns:rpdomain=tier2.example";
    let referral = "NOERROR | NS tier2.example.";
    for kind in [TYPE_NAPTR, TYPE_NS, TYPE_CNAME] {
        gets(default, "447700900001", kind, referral, referral);
    }
    let reply = reply(&Server::new(state(default, "")), &Packet::for_number("447700900001"));
    assert_eq!(&reply.authorities[0].name, reply.queries[0].name());
}

#[test]
fn notfound_none_withholds_the_default_only_from_a_number_with_no_row_and_no_selection() {
    let none = "chg-enumopts:notfound=none";
    let with_ns = format!("{none}\nchg-enum-prof:prn=default:rtype=ns:rpdomain=tier2.example");
    for options in [none, &with_ns] {
        gets(options, "447700900001", TYPE_NAPTR, "NXDOMAIN", "NOERROR | SOA");
    }
    goes_to(none, "12025550199", &["own"]);
    let by_default = "NOERROR tel:+12025550105;npdi;rn=+5";
    gets(none, "12025550105", TYPE_NAPTR, by_default, by_default);
    let explained =
        Server::new(state(none, "")).explain("447700900001", RecordType::Naptr).unwrap();
    assert!(explained.profiles.is_empty() && explained.notes[0].starts_with("NOTFOUND is none"));
}

#[test]
fn explain_gives_each_step_and_the_records_that_a_query_gets() {
    let server = Server::new(state(&format!("{TABLES}chg-enumopts:maxdndigs=11"), ROWS));
    let explained = server.explain("+1 202 555 0155 9", RecordType::Naptr).unwrap().to_string();
    let expected = r#"Number     +120255501559, asked as 9.5.5.1.0.5.5.5.2.0.2.1.e164.arpa.
Key        12025550155
Database   rn 2, from block 12025550150..12025550159
Selection  ENUMPRID row 2
Profiles   b
Reply      NOERROR
Answer     NAPTR 10 10 "U" "E2U+SIP" "!^.*$!sip:+120255501559@b.example!" .
Card       at level 0
Note       MAXDNDIGS cuts the key to 11 digits
"#;
    assert_eq!(explained, expected);
    let notes = server.explain("12025550102", RecordType::Ns).unwrap().notes.join("; ");
    assert!(notes.contains("UIM 1471") && notes.contains("UIM 1466"), "{notes}");
    assert!(server.explain("call me", RecordType::Naptr).unwrap_err().contains("is not a number"));
}
