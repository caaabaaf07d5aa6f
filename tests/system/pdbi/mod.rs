//! The PDBI port, as a provisioning system uses it.

mod client;
mod concurrency;
mod rules;

use self::client::Client;
use crate::support::{Rig, level_in, tls};

const NUMBER: &str = "12025550101";

/// Cards that admit loopback to DNS and to PDBI.
fn start_cards(cards: usize) -> Rig {
    let mut rig = Rig::empty();
    rig.open_pdbi();
    (0..cards).for_each(|_| rig.add_settled());
    rig.cmd(1, "ent-enum-acl:ipaddr=127.*.*.*\nent-pdbi-acl:ipaddr=127.*.*.*");
    rig.settle().unwrap();
    rig
}

fn level(rig: &Rig) -> u64 {
    rig.api(1).get("/api/v1/numbers").unwrap().json()["level"].as_u64().unwrap()
}

#[test]
fn the_manuals_session_runs_word_for_word_on_a_follower() {
    let rig = start_cards(3);
    // Bring the level to where the manual's session starts.
    while level_in(&rig.line("numbers set 12025550199 --rn 1").ok()) < 40 {}
    let card = rig.leader().unwrap() % 3 + 1;
    let manual = include_str!("../../../docs/pdbi.md");
    let mut client = Client { terminator: b'\n', ..Client::open(&rig, card) };
    let [requests, responses] = ["> ", "< "]
        .map(|mark| Vec::from_iter(manual.lines().filter_map(|line| line.strip_prefix(mark))));
    assert_eq!(Vec::from_iter(requests.iter().map(|request| client.ask(request))), responses);
    assert_eq!(responses.len(), 8);
    assert_eq!(client.receive(), "closed");
    assert!(rig.route(card, NUMBER).ends_with("rn=+5678"));
    let change = &rig.changes(1, NUMBER)[1];
    assert_eq!(change["author"], "pdbi@127.0.0.1");
    assert_eq!(change["source"], "PDBI");
    assert!(rig.cmd(1, "rtrv-seculog").contains("pdbi@127.0.0.1"));
}

#[test]
fn only_listed_addresses_are_served_and_the_port_is_closed_by_default() {
    let rig = start_cards(1);
    let mut client = Client::connected(&rig, 1, "");
    rig.cmd(1, "dlt-pdbi-acl:ipaddr=127.*.*.*");
    assert_eq!(client.ask("status()"), "closed");
    for script in ["rtrv-pdbi-acl", "ent-pdbi-acl:ipaddr=127.0.0.2"] {
        rig.cmd(1, script);
        assert_eq!(Client::open(&rig, 1).ask("connect()"), "closed");
    }
    assert!(rig.process(1).log().contains("a PDBI client at 127.0.0.1 was turned away"));
    assert!(rig.cmd(1, "rtrv-tables").contains("ent-pdbi-acl:ipaddr=127.0.0.2"));
    let plain = Rig::of(1);
    assert!(std::net::TcpStream::connect((plain.ip(1), 5873)).is_err());
}

#[test]
fn the_same_port_speaks_tls() {
    let rig = start_cards(1);
    let authority = rig.data(1).join("ca.pem");
    let mut client = Client::over(tls::connect(rig.pdbi(1).unwrap(), &authority, None));
    client.expect("connect(txnmode single) -> 0, …\nent_sub(dn 12025550101, rn 7) -> 0, …");
    assert!(rig.route(1, NUMBER).ends_with("rn=+7"));
}

#[test]
fn clients_requests_and_the_time_to_connect_are_bounded() {
    let rig = start_cards(1);
    let mut clients = Vec::from_iter((0..127).map(|_| Client::connected(&rig, 1, "")));
    let mut silent = Client::open(&rig, 1);
    let mut extra = Client::open(&rig, 1);
    assert_eq!([extra.ask("connect()"), extra.receive()], ["rsp (rc 1020)", "closed"]);
    clients[0].send(&"x".repeat(5000));
    assert!(
        clients[0].receive().starts_with("rsp (rc 1004, data (reason \"A request has at most 4096")
    );
    assert_eq!([clients[0].receive(), silent.receive()], ["closed"; 2]);
    clients[1].expect("status() -> 0, …");
}

#[test]
fn a_client_reads_and_changes_only_its_own_layer() {
    let rig = start_cards(1);
    rig.port(1, NUMBER, "1");
    let mut of_main = Client::connected(&rig, 1, "txnmode single");
    rig.line("cmd ent-pdbi-acl:ipaddr=10.*.*.*:layer=epap").fails(1, "no such layer");
    let give_layer = "dlt-pdbi-acl:ipaddr=127.*.*.*\nent-pdbi-acl:ipaddr=127.*.*.*:layer=epap";
    rig.cmd(1, &format!("ent-enum-layer:layer=epap:rank=1\n{give_layer}"));
    assert_eq!(of_main.ask("status()"), "closed");

    let mut client = Client::connected(&rig, 1, "txnmode single");
    assert!(client.ask(&format!("ent_sub(dn {NUMBER}, rn 2)")).contains("rc 0"));
    rig.line(&format!("numbers get {NUMBER}")).says(0, "rn 2, in layer epap");
    assert!(client.ask(&format!("dlt_sub(dn {NUMBER})")).contains("rc 0"));
    assert!(!client.ask(&format!("rtrv_sub(dn {NUMBER})")).contains("rc 0"));
    rig.wait_for_route(1, NUMBER, "1");
    assert!(rig.cmd(1, "rtrv-tables").contains("ent-pdbi-acl:ipaddr=127.*.*.*:layer=epap"));
}
