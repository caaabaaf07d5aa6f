//! The 18 tests of RFC 8906, section 8, by real `dig`, against a card and through the balancer.

use std::net::SocketAddr;

use crate::dig::dig;
use crate::support::Rig;

const PLAIN: &str = "+noedns +noad +norec";
const EDNS_0: &str = "+nocookie +edns=0 +noad +norec";
const EDNS_1: &str = "+nocookie +edns=1 +noednsneg +noad +norec";
const NO_OPT: &str = "";
const OPT: &str = "; EDNS: version: 0, flags:; udp: 1232";
const OPT_WITH_DO: &str = "; EDNS: version: 0, flags: do; udp: 1232";
const SOA: &str = "QUERY, status: NOERROR, flags: qr aa; QUERY: 1, ANSWER: 1";
const NO_DATA: &str = "QUERY, status: NOERROR, flags: qr aa; QUERY: 1, ANSWER: 0";
const BADVERS: &str = "QUERY, status: BADVERS, flags: qr; QUERY: 1, ANSWER: 0";

/// For each test: its section, dig's shared and own flags, the reply's header, and its whole OPT section.
#[rustfmt::skip]
const TESTS: [(&str, &str, &str, &str, &str); 18] = [
    ("8.1.1", PLAIN, "soa", SOA, NO_OPT),
    ("8.1.2", PLAIN, "type1000", NO_DATA, NO_OPT),
    ("8.1.3.1", PLAIN, "+cd soa", SOA, NO_OPT),
    ("8.1.3.2", PLAIN, "+ad soa", SOA, NO_OPT),
    ("8.1.3.3", PLAIN, "+zflag soa", SOA, NO_OPT),
    ("8.1.3.4", PLAIN, "+rec soa", "QUERY, status: NOERROR, flags: qr aa rd; QUERY: 1, ANSWER: 1", NO_OPT),
    ("8.1.4", PLAIN, "+opcode=15 +rec +header-only", "RESERVED15, status: NOTIMP, flags: qr; QUERY: 0, ANSWER: 0, AUTHORITY: 0, ADDITIONAL: 0", NO_OPT),
    ("8.1.5", PLAIN, "+tcp soa", SOA, NO_OPT),
    ("8.2.1", EDNS_0, "soa", SOA, OPT),
    ("8.2.2", EDNS_1, "soa", BADVERS, OPT),
    ("8.2.3", EDNS_0, "+ednsopt=100 soa", SOA, OPT),
    ("8.2.4", EDNS_0, "+ednsflags=0x40 soa", SOA, OPT),
    ("8.2.5", EDNS_1, "+ednsflags=0x40 soa", BADVERS, OPT),
    ("8.2.6", EDNS_1, "+ednsopt=100 soa", BADVERS, OPT),
    ("8.2.7", EDNS_0, "+dnssec +bufsize=512 +ignore dnskey", NO_DATA, OPT_WITH_DO),
    ("8.2.8", EDNS_0, "+dnssec soa", SOA, OPT_WITH_DO),
    ("8.2.9", EDNS_1, "+dnssec soa", BADVERS, OPT_WITH_DO),
    ("8.2.10", EDNS_0, "+cookie +nsid +expire +subnet=0.0.0.0/0 soa", SOA, OPT),
];

fn check(server: SocketAddr) {
    for (section, shared_flags, own_flags, header, opt) in TESTS {
        let printed = dig(&format!(
            "@{} -p {} e164.arpa {shared_flags} {own_flags}",
            server.ip(),
            server.port()
        ));
        let after = |mark| printed.split_once(mark).map_or("", |(_, rest)| rest);
        let status = after("opcode: ").split(" id: ").next().unwrap();
        let seen = format!("{status} flags:{}", after(";; flags:"));
        let opt_section = after("OPT PSEUDOSECTION:\n").split("\n;;").next().unwrap();
        assert!(seen.starts_with(header) && opt_section == opt, "{section} at {server}: {printed}");
    }
}

#[test]
#[ignore = "needs dig"]
fn a_card_and_the_balancer_pass_every_test() {
    let rig = Rig::of(1);
    rig.cmd(1, "chg-enumopts:dialect=standard");
    let _balancer = rig.start_balancer(100);
    check(rig.dns(1));
    check(rig.dns(100));
}
