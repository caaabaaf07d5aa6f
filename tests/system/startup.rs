//! Starting a card: its first start, and the errors of a start that cannot work.

use std::net::UdpSocket;
use std::process::Command;

use enumd_chaos::Process;

use crate::support::{CommandResult, PROGRAM, Rig, dns, until};

/// `enumd serve` with these flags, at admin and peer addresses that no card of the rig has.
fn serve_extra_card(rig: &Rig, flags: &str) -> Command {
    rig.enumd(&format!(
        "serve --workers 1 --admin {} --peer {} {flags}",
        rig.admin(40),
        rig.peer(40)
    ))
}

#[test]
fn a_second_process_on_one_folder_or_one_port_is_refused() {
    let rig = Rig::of(1);
    let serve = |flags: &str| CommandResult::of(&mut serve_extra_card(&rig, flags));
    serve("--data card-1").fails(1, "another enumd process is using the data folder");
    let _taken = UdpSocket::bind(rig.dns(40)).unwrap();
    for dns in [rig.dns(1), rig.dns(40)] {
        serve(&format!("--data new --init --dns {dns}")).fails(1, "another process has that port");
    }
    assert_eq!(rig.path("new").read_dir().unwrap().count(), 0);
    assert_eq!(rig.route(1, "12025550101"), "tel:+12025550101;npdi");
}

#[test]
fn a_bad_flag_or_setting_is_named() {
    let rig = Rig::empty();
    rig.file("typo.toml", "worker = 2");
    let serve = |flags: &str| CommandResult::of(&mut serve_extra_card(&rig, flags));
    serve("--data new").fails(2, "give --init to make a new system, or --join");
    serve("--data new --init --config typo.toml").fails(2, "unknown field `worker`");
    serve("--data new --init --dns 5300").fails(2, "an address is host:port");
    assert!(!rig.path("new").exists());
    let mut founder = serve_extra_card(&rig, "--data new --init --dns none");
    CommandResult::of(founder.env("ENUMD_CLUSTER_KEY", "short")).fails(2, "needs 32 or more");
    rig.run(1, &["check", "typo.toml"]).fails(1, "line 1");
}

#[test]
fn with_no_card_to_reach_status_says_120_and_exits_3() {
    let rig = Rig::empty();
    let ran = rig.run(1, &["status", "--json"]);
    ran.fails(3, "no card could serve the request");
    assert_eq!(serde_json::from_str::<serde_json::Value>(&ran.out).unwrap()["system_alarm"], 120);
    assert!(rig.run(1, &["status"]).out.starts_with("UAM 120"));
}

#[test]
fn one_card_makes_its_own_secrets_and_answers_by_udp_and_tcp_on_ipv4_and_ipv6() {
    let rig = Rig::empty();
    let v6 = std::net::TcpListener::bind("[::1]:0").unwrap().local_addr().unwrap();
    let settings = format!(
        "data = 'own'\nadmin = '{}'\npeer = '{}'\ndns = ['{}', '{v6}']\nworkers = 3\nlog_format = 'json'",
        rig.admin(1),
        rig.peer(1),
        rig.dns(1)
    );
    let mut serve = Command::new(PROGRAM);
    serve.env_clear().args(["serve", "--init", "--config"]).arg(rig.file("card.toml", settings));
    let card = Process::spawn(serve, &rig.path("own.log")).unwrap();
    until("the card is ready", || rig.api(1).get("/readyz").is_ok_and(|reply| reply.status == 200));
    until("it says where its token is", || {
        card.log().contains("own/admin.token") && card.log().contains("NEW SYSTEM")
    });
    assert!(
        card.log()
            .lines()
            .take(3)
            .all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
    );
    let allow_loopback = r#"ent-enum-acl:ipaddr=127.0.0.1 ent-enum-acl:ipaddr6="::1""#;
    rig.line(&format!("cmd --token-file own/admin.token {allow_loopback}")).ok();
    for server in [rig.dns(1), v6] {
        // Many source ports, so that every worker is asked.
        (0..30)
            .for_each(|_| assert_eq!(dns::route(server, "12025550101"), "tel:+12025550101;npdi"));
        assert_eq!(dns::routes_by_tcp(server, &["1", "2"]), ["tel:+1;npdi", "tel:+2;npdi"]);
    }
}

#[test]
fn a_card_that_joins_takes_a_reserved_location_but_not_a_live_one() {
    let rig = Rig::of(1);
    let flags = format!("--data new --join {} --dns none", rig.peer(1));
    let join = || serve_extra_card(&rig, &flags);
    CommandResult::of(join().args(["--loc", "1101"]))
        .fails(1, "location 1101 is in use by the live card");
    rig.cmd(1, "ent-card:loc=1107");
    let _card = Process::spawn(join(), &rig.path("new.log")).unwrap();
    until("it runs, with no connection", || {
        rig.card_status(1, 7)["reason"] == "no connection open"
    });
    assert_eq!(rig.card_status(1, 7)["state"], "IS-ANR");
    assert_eq!(rig.api(40).get("/readyz").unwrap().status, 503);
    rig.cmd(1, &format!("ent-ip-conn:cname=c1:loc=1107:lhost={}:lport=5300:open=yes", rig.ip(40)));
    until("it is in service", || rig.card_status(1, 7)["state"] == "IS-NR");
}
