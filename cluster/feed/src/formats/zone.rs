//! Tells a DNS zone from a feed. Its names would read as numbers, backwards.

use crate::container::lines::{Line, Lines};
use crate::error::Error;

pub(crate) fn refuse(lines: &mut Lines<'_>) -> Result<(), Error> {
    match lines.head()?.iter().find(|line| is_of_zone(line)) {
        Some(line) => Err(Error::Zone(line.number)),
        None => Ok(()),
    }
}

fn is_of_zone(line: &Line) -> bool {
    /// A record's type comes after its owner, its TTL and its class at most.
    const WORDS: usize = 6;
    let text = String::from_utf8_lossy(&line.text).to_uppercase();
    let words: Vec<&str> = text.split_ascii_whitespace().take(WORDS).collect();
    let is_record = |words: &[&str]| match words {
        ["IN", "SOA" | "NAPTR" | "NS" | "CNAME", _] => true,
        ["NAPTR", order, preference] => {
            order.parse::<u16>().is_ok() && preference.parse::<u16>().is_ok()
        }
        _ => false,
    };
    !text.starts_with('#')
        && (matches!(words[..], ["$ORIGIN" | "$TTL", ..]) || words.windows(3).any(is_record))
}
