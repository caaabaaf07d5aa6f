//! Real recursive resolvers on 127.0.0.1:53, with a small DNS hierarchy of their own. Use them inside
//! [`crate::namespace::isolated`].

use crate::daemon::Daemon;
use crate::dig::dig;
use crate::knot;
use crate::manual::code_block;

/// The address of the cards, or of their balancer.
pub(crate) const CARDS: &str = "127.0.0.2";
/// Another carrier's server, which answers for every number.
pub(crate) const TIER_2: &str = "127.0.0.12";
const ROOT: &str = "127.0.0.10";
const HINTS: &str = ". 3600 NS root.example.\nroot.example. 3600 A 127.0.0.10\n";
const SOA: &str = "$TTL 60\n@ SOA root.example. a.example. 1 60 60 60 60\n";

/// Starts a root server, which delegates +1 to the cards and has the hosts' addresses, and [`TIER_2`].
pub(crate) fn start_hierarchy() -> [Daemon; 2] {
    let root = format!(
        "{SOA}{HINTS}1.e164.arpa. NS cards.example.\ncards.example. A {CARDS}\n\
         tier2.example. A {TIER_2}\nims.mnc001.mcc001.3gppnetwork.org. A 127.0.0.20\n"
    );
    let tier_2 = format!(
        "{SOA}@ NS tier2.example.\n* NAPTR 1 1 u E2U+sip \"!^.*$!sip:all@tier2.example!\" .\n"
    );
    [(ROOT, ".", root), (TIER_2, "e164.arpa.", tier_2)].map(|(ip, domain, zone)| {
        knot::start_with_zone(&format!("{ip}:53"), &[domain], &zone).wait_until(|_| {
            dig(&format!("@{ip} {domain} SOA +time=1 +tries=1")).contains("NOERROR")
        })
    })
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Resolver {
    Unbound,
    Bind,
}

impl Resolver {
    pub(crate) const BOTH: [Self; 2] = [Self::Unbound, Self::Bind];

    /// Starts a resolver that knows only the root, and uses QNAME minimisation.
    pub(crate) fn start_from_root_hints(self) -> Daemon {
        match self {
            Self::Unbound => unbound(
                "module-config: iterator\n do-not-query-localhost: no\n qname-minimisation: yes\n \
                 qname-minimisation-strict: yes\n harden-below-nxdomain: yes\n",
            ),
            Self::Bind => bind("options {\n listen-on { 127.0.0.1; }; dnssec-validation no; };"),
        }
    }

    /// Starts a resolver with the manual's configuration, changed by `edit`. It validates DNSSEC, and nothing
    /// here is signed, so the hierarchy's host names are exempted too.
    pub(crate) fn start_as_in_manual(self, edit: impl Fn(String) -> String) -> Daemon {
        match self {
            Self::Unbound => unbound(&format!(
                "trust-anchor: \". DS 1 8 2 {}\"\n domain-insecure: org\n domain-insecure: example\n{}",
                "00".repeat(32),
                edit(code_block("resolvers", "# /etc/unbound"))
            )),
            Self::Bind => bind(
                &edit(code_block("resolvers", "// /etc/bind"))
                    .replace("directory \"/var/cache/bind\";", "")
                    .replace("validate-except {", "validate-except { org; example;"),
            ),
        }
    }
}

fn unbound(more: &str) -> Daemon {
    let config = format!(
        "server:\n interface: 127.0.0.1\n username: \"\"\n chroot: \"\"\n pidfile: \"\"\n \
         use-syslog: no\n do-ip6: no\n root-hints: {{folder}}/hints\n {more}"
    );
    Daemon::start(&["unbound", "-d", "-c", "{folder}/conf"], &[("conf", &config), ("hints", HINTS)])
        .wait_until(|unbound| unbound.log().contains("start of service"))
}

fn bind(config: &str) -> Daemon {
    let own = "options { directory \"{folder}\"; pid-file none; session-keyfile none;";
    let config = config.replace("options {", own)
        + "\ncontrols {};\nzone \".\" { type hint; file \"hints\"; };";
    let command = ["named", "-4", "-g", "-n", "1", "-c", "{folder}/conf"];
    Daemon::start(&command, &[("conf", &config), ("hints", HINTS)])
        .wait_until(|named| named.log().lines().any(|line| line.ends_with(" running")))
}
