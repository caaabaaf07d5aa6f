//! Configurations taken from the manual's code blocks.

use std::fs;

use crate::daemon::Daemon;

/// The code block of a page that starts with `first_line`, with its cards moved to loopback.
pub(crate) fn code_block(page: &str, first_line: &str) -> String {
    let page =
        fs::read_to_string(format!("{}/docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let block = &page[page.find(first_line).expect("the manual has this block")..];
    block.split("```").next().unwrap().replace("192.0.2.1", "127.0.1.1")
}

/// The manual's balancer: on port 53 of [`crate::resolver::CARDS`], in front of cards on port 53 of 127.0.1.11 to 127.0.1.13.
pub(crate) fn balancer() -> Daemon {
    let line = code_block("resolvers", "enumd balance --listen");
    let mut command: Vec<_> = line.split_whitespace().collect();
    command[0] = env!("CARGO_BIN_EXE_enumd");
    Daemon::start(&command, &[]).wait_until(|balancer| balancer.log().contains("balancing on"))
}
