//! The names that operators give things, checked once as they come in.

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::value::{checked_text, plain_values};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    #[error("a profile name is a letter and up to 9 more letters or digits, and is not \"none\"")]
    Profile,
    #[error("a connection name is a letter and up to 14 more letters or digits")]
    Connection,
    #[error("a site's name has 1 to 32 letters, digits, hyphens and underscores")]
    Site,
    #[error(
        "a user's name has 1 to 32 letters, digits, dots, hyphens and underscores, and begins with a letter or a digit"
    )]
    User,
    #[error(
        "a layer's name has 1 to 32 letters, digits, hyphens and underscores, and begins with a letter or a digit"
    )]
    Layer,
    #[error("a domain has up to 64 letters, digits, hyphens and dots, in labels of 1 to 63")]
    Domain,
    #[error("a location is a number of four digits, such as 1101")]
    Location,
    #[error("an address is host:port, such as 127.0.0.1:5300 or [::1]:5300")]
    Address,
}

/// Declares a lower-case string type that only holds what `$valid` admits.
macro_rules! name {
    ($(#[$doc:meta])* $name:ident, $error:ident, $valid:expr) => {
        checked_text!($(#[$doc])* $name, NameError, |text| {
            let valid: fn(&str) -> Option<&str> = $valid;
            valid(&text.to_ascii_lowercase()).map(Arc::from).ok_or(NameError::$error)
        });
        plain_values!($name);
    };
}

/// `text`, if it is a letter and then letters or digits, `most` in all.
fn word(text: &str, most: usize) -> Option<&str> {
    let fits = text.len() <= most && text.starts_with(|c: char| c.is_ascii_alphabetic());
    (fits && text.bytes().all(|byte| byte.is_ascii_alphanumeric())).then_some(text)
}

name!(ProfileName, Profile, |text| word(text, 10).filter(|name| *name != "none"));

name!(ConnectionName, Connection, |text| word(text, 15));

name!(
    /// A group of cards that can all be lost at once, such as those of one data centre.
    SiteName,
    Site,
    |text| {
        let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        (plain && (1..=32).contains(&text.len())).then_some(text)
    }
);

/// Up to 32 letters, digits and `marks`, of which the first is no mark.
fn is_word(text: &str, marks: &[u8]) -> bool {
    let plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte));
    plain && text.len() <= 32 && text.starts_with(|c: char| c.is_ascii_alphanumeric())
}

name!(
    /// A person or a program that has a token of its own.
    UserName,
    User,
    |text| is_word(text, b".-_").then_some(text)
);

name!(
    /// One source's numbers, blocks and prefixes.
    LayerName,
    Layer,
    |text| is_word(text, b"-_").then_some(text)
);

impl LayerName {
    /// The layer that every system has, and that takes a change which names none.
    pub fn main() -> Self {
        Self("main".into())
    }

    pub fn is_main(&self) -> bool {
        self.as_str() == "main"
    }
}

name!(
    /// A domain name, without its final dot.
    Domain,
    Domain,
    |text| {
        let name = text.strip_suffix('.').unwrap_or(text);
        let label = |label: &str| {
            (1..=63).contains(&label.len()) && label.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-')
        };
        (name.len() <= Domain::MAX_BYTES && name.split('.').all(label)).then_some(name)
    }
);

name!(
    /// `host:port`. A host's name is looked up each time that it is used.
    Address,
    Address,
    |text| port_of(text).filter(|port| *port != 0).and(Some(text))
);

/// The port, if `text` is `host:port`.
fn port_of(text: &str) -> Option<u16> {
    let (host, port) = text.rsplit_once(':')?;
    let named =
        !host.is_empty() && host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b));
    let zoned = host.strip_prefix('[').and_then(|host| host.strip_suffix(']')?.split_once('%'));
    let link_local = zoned.is_some_and(|(ip, interface)| {
        ip.parse().is_ok_and(|ip: Ipv6Addr| ip.is_unicast_link_local()) && !interface.is_empty()
    });
    port.parse().ok().filter(|_| named || link_local || text.parse::<SocketAddr>().is_ok())
}

impl Domain {
    pub const MAX_BYTES: usize = 64;

    pub fn localhost() -> Self {
        Self("localhost".into())
    }
}

impl ProfileName {
    /// The profile that decides when no selection does.
    pub fn default_profile() -> Self {
        Self("default".into())
    }
}

impl Address {
    /// Unlike `parse`, this takes port 0, for which the system chooses a listener's port.
    pub fn with_any_port(text: &str) -> Result<Self, NameError> {
        port_of(text).map(|_| Self(text.to_ascii_lowercase().into())).ok_or(NameError::Address)
    }

    pub fn host(&self) -> &str {
        let host = self.0.rsplit_once(':').map_or(&*self.0, |(host, _)| host);
        host.trim_start_matches('[').trim_end_matches(']')
    }

    pub fn is_loopback(&self) -> bool {
        self.host().parse().map_or(self.host() == "localhost", |ip: IpAddr| ip.is_loopback())
    }

    /// The host's first address, preferring IPv4, because that is what most clients will try.
    pub fn resolve(&self) -> io::Result<SocketAddr> {
        let found = self.resolve_all()?;
        Ok(found.iter().copied().find(SocketAddr::is_ipv4).unwrap_or(found[0]))
    }

    /// All the host's addresses. The list is never empty.
    pub fn resolve_all(&self) -> io::Result<Vec<SocketAddr>> {
        let port = port_of(&self.0).expect("it was checked as it came in");
        let cause = match (self.host(), port).to_socket_addrs().map(Vec::from_iter) {
            Ok(found) if !found.is_empty() => return Ok(found),
            Ok(_) => "it has no address".into(),
            Err(error) => error.to_string(),
        };
        Err(io::Error::other(format!("cannot look up {self}: {cause}")))
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self(address.to_string().into())
    }
}

/// A card's number. In EAGLE it is a shelf and a slot; here it is only a name.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    derive_more::Display,
)]
#[serde(try_from = "u16")]
pub struct Location(u16);

plain_values!(Location);

impl Location {
    pub const FIRST: Self = Self(1101);

    /// The locations that cards are given when they ask for none, in order.
    pub fn usual() -> impl Iterator<Item = Self> {
        (Self::FIRST.0..=9999).map(Self)
    }
}

impl Default for Location {
    fn default() -> Self {
        Self::FIRST
    }
}

impl TryFrom<u16> for Location {
    type Error = NameError;

    fn try_from(number: u16) -> Result<Self, NameError> {
        (1000..=9999).contains(&number).then_some(Self(number)).ok_or(NameError::Location)
    }
}

impl FromStr for Location {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        text.parse::<u16>().map_err(|_| NameError::Location)?.try_into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_loses_its_case_and_final_dot() {
        assert_eq!("GW.Example.".parse::<Domain>().unwrap().as_str(), "gw.example");
        for bad in ["", ".", "a..b", "a_b", "a!b", &"a".repeat(64), &"ab.".repeat(22)] {
            assert_eq!(bad.parse::<Domain>(), Err(NameError::Domain), "{bad}");
        }
    }

    #[test]
    fn an_address_needs_a_host_and_a_port() {
        assert_eq!("[::1]:53".parse::<Address>().unwrap().host(), "::1");
        assert!("localhost:53".parse::<Address>().unwrap().is_loopback());
        for bad in ["5300", ":5300", "host", "host:0", "host:70000", "::1:53", "http://host:1"] {
            assert_eq!(bad.parse::<Address>(), Err(NameError::Address), "{bad}");
        }
    }
}
