//! The files in config/prometheus and config/grafana, as they are, with a real Prometheus.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr};
use std::process::{Command, Stdio};

use enumd_chaos::{Api, Process, wait_for};
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use crate::daemon::Daemon;
use crate::namespace::{isolated, succeed};
use crate::support::{PROGRAM, Rig, WAIT_TIMEOUT, until};
use crate::traffic::traffic;

const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/prometheus");
const DASHBOARD: &str = include_str!("../../config/grafana/enumd.json");
const ALERTS: &str = include_str!("../../config/prometheus/alerts.yml");
const RULE_TESTS: &str = include_str!("../../config/prometheus/alerts.test.yml");
const MANUAL: &str = include_str!("../../docs/monitoring.md");

/// The most series that the manual says one card exports.
const MAX_SERIES: usize = 1000;

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

fn promtool(arguments: &[&str], input: impl Into<Stdio>) {
    succeed(Command::new("promtool").args(arguments).current_dir(CONFIG).stdin(input));
}

/// Fetches an admin port's metrics, and requires promtool to accept them.
fn checked_metrics(admin: SocketAddr) -> String {
    let text = Api::new(admin, "").get("/metrics").unwrap().ok().unwrap().body;
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, &text).unwrap();
    promtool(&["check", "metrics"], File::open(&file).unwrap());
    text
}

/// Waits until a PromQL query gives a number. NaN, which an empty histogram gives, does not count.
#[track_caller]
fn wait_for_data(query: &str) {
    let escaped = percent_encoding::utf8_percent_encode(query, percent_encoding::NON_ALPHANUMERIC);
    let api = Api::new(loopback(9090), "");
    let mut last = Value::Null;
    let found = wait_for(query, WAIT_TIMEOUT, || {
        last = api.get(&format!("/api/v1/query?query={escaped}")).ok()?.json();
        last["data"]["result"]
            .as_array()?
            .iter()
            .any(|sample| sample["value"][1] != "NaN")
            .then_some(())
    });
    assert!(found.is_ok(), "{query} gives {last}");
}

/// Each of our metrics that the alerts name, with its label matchers.
fn selectors() -> BTreeSet<&'static str> {
    let selector = |(start, _)| {
        let rest: &str = &ALERTS[start..];
        let name_end = rest.find(|c: char| !c.is_ascii_lowercase() && c != '_').unwrap();
        let has_matchers = rest[name_end..].starts_with('{');
        &rest[..if has_matchers { rest.find('}').unwrap() + 1 } else { name_end }]
    };
    ALERTS.match_indices("enumd_").map(selector).collect()
}

#[test]
#[ignore = "needs promtool"]
fn every_alert_is_valid_tested_and_in_the_manual() {
    promtool(&["check", "config", "--lint-fatal", "prometheus.yml"], Stdio::null());
    promtool(&["test", "rules", "alerts.test.yml"], Stdio::null());
    let alerts: Vec<_> =
        ALERTS.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")).collect();
    assert_eq!(alerts.len(), MANUAL.matches("| `Enumd").count());
    for alert in alerts {
        assert!(RULE_TESTS.contains(&format!("alertname: {alert}\n")), "no test fires {alert}");
        assert!(MANUAL.contains(&format!("| `{alert}`")), "the manual lacks {alert}");
    }
}

