//! Real `dig`.

use std::process::Command;

use crate::support::Ran;

/// What it prints. `line` has the server, the name and the flags.
pub(crate) fn dig(line: &str) -> String {
    Ran::of(Command::new("dig").arg("+time=30").args(line.split_whitespace())).out
}

pub(crate) fn name_of(number: &str) -> String {
    let labels: String = number.chars().rev().flat_map(|digit| [digit, '.']).collect();
    labels + "e164.arpa."
}
