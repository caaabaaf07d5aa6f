//! A lane's real actors on real sockets, all on the test's own thread.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use actix::{System, SystemRunner};
use nix::sys::socket::{setsockopt, sockopt};

use super::{Attach, LaneSocket, Responder, start_actors};
use crate::counters::{CardCounters, Disposition};
use crate::dns::Dns;
use crate::dns::tests::Packet;
use crate::query::tests::state;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);

fn bind(address: &str) -> (Arc<LaneSocket>, u16) {
    let socket = LaneSocket::bind_all(address.parse().unwrap(), false, 1, &Arc::default())
        .unwrap()
        .remove(0);
    let port = socket.udp.local_addr().unwrap().port();
    (socket, port)
}

fn start_lane(address: &str) -> (SystemRunner, u16) {
    let system = System::new();
    let (socket, port) = bind(address);
    system.block_on(async {
        let responder = Arc::new(Responder::new(Arc::default(), Arc::new(CardCounters::new(1))));
        let script = "ent-enum-acl:ipaddr6='::1'\nent-enum-profsel:entityid=12:prn3=default";
        responder.served.publish(state(script, "12025550101,,,12,,"), true);
        start_actors::<Dns>(responder, 0).send(Attach(socket)).await.unwrap();
    });
    (system, port)
}

