//! Refuses a DNS zone file, whose names would be read as numbers with their digits reversed.

use crate::container::lines::{Line, Lines};
use crate::error::Error;

pub(crate) fn refuse_zone_file(lines: &mut Lines<'_>) -> Result<(), Error> {
    match lines.head()?.iter().find(|line| is_zone_line(line)) {
        Some(line) => Err(Error::Zone(line.number)),
        None => Ok(()),
    }
}

fn is_zone_line(line: &Line) -> bool {
    /// A record's type comes after its owner, its TTL and its class at most.
    const MAX_WORDS: usize = 6;
    let text = String::from_utf8_lossy(&line.text).to_uppercase();
    let words: Vec<&str> = text.split_ascii_whitespace().take(MAX_WORDS).collect();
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
