//! In the standard dialect, real resolvers give the right records, whatever they were asked before.

use crate::dig::dig;
use crate::manual::balancer;
use crate::namespace::isolated;
use crate::resolver::{CARDS, Resolver, start_hierarchy};
use crate::support::Rig;
use crate::support::dns::name_of;

const TABLES: &str = "
    chg-enumopts:dialect=standard:ttl=600:nsname=cards.example
    ent-enum-prof:prn=ns:rtype=ns:rpdomain=tier2.example
    ent-enum-prof:prn=alias:rtype=cname:rpdomain=1.0.1.0.5.5.5.2.0.2.1.e164.arpa
    ent-enum-prof:prn=own:uri='sip:+{dn}@own.example'
    ent-enum-profsel:entityid=1:prn3=own
    ent-enum-profsel:entityid=2:prn1=ns:prn2=alias:prn3=own
    ent-enum-profsel:entityid=3:prn1=ns:prn2=alias
    ent-enum-profsel:entityid=4:prn1=ns
    ent-enum-profsel:sdn=12027770000:edn=12027779999:prn3=own";
const NS_DEFAULT: &str = "chg-enum-prof:prn=default:rtype=ns:rpdomain=tier2.example";
const REFERRED: &str = "!sip:all@tier2.example!";

/// A card that also listens on `address`. Number 1202555010N has entity N.
fn start_card(script: &str, address: &str) -> Rig {
    let rig = Rig::of(1);
    let (ip, port) = address.split_once(':').unwrap();
    rig.cmd(
        1,
        &format!(
            "{TABLES}\n{script}\nent-ip-conn:cname=c:loc=1101:lhost={ip}:lport={port}:open=yes"
        ),
    );
    (1..=4).for_each(|rn| rig.port(1, &format!("1202555010{rn}"), &rn.to_string()));
    let is_open =
        || dig(&format!("@{ip} -p {port} e164.arpa +time=1 +tries=1")).contains("status:");
    crate::support::until("the card listens", is_open);
    rig
}

/// Asks the resolver for a number's NAPTR records.
fn resolve(number: &str) -> String {
    dig(&format!("@127.0.0.1 {} NAPTR", name_of(number)))
}

/// Primes the resolver's cache with queries that could mislead it, for each number and for the names above it.
/// Then requires the right record for each number.
#[track_caller]
fn assert_right_records(resolver_kind: Resolver, unported: &str) {
    let expected = [
        ("12025550101", "!sip:+12025550101@own.example!"),
        ("12025550102", "!sip:+12025550102@own.example!"),
        ("12025550103", "!sip:+12025550101@own.example!"),
        ("12025550104", REFERRED),
        ("12027770001", "!sip:+12027770001@own.example!"),
        ("12025550109", unported),
        ("12028880001", unported),
    ];
    for (number, _) in expected.iter().rev() {
        let names = [11, 10, 7, 5, 4, 1].map(|digits| name_of(&number[..digits]));
        let kinds = ["ANY", "NS", "A", "CNAME"];
        let whole = kinds.map(|kind| format!("{} {kind} ", names[0]));
        let partial =
            names[1..].iter().map(|name| format!("{name} NS {name} ANY {name} NAPTR {name} A "));
        dig(&format!("@127.0.0.1 {}{}", whole.concat(), String::from_iter(partial)));
    }
    for (number, uri) in expected {
        let reply = resolve(number);
        assert!(reply.contains(uri), "{resolver_kind:?}, {number}: {reply}");
    }
}

fn queries_received(rig: &Rig) -> u64 {
    let report = rig.cmd(1, "rept-meas:enttype=enum");
    report.split("ENUMQRYRX = ").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs unbound, named, knotd, dig and unshare"]
fn the_manuals_resolvers_give_the_right_records_after_any_other_query() {
    isolated(|| {
        let _hierarchy = start_hierarchy();
        let rig = start_card("", "127.0.1.11:53");
        let _balancer = balancer();
        for (script, unported) in [("rtrv-card", ";npdi!"), (NS_DEFAULT, REFERRED)] {
            rig.cmd(1, script);
            for resolver_kind in Resolver::BOTH {
                let _resolver = resolver_kind.start_as_in_manual(|config| config);
                assert_right_records(resolver_kind, unported);
            }
        }
    });
}

#[test]
#[ignore = "needs unbound, named, knotd, dig and unshare"]
fn the_manuals_resolvers_ask_once_for_a_call_and_need_their_exception_from_validation() {
    isolated(|| {
        let _hierarchy = start_hierarchy();
        let rig = start_card("chg-enumopts:ttl=0", &format!("{CARDS}:53"));
        let call = || resolve("12025550101");
        for resolver_kind in Resolver::BOTH {
            let resolver = resolver_kind.start_as_in_manual(|config| config);
            call();
            let before = queries_received(&rig);
            assert!(call().contains("own.example"));
            assert_eq!(queries_received(&rig) - before, 1, "{resolver_kind:?}");
            drop(resolver);

            let _resolver = resolver_kind.start_as_in_manual(|config| {
                config
                    .replace("domain-insecure: \"e164.arpa\"", "")
                    .replace("{ \"e164.arpa\"; }", "{ }")
            });
            assert!(call().contains("SERVFAIL"), "{resolver_kind:?}");
        }
    });
}

#[test]
#[ignore = "needs unbound, named, knotd, dig and unshare"]
fn minimising_resolvers_follow_a_delegation_to_the_cards_and_on_from_them() {
    isolated(|| {
        let suffix = "dlt-enum-suffix:domain=e164.arpa\nent-enum-suffix:domain=1.e164.arpa";
        let _hierarchy = start_hierarchy();
        let rig = start_card(suffix, &format!("{CARDS}:53"));
        for (script, unported) in [("rtrv-card", ";npdi!"), (NS_DEFAULT, REFERRED)] {
            rig.cmd(1, script);
            for resolver_kind in Resolver::BOTH {
                let _resolver = resolver_kind.start_from_root_hints();
                let before = queries_received(&rig);
                assert!(resolve("12027771234").contains("own.example"));
                assert!(queries_received(&rig) - before > 1, "{resolver_kind:?} did not minimise");
                assert!(dig("@127.0.0.1 x.2.0.2.1.e164.arpa NAPTR").contains("NXDOMAIN"));
                assert_right_records(resolver_kind, unported);
            }
        }
    });
}
