//! Reads numbers, blocks, prefixes and networks as users write them.

use std::net::IpAddr;

use enumd_config::Digits;
use enumd_feed::typed::Reader;
use enumd_numbers::Target;
use ipnet::IpNet;

/// A network in CIDR form, or one address.
pub fn parse_network(text: &str) -> Result<IpNet, &'static str> {
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    parsed.map_err(|_| "write a network such as 192.0.2.0/24, or one address")
}

/// A prefix's digits in international form, with or without the `*`.
pub fn parse_prefix(text: &str) -> Result<Digits, String> {
    Reader::default().prefix(text)
}

/// A number, a block written `START..END`, or a prefix written `PREFIX*`, in international form.
pub fn parse_target(text: &str) -> Result<Target, String> {
    Reader::default().target(text)
}
