//! Who may do what, the stated limits, and the shape of the admin API, on real cards.

mod api;
mod authority;
mod certificates;
mod limits;
mod memory;
mod peers;
#[path = "../support/mod.rs"]
mod support;
mod tokens;
mod users;

use std::io::{ErrorKind, Read};

use enumd_chaos::Reply;

const NUMBER_PATH: &str = "/api/v1/numbers/12025550101";
const PORT_BODY: &str = r#"{"rn": "12025550190"}"#;

/// Requires the API's standard error body, with this status and code, and a message that has `words`.
#[track_caller]
fn assert_problem(reply: &Reply, status: u16, code: &str, words: &str) {
    let json = reply.json();
    let message = json["error"].as_str().unwrap_or_default();
    assert_eq!(json, serde_json::json!({"error": message, "code": code}), "{reply:?}");
    assert!(reply.status == status && message.contains(words), "{reply:?}");
}

/// Reads until the card closes the connection, and fails if it leaves it open.
#[track_caller]
fn read_until_closed(mut stream: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    let end = stream.read_to_end(&mut bytes).err().map(|error| error.kind());
    assert_ne!(end, Some(ErrorKind::WouldBlock), "the connection was left open");
    bytes
}
