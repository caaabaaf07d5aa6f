//! In the standard dialect, a real Unbound that minimises names strictly resolves through a card.

use std::process::Command;

use enumd_chaos::Cluster;

use crate::daemon::Daemon;
use crate::namespace::{isolated, succeed};
use crate::support::Rig;

fn unbound(card: &Cluster) -> Daemon {
    let config = format!(
        "server:\n interface: 127.0.0.1\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n\
         use-syslog: no\n do-ip6: no\n do-not-query-localhost: no\n module-config: iterator\n\
         qname-minimisation: yes\n qname-minimisation-strict: yes\n harden-below-nxdomain: yes\n\
         stub-zone:\n name: e164.arpa\n stub-addr: {}\n",
        card.dns(1).to_string().replace(':', "@")
    );
    Daemon::start(&["unbound", "-d", "-c", "{folder}/conf"], &[("conf", &config)])
        .when(|unbound| unbound.log().contains("start of service"))
}

fn dig(name: &str, kind: &str) -> String {
    succeed(Command::new("dig").args(["@127.0.0.1", "+time=30", name, kind]))
}

#[test]
#[ignore = "needs unbound, dig and unshare"]
fn strict_minimisation_reaches_a_number_in_the_standard_dialect() {
    isolated(|| {
        let card = Rig::closed(1);
        let (api, ported) = (card.api(1), "1.0.1.0.5.5.5.2.0.2.1.e164.arpa");
        api.script("ent-enum-acl:ipaddr=127.*.*.*").unwrap();
        succeed(card.command(1).args(["numbers", "set", "12025550101", "--rn", "12025550190"]));

        api.script("chg-enumopts:dialect=standard:ttl=60").unwrap();
        let _resolver = unbound(&card);
        assert!(dig(ported, "NAPTR").contains("!tel:+12025550101;npdi;rn=+12025550190!"));
        // It did minimise: it asked for the names on the way, and not only for the number.
        let report = api.script("rept-meas:enttype=enum").unwrap();
        let asked = report.split("ENUMQRYRX = ").nth(1).unwrap().split_whitespace().next();
        assert!(asked.unwrap().parse::<u64>().unwrap() > 5, "{report}");
        for (name, kind, words) in [
            ("x.e164.arpa", "NAPTR", "status: NXDOMAIN"),
            (ported, "A", "status: NOERROR"),
            ("3.2.1.0.0.9.0.0.7.7.4.4.e164.arpa", "NAPTR", "!tel:+447700900123;npdi!"),
        ] {
            let reply = dig(name, kind);
            assert!(reply.contains(words), "{reply}");
        }
    });
}