#[test]
#[ignore = "needs prometheus, promtool and unshare"]
fn prometheus_watches_the_default_demo() {
    isolated(|| {
        let folder = TempDir::new().unwrap();
        let mut command = Command::new(PROGRAM);
        command.env_clear().arg("demo").arg("--dir").arg(folder.path());
        let demo = Process::spawn(command, &folder.path().join("log")).unwrap();
        wait_for("the demo", WAIT_TIMEOUT, || demo.log().contains("is running").then_some(()))
            .unwrap_or_else(|error| panic!("{error}:\n{}", demo.log()));
        let token = fs::read_to_string(folder.path().join("admin.token")).unwrap();
        let card = Api::new(loopback(8053), token.trim());
        let _load = traffic(loopback(5300));
        fs::create_dir(folder.path().join("in")).unwrap();
        let mut follow = Command::new(PROGRAM);
        follow
            .env("ENUMD_TOKEN", token.trim())
            .args(["numbers", "follow"])
            .arg(folder.path().join("in"));
        let follower = Process::spawn(follow, &folder.path().join("follow.log")).unwrap();
        let config = format!("--config.file={CONFIG}/prometheus.yml");
        let flags = ["--storage.tsdb.path={folder}", "--web.listen-address=127.0.0.1:9090"];
        let _prometheus = Daemon::start(&["prometheus", &config, flags[0], flags[1]], &[]);

        wait_for_data("count(up == 1) == 4 and count(up == 0) == 13");
        wait_for_data("count(rate(enumd_responses_total{rcode='0'}[1m]) > 0) == 3");
        // The 13 addresses with no card must not make any alert pending.
        wait_for_data("absent(ALERTS)");
        selectors().into_iter().for_each(wait_for_data);
        wait_for_data(
            "count(enumd_queries_total == ignoring (rcode) enumd_responses_total{rcode='0'} + ignoring (rcode)
                (enumd_queries_rejected_total + enumd_acl_discards_total + enumd_congestion_discards_total)) == 3",
        );
        for line in checked_metrics(loopback(8053)).lines() {
            let Some(declaration) = line.strip_prefix("# TYPE ") else { continue };
            let name = declaration.split(' ').next().unwrap();
            assert!(name.starts_with("enumd_") || name.starts_with("process_"), "prefix: {line}");
            let documented_name = name.strip_prefix("enumd_").unwrap_or(name);
            assert!(MANUAL.contains(&format!("`{documented_name}")), "manual: {line}");
        }
        checked_metrics(loopback(8052));

        // This also gives the panels of alarms and of log syncs something to show.
        card.script("inh-card:loc=1102\ninh-card:loc=1103\nchg-enumopts:cardtps=1").unwrap();
        wait_for_data("ALERTS{alertname='EnumdSystemDegraded'}");
        wait_for_data("ALERTS{alertname='EnumdCongestion', uam='125', instance='127.0.0.1:8053'}");
        wait_for_data("ALERTS{alertname='EnumdOverCapacity', alertstate='firing'}");
        drop(follower);
        wait_for_data("ALERTS{alertname='EnumdFeedStopped', feed='default'}");
        card.script("chg-enumopts:ttl=1").unwrap();
        let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
        for panel in dashboard["panels"].as_array().unwrap() {
            for target in panel["targets"].as_array().unwrap() {
                wait_for_data(&target["expr"].as_str().unwrap().replace("$__rate_interval", "5m"));
            }
        }

        demo.terminate().unwrap();
        wait_for_data("ALERTS{alertname='EnumdAllCardsUnreachable', alertstate='firing'}");
    });
}

#[test]
#[ignore = "needs promtool"]
fn full_tables_give_a_bounded_number_of_series_and_lose_no_count() {
    let rig = Rig::with_empty_acl(1);
    let mut script = String::from("ent-enum-prof:prn=tel:sparm=pstntel\n");
    for row in 0..65_536_u64 {
        let block = 12_025_440_000 + 2 * row;
        script += &format!("ent-enum-profsel:entityid={row}:prn3=tel\n");
        script += &format!("ent-enum-profsel:sdn={block}:edn={}:prn3=tel\n", block + 1);
    }
    for entry in 0..4095 {
        script += &format!("ent-enum-acl:ipaddr=10.0.{}.{}\n", entry / 256, entry % 256);
    }
    script += "ent-enum-acl:ipaddr=127.*.*.*\n";
    rig.api(1).within(WAIT_TIMEOUT * 3).script(&script).unwrap();

    // The client's entry and the number's block both sort too late for series of their own.
    let load = traffic(rig.dns(1));
    let scrape = || rig.api(1).get("/metrics").unwrap().body;
    let value = |text: &str, series: &str| -> u64 {
        text.lines().find_map(|line| line.strip_prefix(series)).unwrap().trim().parse().unwrap()
    };
    let answered = r#"enumd_responses_total{rcode="0"}"#;
    until("answers", || value(&scrape(), answered) > 0);
    drop(load);
    let others = [
        r#"enumd_selection_queries_total{table="other",row="other"}"#,
        r#"enumd_acl_responses_total{entry="other",rcode="0"}"#,
    ];
    let adds_up =
        |text: &str| others.iter().all(|series| value(text, series) == value(text, answered));
    until("`other` to hold every answer", || adds_up(&scrape()));

    let metrics = checked_metrics(rig.admin(1));
    let series = metrics.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).count();
    println!("{series} series");
    assert!(series <= MAX_SERIES, "{series} series");
}