/// A connected socket takes replies only from the address that it asked.
fn client(system: &SystemRunner, server: SocketAddr) -> tokio::net::UdpSocket {
    system.block_on(async {
        let socket =
            tokio::net::UdpSocket::bind(if server.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" })
                .await
                .unwrap();
        socket.connect(server).await.unwrap();
        socket
    })
}

/// Whether the header says NOERROR and one answer. It is read by hand, as a decoder would allocate.
fn is_one_answer(reply: &[u8]) -> bool {
    const RCODE_AT: usize = 3;
    const ANSWER_COUNT_AT: usize = 7;
    reply[RCODE_AT] == 0 && reply[ANSWER_COUNT_AT] == 1
}

/// Sends the queries together, and checks that each gets an answer.
async fn ask_all(client: &tokio::net::UdpSocket, queries: &[Vec<u8>]) {
    for query in queries {
        client.send(query).await.unwrap();
    }
    for _ in queries {
        let mut reply = [0; 512];
        tokio::time::timeout(WAIT_TIMEOUT, client.recv(&mut reply)).await.unwrap().unwrap();
        assert!(is_one_answer(&reply));
    }
}

#[test]
fn a_common_query_allocates_nothing() {
    let (system, port) = start_lane("127.0.0.1:0");
    let client = client(&system, ([127, 0, 0, 1], port).into());
    let ported = Packet::for_number("12025550101");
    let kinds = [
        ported.bytes(),
        Packet::for_number("12025550102").bytes(),
        ported.with_edns(1232, 0, &[0, 10, 0, 2, 1, 2]).bytes(),
    ];
    let queries: Vec<_> = kinds.iter().cycle().take(100).cloned().collect();
    let traffic = |rounds| {
        system.block_on(async {
            for _ in 0..rounds {
                ask_all(&client, &queries[..1]).await;
                ask_all(&client, &queries).await;
            }
        })
    };
    traffic(5);
    assert_eq!(allocation_counter::measure(|| traffic(50)).count_total, 0);
    assert!(
        allocation_counter::measure(|| drop(std::hint::black_box(queries.clone()))).count_total > 0
    );
}

#[test]
fn a_wildcard_socket_replies_from_the_address_that_was_asked() {
    for (wildcard, asked) in
        [("0.0.0.0:0", "127.0.0.7"), ("[::]:0", "127.0.0.7"), ("[::]:0", "::1")]
    {
        let (system, port) = start_lane(wildcard);
        let client = client(&system, SocketAddr::new(asked.parse().unwrap(), port));
        for count in [1, 5] {
            system.block_on(ask_all(
                &client,
                &vec![Packet::for_number("12025550101").bytes(); count],
            ));
        }
    }
}

#[test]
fn lanes_share_a_port_with_each_other_and_with_no_other_server() {
    let address = SocketAddr::from(([127, 0, 0, 9], bind("127.0.0.9:0").1));
    let bind_lanes = || LaneSocket::bind_all(address, false, 3, &Arc::default());
    let lanes = bind_lanes().unwrap();
    assert!(bind_lanes().is_err());
    for _ in 0..100 {
        std::net::UdpSocket::bind("127.0.0.1:0").unwrap().send_to(&[0], address).unwrap();
    }
    assert!(lanes.iter().all(|lane| lane.udp.recv(&mut [0]).is_ok()));
}

/// Sends `bytes` as datagrams of `size` with one call, so that they reach a socket that coalesces as one message.
fn send_in_segments(client: &std::net::UdpSocket, bytes: &[u8], size: usize) {
    setsockopt(client, sockopt::UdpGsoSegment, &(size as i32)).unwrap();
    client.send(bytes).unwrap();
}

#[test]
fn each_datagram_of_a_coalesced_receive_is_screened_counted_and_limited_alone() {
    const SENDS: u16 = 5;
    const PER_SEND: u16 = 40;
    const RATE: u64 = 150;
    for coalesces in [true, false] {
        let system = System::new();
        let (socket, port) = bind("[::]:0");
        setsockopt(&*socket.udp, sockopt::UdpGroSegment, &coalesces).unwrap();
        let connect = |from: &str| {
            let client = std::net::UdpSocket::bind((from, 0)).unwrap();
            client.connect(("127.0.0.7", port)).unwrap();
            client
        };
        let client = connect("127.0.0.1");
        let stranger = connect("127.0.0.2");
        let query = Packet::for_number("12025550101").bytes();
        let with_id = |id: u16| [&id.to_be_bytes(), &query[2..]].concat();
        send_in_segments(&stranger, &query.repeat(PER_SEND.into()), query.len());
        for first in (0..SENDS).map(|nth| nth * PER_SEND) {
            // The last datagram of each send is shorter than a header.
            let bytes =
                Vec::from_iter((first..first + PER_SEND - 1).flat_map(with_id).chain([0; 3]));
            send_in_segments(&client, &bytes, query.len());
        }

        let responder = Arc::new(Responder::new(Arc::default(), Arc::new(CardCounters::new(1))));
        let acl = "dlt-enum-acl:ipaddr=127.*.*.*\nent-enum-acl:ipaddr=127.0.0.1";
        responder.served.publish(state(&format!("{acl}\nchg-enumopts:cardtps={RATE}"), ""), true);
        let count = |disposition| responder.counters.read().dispositions.of(&[disposition]);
        system.block_on(async {
            start_actors::<Dns>(responder.clone(), 0).send(Attach(socket)).await.unwrap();
            let all_counted = async {
                while responder.counters.read().dispositions.total()
                    < u64::from((SENDS + 1) * PER_SEND)
                {
                    tokio::task::yield_now().await;
                }
            };
            tokio::time::timeout(WAIT_TIMEOUT, all_counted).await.unwrap();
            // The bucket refills meanwhile, by as much as this thread was held up.
            let granted = count(Disposition::Answered) + count(Disposition::Ignored);
            let refilled = (responder.uptime().as_secs_f64() * RATE as f64) as u64 + 1;
            assert!((RATE..=RATE + refilled).contains(&granted), "{granted}");
            assert_eq!(granted + count(Disposition::Discarded), u64::from(SENDS * PER_SEND));
            assert_eq!(count(Disposition::AclDenied), u64::from(PER_SEND));

            client.set_nonblocking(true).unwrap();
            let client = tokio::net::UdpSocket::from_std(client).unwrap();
            for id in (0..RATE as u16).filter(|id| id % PER_SEND != PER_SEND - 1) {
                let mut reply = [0; 512];
                tokio::time::timeout(WAIT_TIMEOUT, client.recv(&mut reply)).await.unwrap().unwrap();
                assert_eq!(reply[..2], id.to_be_bytes());
                assert!(is_one_answer(&reply));
            }
        });
    }
}
