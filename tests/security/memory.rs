//! Every route, just past each of its limits and far past them, on a card whose peak memory is held to its sizing.

use std::io::Write;
use std::thread;

use enumd_chaos::Reply;

use crate::limits::{read_reply, send};
use crate::support::Rig;
use crate::users::routes;

/// What the manual allows a card that has no numbers.
const CAP_BYTES: u64 = 500 << 20;
const MAX_BODY_BYTES: usize = 32 << 20;

fn peak_bytes(rig: &Rig) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", rig.process(1).pid())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
}

fn request(rig: &Rig, method: &str, path: &str, length: usize, body: &[u8]) -> Reply {
    let head = format!("{method} {path} HTTP/1.1\r\nauthorization: Bearer {}", rig.token());
    let mut stream = send(
        rig.admin(1),
        format!("{head}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n"),
    );
    // A card that refuses a request need not read all of it.
    stream.write_all(body).ok();
    read_reply(stream)
}

#[test]
fn every_route_refuses_what_is_past_its_limits_and_bears_what_is_within_them() {
    let rig = Rig::with_empty_acl(1);
    let mut bodies = vec![b"at ".repeat(1 << 20), vec![0xff; 1 << 20], b"[".repeat(1 << 20)];
    for field in ["name", "rn", "description", "error"] {
        bodies.push(format!(r#"{{"{field}": "{}"}}"#, "9".repeat(1 << 20)).into());
    }
    for (_, method, path) in routes() {
        let too_large = request(&rig, method, &path, MAX_BODY_BYTES + 1, b"");
        assert_eq!(too_large.status, 413, "{method} {path}");
        let long_query = format!("{path}?after={}", "9".repeat(64 << 10));
        assert!(
            [414, 431].contains(&request(&rig, method, &long_query, 0, b"").status),
            "{method} {path}"
        );
        let endless_page = format!("{path}?limit={}", u32::MAX);
        let bodies = bodies.iter().filter(|_| method != "GET");
        for (path, body) in bodies.map(|body| (&path, &body[..])).chain([(&endless_page, &[][..])])
        {
            let reply = request(&rig, method, path, body.len(), body);
            assert!(
                reply.status < 500 && reply.body.len() < 64 << 10,
                "{method} {path}: {}",
                reply.status
            );
        }
    }
    assert!(peak_bytes(&rig) < CAP_BYTES);
}

#[test]
fn a_list_is_counted_while_it_is_parsed() {
    let rig = Rig::with_empty_acl(1);
    let timed = r#"{"at": "2099-01-01T00:00:00Z", "target": "12025550101", "action": "delete"}"#;
    for (method, path, opening, item, closing) in [
        ("POST", "/api/v1/ports", r#"{"changes": ["#, "{}", "]}"),
        ("POST", "/api/v1/ports/preview", r#"{"changes": ["#, "{}", "]}"),
        ("POST", "/api/v1/loads/1/review", r#"{"ended": ["#, "{}", "]}"),
        ("PUT", "/api/v1/loads/1/timed/0", "[", timed, "]"),
    ] {
        for count in [100_001, 5_000_000.min(MAX_BODY_BYTES / (item.len() + 2))] {
            let body = format!("{opening}{}{closing}", vec![item; count].join(","));
            let reply = request(&rig, method, path, body.len(), body.as_bytes());
            assert!(
                reply.status == 413 && reply.body.contains(&format!("has {count};")),
                "{reply:?}"
            );
        }
    }
    assert!(peak_bytes(&rig) < CAP_BYTES);
}

#[test]
fn large_bodies_take_turns_and_a_port_does_not_wait_for_them() {
    let rig = Rig::with_empty_acl(1);
    let head = format!("POST /api/v1/ports HTTP/1.1\r\nauthorization: Bearer {}", rig.token());
    let start =
        format!("{head}\r\ncontent-length: {MAX_BODY_BYTES}\r\n\r\n{}", " ".repeat(100 << 10));
    let stalled = [send(rig.admin(1), &start), send(rig.admin(1), &start)];
    rig.port(1, "12025550101", "7");
    drop(stalled);

    let body = vec![b'x'; MAX_BODY_BYTES];
    thread::scope(|scope| {
        for _ in 0..30 {
            scope.spawn(|| {
                assert_eq!(request(&rig, "POST", "/api/v1/ports", body.len(), &body).status, 400)
            });
        }
    });
    assert!(peak_bytes(&rig) < CAP_BYTES);
}
