//! Faults that need privileges to inject: addresses that vanish, and disks that are slow or hang.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use enumd_chaos::{Process, Signal};
use hickory_proto::rr::RecordType;
use socket2::{Domain, Socket, Type};

use crate::namespace::{isolated, succeed};
use crate::support::{Rig, dns, until, wrapped};

const NUMBER: &str = "12025550101";

fn ip(line: &str) {
    succeed(Command::new("ip").args(line.split(' ')));
}

/// Delays each fsync of the card by `delay`, until the returned process is dropped.
fn slow_disk(rig: &Rig, card: usize, delay: &str) -> Process {
    let mut strace = Command::new("strace");
    strace.args(["-f", "-o", "/dev/null", "-e", "trace=fsync,fdatasync", "-e"]);
    strace.arg(format!("inject=fsync,fdatasync:delay_enter={delay}"));
    strace.args(["-p", &rig.process(card).pid().to_string()]);
    rig.start_until(strace, "attached")
}

#[test]
#[ignore = "needs strace"]
fn a_leader_is_elected_though_every_sync_is_slow() {
    let mut rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    let others = Vec::from_iter(rig.cards().filter(|card| *card != leader));
    let _disks = Vec::from_iter(others.iter().map(|&card| slow_disk(&rig, card, "700ms")));
    rig.kill(leader);
    until("a change is taken", || rig.try_port(others[0], NUMBER, "1").status == 0);
}

#[test]
#[ignore = "needs strace"]
fn a_leader_whose_disk_hangs_is_replaced_and_a_card_starts_on_such_a_disk() {
    let rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    let other = leader % 3 + 1;
    let disk = slow_disk(&rig, leader, "1000s");
    until("another card leads", || {
        rig.try_port(other, NUMBER, "1").status == 0 && rig.leader() != Some(leader)
    });
    until("the alarm names the disk", || {
        rig.run(other, &["status"]).out.contains("Disk does not answer")
    });
    drop(disk);
    rig.wait_for_events(leader, &[9001, 9003]);
    rig.wait_for_route(leader, NUMBER, "1");

    rig.process(leader).kill();
    let serve = rig.serve(leader, rig.data(leader).to_str().unwrap());
    let hung =
        wrapped("strace -D -f -o /dev/null -e inject=fsync,fdatasync:delay_enter=1000s", &serve);
    let _card = rig.start_until(hung, "is loaded");
    rig.wait_for_route(leader, NUMBER, "1");
}

#[test]
#[ignore = "needs a quiet machine"]
fn a_short_pause_of_the_leader_costs_no_election() {
    let rig = Rig::of(3);
    let leader = rig.leader().unwrap();
    let term = rig.status(1)["term"].clone();
    for rn in ["1", "2", "3", "4"] {
        rig.process(leader).signal(Signal::STOP);
        thread::sleep(Duration::from_millis(450));
        rig.process(leader).signal(Signal::CONT);
        rig.port(leader, NUMBER, rn);
    }
    assert_eq!(rig.status(1)["term"], term);
}

