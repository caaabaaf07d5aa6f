//! On zones served by Knot, `enumd lookup` gives what a real Kamailio gives.

use crate::daemon::Daemon;
use crate::kamailio::Kamailio;
use crate::namespace::isolated;
use crate::support::{CommandResult, enumd};

const DNS: &str = "127.0.0.1:53";
/// A number with several records of different ranks.
const RANKED: &str = "+12025550101";
const BRITISH: &str = "+447700900123";

/// Serves one zone file as each of `domains`. It does not wait for Knot to answer.
pub(crate) fn start_with_zone(address: &str, domains: &[&str], zone: &str) -> Daemon {
    let listen = address.replace(':', "@");
    let domains = String::from_iter(domains.iter().map(|domain| format!("  - domain: {domain}\n")));
    let config = format!(
        "server:\n  listen: {listen}\n  rundir: {{folder}}\n\
         database:\n  storage: {{folder}}\n\
         acl:\n  - id: transfer\n    address: 127.0.0.1\n    action: transfer\n\
         template:\n  - id: default\n    file: {{folder}}/zone\n    zonefile-sync: -1\n    acl: transfer\n\
         zone:\n{domains}"
    );
    Daemon::start(&["knotd", "-c", "{folder}/conf"], &[("conf", &config), ("zone", zone)])
}

/// Serves `numbers.zone` on `address`, and returns once it answers.
pub(crate) fn knot(address: &str) -> Daemon {
    let zone = include_str!("numbers.zone").to_string() + &country_branches();
    let serves = |suffix| !lookup(address, RANKED, &format!("--suffix {suffix}")).is_empty();
    start_with_zone(address, &["e164.arpa", "e164.example"], &zone)
        .wait_until(|_| serves("e164.arpa") && serves("e164.example"))
}

/// A branch labelled `k` after every possible country code, whose record names the code.
fn country_branches() -> String {
    let branch = |code: u32| {
        let labels: String =
            code.to_string().chars().rev().flat_map(|digit| ['.', digit]).collect();
        format!("*.k{labels} NAPTR 1 1 u E2U+sip \"!^.*$!sip:{code}@example.com!\" .\n")
    };
    (1..1000).map(branch).collect()
}

/// The lines that `enumd lookup` prints.
pub(crate) fn lookup(server: &str, number: &str, flags: &str) -> Vec<String> {
    let found = CommandResult::of(
        enumd("lookup").args([number, "--server", server]).args(flags.split_whitespace()),
    );
    found.out.lines().map(Into::into).collect()
}

/// Requires `enumd lookup` and Kamailio to find the same contacts. Each case has a number, how many contacts
/// it has, and text that the first contains.
#[track_caller]
fn assert_same_contacts(kamailio: &Kamailio, flags: &str, cases: &[(&str, usize, &str)]) {
    for &(number, count, first) in cases {
        let ours = lookup(DNS, number, flags);
        assert_eq!(ours, kamailio.contacts(number), "{number} {flags}");
        assert_eq!(ours.len(), count, "{number} {flags}: {ours:?}");
        assert!(
            ours.first().is_none_or(|contact| contact.contains(first)),
            "{number} {flags}: {ours:?}"
        );
    }
}

#[test]
#[ignore = "needs knotd, kamailio and unshare"]
fn ranks_patterns_and_broken_records_come_out_as_in_kamailio() {
    isolated(|| {
        let _knot = knot(DNS);
        let cases = [
            (RANKED, 5, "sip:5550101@npa202.example.com q=0.99"),
            ("+12025550102", 2, "sip:sound@"),
            ("+12025550103", 4, "sip:5550103.1202@"),
            ("+12025550104", 1, "@target."),
            ("+12025550107", 0, ""),
            ("+12025550199", 0, ""),
            ("+44770090012345678901", 1, "@user-tree."),
        ];
        assert_same_contacts(&Kamailio::start("enum_query()", &[]), "", &cases);
        assert_same_contacts(&Kamailio::start(r#"enum_pv_query("$fU")"#, &[]), "", &cases);
    });
}

#[test]
#[ignore = "needs knotd, kamailio and unshare"]
fn services_suffixes_and_tel_parameters_come_out_as_in_kamailio() {
    isolated(|| {
        let _knot = knot(DNS);
        for (service, count, first) in [
            ("voice", 1, "@voice."),
            ("+video:sip", 1, "sips:both@"),
            ("+pstn:tel", 1, "tel:+12025550101;rn=+12025550199;npdi q=0.99"),
            ("+sip+VOICE:sip+pstn:tel", 7, "@npa202.example.com;npdi"),
        ] {
            let flags = format!("--suffix e164.example --service {service} --tel-params ;npdi");
            for function in ["enum_query(", r#"enum_pv_query("$fU", "#] {
                let statement = format!(r#"{function}"e164.example.", "{service}")"#);
                let kamailio = Kamailio::start(&statement, &[("tel_uri_params", ";npdi")]);
                assert_same_contacts(&kamailio, &flags, &[(RANKED, count, first)]);
            }
        }
    });
}

#[test]
#[ignore = "needs knotd, kamailio and unshare"]
fn infrastructure_enum_branches_where_kamailio_does() {
    isolated(|| {
        let _knot = knot(DNS);
        for (algorithm, hinted, unhinted) in
            [("cc", "@cc.", "@cc44."), ("txt", "@txt.", "@cc44."), ("ebl", "@ebl.", "@user-tree.")]
        {
            let kamailio = Kamailio::start("i_enum_query()", &[("bl_algorithm", algorithm)]);
            let flags = format!("--infrastructure {algorithm}");
            assert_same_contacts(&kamailio, &flags, &[(RANKED, 1, hinted), (BRITISH, 1, unhinted)]);
        }
        let kamailio = Kamailio::start("i_enum_query()", &[("branchlabel", "carrier")]);
        assert_same_contacts(
            &kamailio,
            "--infrastructure cc --branch-label carrier",
            &[(RANKED, 1, "@label.")],
        );
    });
}

#[test]
#[ignore = "needs knotd, kamailio and unshare"]
fn every_country_code_is_as_long_as_in_kamailio() {
    isolated(|| {
        let _knot = knot(DNS);
        let kamailio = Kamailio::start("i_enum_query()", &[("branchlabel", "k")]);
        for first in 10..100 {
            let number = format!("+{first}05550101");
            assert_same_contacts(
                &kamailio,
                "--infrastructure cc --branch-label k",
                &[(&number, 1, "sip:")],
            );
        }
    });
}

/// Keeps the table of differences in `docs/clients.md` true.
#[test]
#[ignore = "needs knotd, kamailio and unshare"]
fn we_differ_from_kamailio_on_purpose() {
    isolated(|| {
        let _knot = knot(DNS);
        for (statement, flags, number, ours, theirs) in [
            ("enum_query()", "", "+12025550105", 1, 0),
            ("enum_query()", "", "+12025550106", 1, 0),
            (r#"enum_query("e164.arpa.", "+sip")"#, "--service +sip", "+12025550107", 0, 1),
            ("enum_query()", "", "+12025550108", 0, 1),
            ("enum_query()", "", "+12025550109", 0, 1),
            ("is_from_user_enum() && enum_query()", "", "+12025550110", 1, 1),
            ("is_from_user_enum() && enum_query()", "", "+12025550111", 1, 0),
        ] {
            let kamailio = Kamailio::start(statement, &[]);
            let found = (lookup(DNS, number, flags).len(), kamailio.contacts(number).len());
            assert_eq!(found, (ours, theirs), "{number}");
        }
    });
}
