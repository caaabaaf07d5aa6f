//! Reads numbers, blocks, prefixes and networks as users write them.

use std::net::IpAddr;

use enumd_config::{Block, Digits, Number};
use enumd_numbers::Target;
use ipnet::IpNet;

pub(crate) fn parse_number(text: &str) -> Result<Number, String> {
    text.parse().map_err(|error| format!("{text:?} is not a number: {error}"))
}

pub(crate) fn parse_block(start: &str, end: &str) -> Result<Target, String> {
    Block::new(parse_number(start)?, parse_number(end)?)
        .map(Target::Block)
        .map_err(|error| error.to_string())
}

/// A network in CIDR form, or one address.
pub fn parse_network(text: &str) -> Result<IpNet, &'static str> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed.map_err(|_| "write a network such as 192.0.2.0/24, or one address")
}

/// A prefix's digits, with or without the `*`.
pub fn parse_prefix(text: &str) -> Result<Digits, String> {
    let digits = text.strip_suffix('*').unwrap_or(text);
    digits.parse().map_err(|error| format!("{text:?} is not a prefix: {error}"))
}

/// A number, a block written `START..END`, or a prefix written `PREFIX*`.
pub fn parse_target(text: &str) -> Result<Target, String> {
    match text.split_once("..") {
        Some((start, end)) => parse_block(start, end),
        None if text.ends_with('*') => parse_prefix(text).map(Target::Prefix),
        None => parse_number(text).map(Target::Number).map_err(|cause| match parse_prefix(text) {
            Ok(prefix) => format!("{cause}; a prefix is written '{prefix}*'"),
            Err(_) => cause,
        }),
    }
}
