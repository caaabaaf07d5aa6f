//! What the end-to-end tests share: one rig, one DNS client and one command runner.

#![allow(dead_code, unused_imports, reason = "each test program uses a part of this")]

mod command;
pub(crate) mod dns;
mod notices;
mod rig;

use std::time::Duration;

use enumd_chaos::wait_for;
use enumd_config::Time;

pub(crate) use command::{Ran, enumd, squeezed};
pub(crate) use notices::Notices;
pub(crate) use rig::Rig;

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_enumd");
/// Ample for a loaded machine. No test waits this long unless it fails.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(90);

#[track_caller]
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, WAIT_TIMEOUT, || holds().then_some(())).unwrap();
}

/// The time so many milliseconds from now.
pub(crate) fn in_ms(ms: u64) -> Time {
    Time::from_ms(enumd_sys::now_ms() + ms)
}

/// The last level that a command's output names.
#[track_caller]
pub(crate) fn level_in(output: &str) -> u64 {
    let digits =
        output.rsplit("at level ").next().unwrap().split(|c: char| !c.is_ascii_digit()).next();
    digits.unwrap().parse().unwrap()
}
