//! The manual's own commands, read from its pages, on three hosts with the Debian package.

use std::process::Command;

use enumd_chaos::wait_for;
use serde_json::Value;
use tempfile::TempDir;

use crate::host::{Host, create_bridge};
use crate::namespace::{isolated, succeed};
use crate::package;
use crate::support::{WAIT_TIMEOUT, until};

/// A page's blocks of commands that have not been run yet.
struct Page(Vec<String>);

impl Page {
    fn new(text: &str) -> Self {
        let blocks = text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        Self(blocks.map(String::from).collect())
    }

    /// Runs the next block on the hosts that its first line names, and returns its output.
    fn run_next_block(&mut self, hosts: &[Host]) -> String {
        let block = self.0.remove(0);
        let place = block.lines().next().unwrap().trim().strip_prefix("# On ").unwrap();
        let named = |address| hosts.iter().find(|host| host.address == address).unwrap();
        let chosen: Vec<&Host> = match place {
            "each host" => hosts.iter().collect(),
            // All hosts share one home folder, so any of them can stand in for it.
            "your own machine" => vec![&hosts[0]],
            addresses => addresses.split(" and ").map(named).collect(),
        };
        chosen.iter().map(|host| host.run(&block)).collect()
    }
}

/// Waits until `host` sees a leader, and `count` cards that vote and serve at one level. Returns their digest.
fn wait_in_service(host: &Host, count: usize) -> Value {
    let mut status = Value::Null;
    let digest = wait_for("the cards", WAIT_TIMEOUT, || {
        status = serde_json::from_str(&host.run("enumd status --json")).unwrap();
        let cards = status["cards"].as_array().unwrap().iter();
        let serving: Vec<_> = cards.filter(|card| card["state"] == "IS-NR").collect();
        let agree = |card: &&Value| card["voter"] == true && card["level"] == serving[0]["level"];
        let has_leader = serving.iter().any(|card| card["loc"] == status["leader"]);
        (has_leader && serving.len() == count && serving.iter().all(agree))
            .then(|| serving[0]["digest"].clone())
    });
    digest.unwrap_or_else(|error| panic!("{error}: {status:#}"))
}

/// Requires each host to give 12025550101 this routing number on port 53, by UDP and TCP.
fn assert_answers(hosts: &[Host], rn: &str) {
    for (host, transport) in hosts.iter().flat_map(|host| [(host, "+notcp"), (host, "+tcp")]) {
        let query = format!("@{} {transport} 1.0.1.0.5.5.5.2.0.2.1.e164.arpa NAPTR", host.address);
        let reply = succeed(Command::new("dig").args(query.split(' ')));
        assert!(reply.contains(&format!(";rn=+{rn}!")), "{reply}");
    }
}

#[test]
#[ignore = "needs root, dpkg-dev, curl, dig, ip and unshare"]
fn the_manual_leads_from_nothing_to_three_hosts_and_through_their_failures() {
    isolated(|| {
        let home = TempDir::new().unwrap();
        package::build(home.path());
        create_bridge();
        let mut hosts: Vec<_> = (11..=13).map(|number| Host::boot(number, home.path())).collect();
        deploy(&hosts);
        operate(&hosts);

        // The package's upgrade keeps a folder that was opened to a feed's uploader.
        let upgrade = "chmod 775 /var/spool/enumd /var/backups/enumd
            dpkg -i --force-confold enumd_*.deb >/dev/null
            stat -c %a /var/spool/enumd /var/backups/enumd";
        let modes_then_errors = hosts[1].run(upgrade);
        assert!(modes_then_errors.starts_with("775\n775\n"), "{modes_then_errors}");

        // A card that was removed comes back empty, and then the leader's host is lost.
        hosts[2].run("systemctl stop enumd; rm -r /var/lib/enumd/*; systemctl start enumd");
        wait_in_service(&hosts[0], 3);
        let status = hosts[0].run("enumd status --json");
        let status: Value = serde_json::from_str(&status).unwrap();
        let leader =
            status["cards"].as_array().unwrap().iter().find(|card| card["role"] == "leader");
        let peer = leader.unwrap()["peer"].as_str().unwrap();
        hosts.retain(|host| !peer.starts_with(&host.address));
        assert_answers(&hosts, "12025550190");
        wait_in_service(&hosts[0], 2);
        hosts[0].run("enumd numbers set 12025550101 --rn 12025550191");
        wait_in_service(&hosts[1], 2);
        assert_answers(&hosts, "12025550191");
    });
}

