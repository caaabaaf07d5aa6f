//! The host of a SIP URI.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use super::syntax::UriError;

/// A domain name, an IPv4 address, or an IPv6 address in brackets. Comparison ignores letter case
/// and a trailing dot.
#[derive(Clone, Debug, Eq, derive_more::Display)]
pub struct Host(String);

impl PartialEq for Host {
    fn eq(&self, other: &Self) -> bool {
        self.0.trim_end_matches('.').eq_ignore_ascii_case(other.0.trim_end_matches('.'))
    }
}

impl FromStr for Host {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let valid = match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None if text.is_empty() => return Err(UriError::Empty("host")),
            None => is_domain(text) || text.parse::<Ipv4Addr>().is_ok(),
        };
        if valid { Ok(Self(text.into())) } else { Err(UriError::Host(text.into())) }
    }
}

pub(super) fn is_domain(text: &str) -> bool {
    let is_label = |label: &str| {
        !label.is_empty()
            && label.trim_matches('-') == label
            && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')
    };
    let mut labels = text.strip_suffix('.').unwrap_or(text).rsplit('.');
    labels.clone().all(is_label)
        && labels.next().is_some_and(|top| top.starts_with(|c: char| c.is_ascii_alphabetic()))
}
