//! `enumd trace`, and the messages and metrics that identify clients.

use std::net::TcpStream;

use enumd_chaos::{Process, Signal};
use hickory_proto::rr::RecordType;
use serde_json::Value;

use crate::support::{Rig, dns, until};

fn trace(rig: &Rig, flags: &str) -> Process {
    rig.start_until(rig.enumd(format!("trace {flags}").trim()), "Tracing all cards")
}

/// Waits for the trace to end, and returns its JSON lines.
fn finished_lines(trace: &Process) -> Vec<Value> {
    until("the trace ends", || trace.exited().is_some());
    assert!(trace.exited().unwrap().success(), "{}", trace.log());
    trace.log().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

fn send(rig: &Rig, from: &str, card: usize, number: &str) {
    dns::connect(from, rig.dns(card)).send(&dns::query(number, RecordType::NAPTR)).unwrap();
}

#[test]
fn a_trace_shows_each_cards_queries_with_their_replies_and_reasons() {
    let rig = Rig::of(2);
    rig.port(1, "12025550101", "12025550190");
    rig.wait_for_route(2, "12025550101", "12025550190");
    let all = trace(&rig, "--count 3 --json");
    let of_client = trace(&rig, "--count 1 --client 127.0.0.8/29");
    let of_prefix = trace(&rig, "--count 1 --json --prefix +44");
    rig.route(2, "12025550101");
    send(&rig, "127.0.0.9", 1, "12025550102");
    dns::routes_by_tcp(rig.dns(1), &["447700900123"]);

    let all = finished_lines(&all);
    let query_for = |number: &str| all.iter().find(|query| query["number"] == number).unwrap();
    let ported = query_for("12025550101");
    assert_eq!([&ported["loc"], &ported["rcode"], &ported["type"]], ["1102", "NOERROR", "NAPTR"]);
    assert_eq!(ported["records"][0]["uri"], "tel:+12025550101;npdi;rn=+12025550190");
    assert_eq!(ported["reason"], "rn 12025550190; default profile");
    assert!(ported["source"].as_str().unwrap().starts_with("127.0.0.1:"));
    assert!(
        query_for("12025550102")["rcode"].is_null() && query_for("447700900123")["tcp"] == true
    );
    assert_eq!(finished_lines(&of_prefix)[0]["number"], "447700900123");
    finished_lines(&of_client);
    let log = of_client.log();
    assert!(log.contains("+12025550102 NAPTR dropped (the client is not in the ACL)"), "{log}");
}

#[test]
fn a_trace_says_what_it_skips_and_which_card_it_misses() {
    let mut rig = Rig::of(3);
    rig.cmd(1, "chg-enumopts:cardtps=10");
    let api = rig.api(1);
    let id = api.get("/api/v1/trace").unwrap().json()["id"].as_str().unwrap().to_owned();
    for round in 1..=8 {
        (0..100).for_each(|_| send(&rig, "127.0.0.1", 1, "12025550101"));
        until("they are read", || rig.metric(1, "enumd_queries_total") == f64::from(round * 100));
    }
    let page = api.get(&format!("/api/v1/trace?id={id}")).unwrap().json();
    let queries = page["queries"].as_array().unwrap();
    assert_eq!(queries.len(), 500);
    assert_eq!(page["skipped"], 300);
    let is_discard =
        |query: &Value| query["rcode"].is_null() && query["reason"] == "the card is over cardtps";
    assert!(queries.iter().any(|query| is_discard(query) && query["number"] == "12025550101"));

    let running = trace(&rig, "");
    rig.kill(3);
    until("the gap is told", || running.log().contains("queries to card 1103 are missing"));
    rig.route(2, "12025550177");
    until("the others are still traced", || running.log().contains("+12025550177"));
    running.signal(Signal::INT);
    finished_lines(&running);
}

#[test]
fn uim_1469_names_each_client_that_is_denied() {
    let rig = Rig::with_empty_acl(1);
    send(&rig, "127.0.0.9", 1, "12025550101");
    rig.logs(1, "ACL is discarded (from 127.0.0.9, count 1)");
    let by_tcp = TcpStream::connect(rig.dns(1)).unwrap().local_addr().unwrap().ip();
    until("the second is named", || {
        rig.cmd(1, "rept-stat-trbl").contains(&format!("(from {by_tcp}, count 1)"))
    });
}

#[test]
fn a_balancers_probes_are_in_no_register_and_no_rate() {
    let rig = Rig::of(1);
    let _balancer = rig.start_balancer(9);
    let probes = || rig.metric(1, "enumd_probes_total");
    until("it probes the apex", || probes() > 3.0);
    assert_eq!(rig.metric(1, "enumd_queries_total"), 0.0);
    assert_eq!(rig.card_status(1, 1)["peak_rate"], 0);

    dns::route(rig.dns(9), "12025550101");
    let before = probes();
    let queries = rig.metric(1, "enumd_queries_total");
    until("it probes that number", || probes() >= before + 2.0);
    assert_eq!(rig.metric(1, "enumd_queries_total"), queries);
    assert_eq!(rig.metric(1, "enumd_queries_rejected_total"), 0.0);
}

#[test]
fn a_denied_balancers_probes_are_named_once_for_each_read_of_the_trace() {
    let rig = Rig::with_empty_acl(1);
    let id = rig.api(1).get("/api/v1/trace").unwrap().json()["id"].as_str().unwrap().to_owned();
    let _balancer = rig.start_balancer(9);
    until("several are dropped", || rig.metric(1, "enumd_queries_total") >= 3.0);
    let page = rig.api(1).get(&format!("/api/v1/trace?id={id}")).unwrap().json();
    let reasons =
        Vec::from_iter(page["queries"].as_array().unwrap().iter().map(|query| &query["reason"]));
    assert_eq!(reasons, ["a balancer's health probe; the client is not in the ACL"]);
}
