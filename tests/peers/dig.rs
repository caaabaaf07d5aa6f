//! Real `dig`.

use std::process::Command;

use crate::support::CommandResult;

/// Runs `dig`, and returns its output. `line` has the server, the name and the flags.
pub(crate) fn dig(line: &str) -> String {
    CommandResult::of(Command::new("dig").arg("+time=30").args(line.split_whitespace())).out
}
