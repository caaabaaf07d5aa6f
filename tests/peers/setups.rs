//! The manual's set-ups for switches and proxies work as printed.

use std::net::UdpSocket;

use crate::daemon::Daemon;
use crate::kamailio::Kamailio;
use crate::knot::{knot, lookup};
use crate::manual::{balancer, code_block};
use crate::namespace::isolated;
use crate::resolver::{Resolver, start_hierarchy};
use crate::support::{Rig, WAIT_TIMEOUT, dns, until};

const NUMBER: &str = "+12025550101";

/// Three Knot servers that stand in for cards.
fn cards() -> Vec<Daemon> {
    [11, 12, 13].map(|host| knot(&format!("127.0.1.{host}:53"))).into()
}

#[test]
#[ignore = "needs kamailio, unbound, named, knotd and unshare"]
fn kamailio_relays_by_an_ims_template_and_tells_an_unknown_number_from_cards_that_are_down() {
    isolated(|| {
        let _hierarchy = start_hierarchy();
        let rig = Rig::of(1);
        let _balancer = balancer();
        rig.cmd(1, &code_block("answers", "# An IMS core"));
        rig.cmd(1, &code_block("resolvers", "chg-enumopts:dialect=standard"));
        rig.cmd(1, "ent-ip-conn:cname=c:loc=1101:lhost=127.0.1.12:lport=53:open=yes");
        rig.port(1, NUMBER, "12025550190");
        let wait_for_answer = |words| {
            until(words, || dns::route("127.0.0.2:53".parse().unwrap(), "1").contains(words))
        };
        for resolver_kind in Resolver::BOTH {
            wait_for_answer("tel:");
            let _resolver = resolver_kind.start_as_in_manual(|config| config);
            let kamailio = Kamailio::with_script(&code_block("resolvers", "# kamailio.cfg"));
            let ims_core = UdpSocket::bind("127.0.0.20:5060").unwrap();
            let mut request = [0; 2048];
            ims_core.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
            assert_eq!(kamailio.status(NUMBER), "100");
            ims_core.recv(&mut request).unwrap();
            let relayed =
                "INVITE sip:+12025550101@ims.mnc001.mcc001.3gppnetwork.org;user=phone SIP";
            assert!(
                request.starts_with(relayed.as_bytes()),
                "{}",
                String::from_utf8_lossy(&request)
            );
            assert_eq!(["+12025550102", "alice"].map(|user| kamailio.status(user)), ["404"; 2]);

            rig.cmd(1, "inh-card:loc=1101:force=yes");
            wait_for_answer("SERVFAIL");
            assert_eq!(kamailio.status(NUMBER), "503", "{resolver_kind:?}");
            rig.cmd(1, "alw-card:loc=1101");
            wait_for_answer("tel:");
            assert_ne!(kamailio.status(NUMBER), "404", "{resolver_kind:?}");
        }
    });
}

#[test]
#[ignore = "needs knotd, kamailio, unbound and unshare"]
fn kamailio_redirects_through_the_balancer_while_cards_go() {
    isolated(|| {
        let mut cards = cards();
        let _balancer = balancer();
        let _resolver =
            Resolver::Unbound.start_as_in_manual(|config| config + "server:\n cache-max-ttl: 0\n");
        let script = code_block("resolvers", "# kamailio.cfg")
            .replace("\"+sip+pstn:sip\"", "\"+sip+pstn:sip+pstn:tel\"")
            .replace(
                "if (!t_relay()) sl_reply_error();",
                r#"sl_send_reply("302", "Moved Temporarily");"#,
            );
        let kamailio = Kamailio::with_script(&script);
        while !cards.is_empty() {
            for _ in 0..10 {
                let contacts = kamailio.contacts(NUMBER);
                assert_eq!(contacts.last().unwrap(), "tel:+12025550101;rn=+12025550199 q=0.96");
            }
            cards.remove(0);
        }
        assert_eq!(kamailio.status("+447700900123"), "503");
    });
}

#[test]
#[ignore = "needs knotd, dnsdist and unshare"]
fn dnsdist_serves_from_the_cards_that_are_up() {
    isolated(|| {
        let mut cards = cards();
        let expected = lookup("127.0.1.11:53", NUMBER, "");
        let command = ["dnsdist", "--supervised", "--disable-syslog", "-C", "{folder}/conf"];
        let marked = |dnsdist: &Daemon, state| dnsdist.log().matches(state).count();
        let dnsdist =
            Daemon::start(&command, &[("conf", &code_block("clients", "-- dnsdist.conf"))])
                .wait_until(|dnsdist| marked(dnsdist, "as 'up'") == 3);
        assert_eq!(lookup("127.0.0.1:53", NUMBER, ""), expected);
        cards.truncate(1);
        let _dnsdist = dnsdist.wait_until(|dnsdist| marked(dnsdist, "as 'down'") == 2);
        assert_eq!(lookup("127.0.0.1:53", NUMBER, ""), expected);
    });
}