/// Follows `docs/deploy.md`.
fn deploy(hosts: &[Host]) {
    let mut page = Page::new(include_str!("../../docs/deploy.md"));
    let printed: String = (0..5).map(|_| page.run_next_block(hosts)).collect();
    assert!(printed.contains("tel:+12025550101;npdi;rn=+12025550190"), "{printed}");
    wait_in_service(&hosts[0], 3);
    assert_answers(hosts, "12025550190");
    assert_eq!(hosts[0].run("stat -c %U /proc/$(< /run/enumd.pid)/task"), "enumd\n");
    run_services(&mut page, hosts);

    let ask = |scheme: &str, token: &str| {
        let flags = format!("-sS --cacert $ENUMD_TLS_CA --oauth2-bearer {token}");
        hosts[0].run(&format!("curl {flags} {scheme}://192.0.2.12:8053/api/v1/status"))
    };
    let renew = |name: &str| {
        let secret = enumd_node::new_secret();
        hosts[0].run(&format!("echo {secret} > secrets/{name}"));
        secret
    };
    let old = hosts[0].run("cat secrets/admin.token").trim().to_owned();
    assert!(ask("http", &old).contains("needs_tls"));
    let new = renew("admin.token");
    page.run_next_block(hosts);
    assert!([&old, &new].iter().all(|token| ask("https", token).contains("IS-NR")));
    page.run_next_block(hosts);
    assert!(ask("https", &old).contains("unauthorized") && ask("https", &new).contains("IS-NR"));

    renew("cluster.key");
    page.run_next_block(hosts);
    wait_in_service(&hosts[0], 3);
    assert!(page.0.is_empty(), "blocks that were not run: {:?}", page.0);
}

/// Runs the backup, a feed and the balancer, each by its packaged unit.
fn run_services(page: &mut Page, hosts: &[Host]) {
    for _ in 0..4 {
        page.run_next_block(hosts);
    }
    let restored = hosts[0]
        .run("enumd restore /var/backups/enumd/$(date +%a).backup --data $(mktemp -d)/trial");
    assert!(restored.contains("1 numbers"), "{restored}");
    hosts[0].run("printf 'number,rn\\n2025550102,12025550191\\n' > /var/spool/enumd/daily/1.csv");
    let lookup = "enumd lookup +12025550102 --server 127.0.0.1:5300 --service +pstn:tel || true";
    until("the feed's number through the balancer", || {
        hosts[2].run(lookup).contains("rn=+12025550191")
    });
    assert!(hosts[1].run("enumd numbers history 12025550102").contains("feeds@192.0.2.11"));
    hosts[0].run("systemctl stop enumd-follow@daily; enumd numbers feeds --retire daily");
    hosts[2].run("systemctl stop enumd-balance");
}

/// Follows `docs/operations.md`.
fn operate(hosts: &[Host]) {
    let mut page = Page::new(include_str!("../../docs/operations.md"));
    let digest = wait_in_service(&hosts[0], 3);
    for lost in &hosts[1..] {
        lost.run("kill -KILL $(< /run/enumd.pid)");
    }
    page.run_next_block(hosts);
    hosts[0].run("cp /var/backups/enumd.backup .");
    hosts[1].run("cp enumd.backup /var/backups/");
    page.run_next_block(hosts);
    assert_answers(&hosts[..2], "12025550190");
    // The others join, a card is replaced, and all are upgraded, and the upgrade is finished.
    for _ in 0..4 {
        page.run_next_block(hosts);
        assert_eq!(wait_in_service(&hosts[1], 3), digest);
        assert_answers(hosts, "12025550190");
    }
    page.run_next_block(hosts);
    let has_ended = || hosts[2].run("tail -n 20 $JOURNAL").contains("WARN stopping");
    until("the deleted card to end", has_ended);
    wait_in_service(&hosts[1], 2);
    assert!(page.run_next_block(hosts).contains("dlt-card:loc=1102"));
    assert!(page.0.is_empty(), "blocks that were not run: {:?}", page.0);
}
