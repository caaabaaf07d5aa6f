//! `enumd bench`, against a card and against servers that misbehave.

mod support;

use std::net::{SocketAddr, UdpSocket};
use std::thread;

use serde_json::Value;

use support::{CommandResult, Rig, enumd};

fn bench(server: SocketAddr, flags: &str) -> CommandResult {
    CommandResult::of(&mut enumd(&format!(
        "bench --server {server} --json --seconds 1 --source-ports 4 {flags}"
    )))
}

/// The exit status, and the counts with these names.
fn counts<const N: usize>(ran: &CommandResult, names: [&str; N]) -> (i32, [u64; N]) {
    let report: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"));
    (ran.status, names.map(|name| report[name].as_u64().unwrap()))
}

/// A server that replies to its nth query once for each response code in `codes(n)`, with a bare header.
fn scripted_server(codes: fn(usize) -> &'static [u8]) -> SocketAddr {
    const QR_FLAG: u8 = 0x80;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    thread::spawn(move || {
        for nth in 0.. {
            let mut header = [0; 12];
            let (_, client) = socket.recv_from(&mut header).unwrap();
            for &code in codes(nth) {
                // The flags, the response code, and a question count of zero.
                header[2..6].copy_from_slice(&[QR_FLAG, code, 0, 0]);
                socket.send_to(&header, client).unwrap();
            }
        }
    });
    address
}

#[test]
fn answers_are_right_once_the_card_holds_the_feed_and_wrong_before() {
    let rig = Rig::of(1);

    let empty = bench(rig.dns(1), "--numbers 500 --rate 200");
    let (status, [checked, wrong]) = counts(&empty, ["checked", "wrong"]);
    assert!(status == 1 && checked > 0 && wrong == checked, "{empty:?}");
    assert!(empty.err.contains("--numbers 500 --write-feed"));

    rig.line("bench --numbers 500 --write-feed feed.csv").ok();
    rig.line("numbers import feed.csv").ok();
    for flags in ["--numbers 500", "--numbers 500 --rate 2000 --ported 50 --cookie"] {
        let loaded = bench(rig.dns(1), flags);
        let (status, [checked, wrong, refused]) = counts(&loaded, ["checked", "wrong", "refused"]);
        assert!(status == 0 && checked > 0 && wrong + refused == 0, "{loaded:?}");
    }
}

#[test]
fn every_query_is_counted_as_answered_refused_or_lost() {
    const NXDOMAIN: u8 = 3;
    const SERVFAIL: u8 = 2;
    let server = scripted_server(|nth| match nth {
        0 => &[NXDOMAIN, NXDOMAIN],
        1 | 2 => &[SERVFAIL],
        3..6 => &[],
        _ => &[NXDOMAIN],
    });
    let output = bench(server, "--rate 100 --ported 0");
    let (status, [sent, answered, duplicates, refused, lost]) =
        counts(&output, ["sent", "answered", "duplicates", "refused", "lost"]);
    assert_eq!(status, 0);
    assert_eq!((duplicates, refused, lost), (1, 2, 3));
    assert_eq!(answered, sent - 5);
    assert!(sent <= 100);
}

#[test]
fn a_silent_server_is_unreachable() {
    let output = bench(scripted_server(|_| &[]), "");
    assert_eq!(output.status, 3);
    assert!(output.err.contains("ACL"));
}