#[test]
#[ignore = "needs a network namespace"]
fn a_card_says_that_its_address_has_gone_and_comes_back_at_those_of_its_settings() {
    isolated(|| {
        ip("address add 192.0.2.11/32 dev lo");
        let mut rig = Rig::with(1, &["--dns", "192.0.2.11:53", "--peer", "192.0.2.11:7053"]);
        rig.port(1, NUMBER, "1");
        ip("address del 192.0.2.11/32 dev lo");
        rig.wait_for_events(1, &[84]);
        until("it is not ready", || rig.api(1).get("/readyz").unwrap().status == 503);

        ip("address add 192.0.2.21/32 dev lo");
        rig.set_flags(1, &["--dns", "192.0.2.21:53", "--peer", "192.0.2.21:7053"]);
        rig.start(1).unwrap();
        until("it answers", || dns::route(([192, 0, 2, 21], 53).into(), NUMBER).ends_with("rn=+1"));
        until("no alarm stands", || rig.status(1)["alarms"] == serde_json::json!([]));
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn the_balancer_goes_on_when_its_host_has_a_new_address() {
    isolated(|| {
        let set_source_address = |host| {
            ip(&format!("address add 192.0.2.{host}/32 dev lo"));
            ip(&format!("route replace local 192.0.2.11 dev lo src 192.0.2.{host} table local"));
        };
        ip("address add 192.0.2.11/32 dev lo");
        let rig = Rig::with(1, &["--dns", "192.0.2.11:5300"]);
        rig.cmd(1, "ent-enum-acl:ipaddr=192.0.2.0/24");
        set_source_address(50);
        let balance = rig.enumd("balance --listen 127.0.0.1:53 --server 192.0.2.11:5300");
        let _balancer = rig.start_until(balance, "card is up");
        let all_answered =
            || (0..16).all(|_| dns::route(([127, 0, 0, 1], 53).into(), NUMBER).starts_with("tel:"));
        until("each of its sockets has been used", all_answered);
        set_source_address(51);
        ip("address del 192.0.2.50/32 dev lo");
        until("it answers again", all_answered);
    });
}

/// Adds a veth pair with both ends in this namespace, so that no neighbour ever replies on it.
fn add_unconnected_link() {
    ip("link add here type veth peer name there");
    ["here", "there"].iter().for_each(|end| ip(&format!("link set {end} up")));
}

#[test]
#[ignore = "needs a network namespace"]
fn replies_to_dead_neighbours_cost_no_other_client_an_answer() {
    /// How much Linux queues for each neighbour that it cannot resolve.
    const HELD_BYTES: usize = 212_992;
    /// About how much of that queue one reply takes.
    const REPLY_BYTES: usize = 700;
    let wmem_max = fs::read_to_string("/proc/sys/net/core/wmem_max").unwrap();
    let dead_hosts = 2 * wmem_max.trim().parse::<usize>().unwrap().min(4 << 20) / HELD_BYTES + 8;
    isolated(|| {
        add_unconnected_link();
        ip("address add 192.0.2.1/24 dev here");
        // The replies then wait for as long as the test lasts.
        fs::write("/proc/sys/net/ipv4/neigh/here/retrans_time_ms", "60000").unwrap();
        let rig = Rig::with(1, &["--dns", "0.0.0.0:5300"]);
        rig.cmd(1, "ent-enum-acl:ipaddr=192.0.2.0/24");
        let balance = "balance --listen 192.0.2.1:53 --server 127.0.0.1:5300 --allow 0.0.0.0/0";
        let _balancer = rig.start_until(rig.enumd(balance), "card is up");
        for (port, first_host) in [(5300, 2), (53, 102)] {
            let server = SocketAddr::from(([192, 0, 2, 1], port));
            for host in (first_host..).take(dead_hosts) {
                // Replies to one port would go as one send, and take less room.
                let clients = [(); 20].map(|()| {
                    let client = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
                    client.set_ip_transparent_v4(true).unwrap();
                    client.bind(&SocketAddr::from(([192, 0, 2, host], 0)).into()).unwrap();
                    client
                });
                let query = dns::query(NUMBER, RecordType::NAPTR);
                for _ in 0..=HELD_BYTES / REPLY_BYTES / clients.len() {
                    for client in &clients {
                        client.send_to(&query, &server.into()).unwrap();
                    }
                    assert!(dns::route(server, NUMBER).starts_with("tel:"), "{server}, {host}");
                }
            }
        }
    });
}

#[test]
#[ignore = "needs a network namespace"]
fn a_link_local_address_answers_on_a_wildcard_and_on_a_listener_of_its_own() {
    isolated(|| {
        add_unconnected_link();
        ip("address add fe80::53/64 dev here nodad");
        ip("address add 2001:db8::1/64 dev here nodad");
        let rig = Rig::with(1, &["--dns", "[::]:5300,[fe80::53%here]:53"]);
        rig.cmd(1, r#"ent-enum-acl:ipaddr6="2001:db8::1""#);
        for port in [5300, 53] {
            let server = SocketAddr::new("fe80::53".parse().unwrap(), port);
            let client: UdpSocket = dns::connect("2001:db8::1", enumd_net::with_interface(server));
            client.send(&dns::query(NUMBER, RecordType::NAPTR)).unwrap();
            assert!(dns::receive(&client).starts_with("tel:"), "{server}");
        }
    });
}
