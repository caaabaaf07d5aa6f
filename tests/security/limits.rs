//! The limits that docs/deploy.md states.

use std::fs;
use std::io::{ErrorKind, Write};
use std::net::{SocketAddr, TcpStream};

use enumd_chaos::Reply;

use crate::support::{Rig, connect, dns};
use crate::{assert_problem, read_until_closed};

const ALLOW_LOOPBACK: &str = "ent-enum-acl:ipaddr=127.*.*.*";

pub(crate) fn send(address: SocketAddr, bytes: impl AsRef<[u8]>) -> TcpStream {
    let mut stream = connect(address);
    stream.write_all(bytes.as_ref()).unwrap();
    stream
}

/// Sends the HTTP head of a script of `length` bytes, but no body.
fn send_head_only(rig: &Rig, token: &str, length: usize) -> TcpStream {
    let head = format!("POST /api/v1/commands HTTP/1.1\r\nauthorization: Bearer {token}");
    send(rig.admin(1), format!("{head}\r\ncontent-length: {length}\r\n\r\n"))
}

pub(crate) fn read_reply(stream: TcpStream) -> Reply {
    let bytes = read_until_closed(stream);
    let text = String::from_utf8_lossy(&bytes);
    let (head, body) = text.split_once("\r\n\r\n").unwrap();
    Reply { status: head.split(' ').nth(1).unwrap().parse().unwrap(), body: body.into() }
}

/// Opens one connection more than `limit`, and checks that the first is closed to make room for the last.
fn exceed_connection_limit(address: SocketAddr, limit: usize) -> Vec<TcpStream> {
    let idle: Vec<_> = (0..=limit).map(|_| connect(address)).collect();
    assert_eq!(read_until_closed(&idle[0]), b"");
    idle[limit].set_nonblocking(true).unwrap();
    assert_eq!(idle[limit].peek(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
    idle
}

#[test]
fn what_is_too_large_is_refused_with_its_limit() {
    let rig = Rig::with_empty_acl(1);
    let reader = fs::read_to_string(rig.data(1).join("read.token")).unwrap();
    for (token, bytes, words) in
        [(rig.token(), 32 << 20, "at most 32 MiB"), (reader.trim(), 64 << 10, "at most 64 KiB")]
    {
        let refusal = read_reply(send_head_only(&rig, token, bytes + 1));
        assert_problem(&refusal, 413, "too_large", words);
    }
    let head = format!("POST /api/v1/commands HTTP/1.1\r\nauthorization: Bearer {}", reader.trim());
    let chunk = format!("transfer-encoding: chunked\r\n\r\n10001\r\n{}\r\n", "#".repeat(0x10001));
    let unannounced = send(rig.admin(1), format!("{head}\r\n{chunk}"));
    assert_problem(&read_reply(unannounced), 413, "too_large", "at most 64 KiB");
    let endless = format!("GET /livez HTTP/1.1\r\npadding: {}", "x".repeat(128 << 10));
    assert_eq!(read_reply(send(rig.admin(1), endless)).status, 431);

    let post = |path, body: String| rig.api(1).request("POST", path, &body).unwrap();
    let script = |lines: String| post("/api/v1/commands", format!("{ALLOW_LOOPBACK}\n{lines}"));
    assert_problem(&script("help\n".repeat(500_000)), 400, "rejected", "at most 500000 commands");
    assert_problem(
        &script(format!("help{}", ":a=1".repeat(16 << 10))),
        400,
        "rejected",
        "at most 64 KiB",
    );
    assert_problem(&script("rept-stat-alm\n".repeat(101)), 400, "rejected", "100 reports");
    let ports =
        format!(r#"{{"changes": [{}]}}"#, [r#"{"number": "12025550101"}"#; 100_001].join(","));
    assert_problem(&post("/api/v1/ports", ports), 413, "too_large", "at most 100000 changes");
    assert_eq!(rig.api(1).status().unwrap()["cards"][0]["level"], 0);
}

#[test]
fn idle_clients_starve_nobody() {
    let mut rig = Rig::with_empty_acl(1);
    assert_eq!(read_until_closed(connect(rig.dns(1))), b"");
    let idle = exceed_connection_limit(rig.admin(1), 256);
    rig.api(1).script(ALLOW_LOOPBACK).unwrap();
    drop(idle);

    let idle = exceed_connection_limit(rig.dns(1), 512);
    assert_eq!(dns::routes_by_tcp(rig.dns(1), &["1"]), ["tel:+1;npdi"]);
    drop(idle);

    let _idle = exceed_connection_limit(rig.peer(1), 256);
    rig.add_settled();
}

#[test]
fn a_client_that_stalls_is_cut_off() {
    let rig = Rig::with_empty_acl(1);
    rig.api(1).script(ALLOW_LOOPBACK).unwrap();
    // A TLS record header, cut off before its length.
    let half_a_handshake = [0x16, 3, 1];
    // A length prefix of 40 bytes, and only the first of them.
    let partial_dns_query = [0, 40, 1];
    let bodiless = send_head_only(&rig, rig.token(), 10);
    let stalled = [
        connect(rig.admin(1)),
        send(rig.admin(1), half_a_handshake),
        send(rig.admin(1), "GET /livez HTTP/1.1\r\n"),
        send(rig.admin(1), "GET /livez HTTP/1.1\r\n\r\n"),
        connect(rig.dns(1)),
        send(rig.dns(1), partial_dns_query),
        connect(rig.peer(1)),
        send(rig.peer(1), half_a_handshake),
    ];
    assert_eq!(dns::routes_by_tcp(rig.dns(1), &["1"]), ["tel:+1;npdi"]);
    for stream in stalled {
        read_until_closed(stream);
    }
    assert_problem(&read_reply(bodiless), 408, "too_slow", "within 30 seconds");
}
