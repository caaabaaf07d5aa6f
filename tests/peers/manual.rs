//! Set-ups as the manual prints them.

use std::fs;

use crate::daemon::Daemon;

/// The code block of a page that starts with `first_line`, with its cards moved to loopback.
pub(crate) fn printed(page: &str, first_line: &str) -> String {
    let page =
        fs::read_to_string(format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let block = &page[page.find(first_line).expect("the manual has this block")..];
    block.split("```").next().unwrap().replace("192.0.2.1", "127.0.1.1")
}

/// On port 53 of [`crate::resolver::CARDS`], before cards on port 53 of 127.0.1.11 to 127.0.1.13.
pub(crate) fn balancer() -> Daemon {
    let line = printed("resolvers", "enumd balance --listen");
    let mut command: Vec<_> = line.split_whitespace().collect();
    command[0] = env!("CARGO_BIN_EXE_enumd");
    Daemon::start(&command, &[]).when(|it| it.log().contains("balancing on"))
}
