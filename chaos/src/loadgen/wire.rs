//! Encodes queries, and checks answers.

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::RData;

use super::Dataset;

pub(super) const HEADER_BYTES: usize = 12;

/// `e164.arpa`, NAPTR, IN.
const QUESTION_TAIL: &[u8] = b"\x04e164\x04arpa\0\0\x23\0\x01";
/// An OPT record for 1232 bytes, with an 8-byte client cookie (RFC 7873).
const OPT_WITH_COOKIE: &[u8] = b"\0\0\x29\x04\xd0\0\0\0\0\0\x0c\0\x0a\0\x08enumdbch";

/// Appends a NAPTR query for `number` to `out`.
pub fn query(out: &mut Vec<u8>, id: u16, mut number: u64, cookie: bool) {
    out.extend(id.to_be_bytes());
    // No flags, one question, and an additional record if there is a cookie.
    out.extend([0, 0, 0, 1, 0, 0, 0, 0, 0, cookie.into()]);
    while number > 0 {
        out.extend([1, b'0' + (number % 10) as u8]);
        number /= 10;
    }
    out.extend(QUESTION_TAIL);
    if cookie {
        out.extend(OPT_WITH_COOKIE);
    }
}

/// Whether a reply's header says NOERROR or NXDOMAIN, the two codes that a switch can act on.
pub(super) fn is_answer(header: &[u8; HEADER_BYTES]) -> bool {
    let is_response = header[2] & 0x80 != 0;
    let rcode = header[3] & 0xf;
    is_response && matches!(rcode, 0 | 3)
}

/// Whether every NAPTR record in `reply` names the number, and they give its routing number if it
/// is ported and none if it is not.
pub fn is_correct_answer(dataset: Dataset, serial: u64, reply: &[u8]) -> bool {
    let Ok(message) = Message::from_vec(reply) else { return false };
    let rules = message.answers.iter().filter_map(|record| match &record.data {
        RData::NAPTR(naptr) => Some(String::from_utf8_lossy(&naptr.regexp)),
        _ => None,
    });
    let mut routing_number_found = None;
    for rule in rules {
        if digits_after(&rule, ":") != Some(Dataset::number(serial)) {
            return false;
        }
        routing_number_found = routing_number_found.or(digits_after(&rule, ";rn="));
    }
    matches!(message.metadata.response_code, ResponseCode::NoError | ResponseCode::NXDomain)
        && routing_number_found == dataset.routing_number(serial)
}

fn digits_after(rule: &str, marker: &str) -> Option<u64> {
    let rest = rule.split_once(marker)?.1.trim_start_matches('+');
    rest.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok()
}
