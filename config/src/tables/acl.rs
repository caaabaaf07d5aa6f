//! The address ranges of clients that may ask.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::value::Value;

/// One address, or an aligned range. Entries sort by family, then by first address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct AclEntry(IpNet);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum AclError {
    #[error("write 10.1.2.3, 10.1.2.*, 10.1.*.*, 10.*.*.* or 10.8.0.0/14; IPv6 goes in ipaddr6")]
    NotV4,
    #[error(r#"write "2001:db8::1", "2001:db8::*" or "2001:db8::/32"; IPv4 goes in ipaddr"#)]
    NotV6,
    #[error("an entry cannot admit every address; name the clients' networks")]
    Everyone,
    #[error("the address has bits set beyond its prefix; the network is {0}")]
    HostBits(IpNet),
}

impl AclEntry {
    pub fn parse_v4(text: &str) -> Result<Self, AclError> {
        Self::parse(text, '.', 8, |text| parse_v4(text).map(IpAddr::V4), AclError::NotV4)
    }

    /// Each final `*` stands for one group of 16 bits.
    pub fn parse_v6(text: &str) -> Result<Self, AclError> {
        let address = |text: &str| {
            text.parse::<Ipv6Addr>().ok().filter(|ip| ip.to_ipv4_mapped().is_none()).map(IpAddr::V6)
        };
        Self::parse(text, ':', 16, address, AclError::NotV6)
    }

    fn parse(
        text: &str,
        separator: char,
        group_bits: usize,
        address: fn(&str) -> Option<IpAddr>,
        malformed: AclError,
    ) -> Result<Self, AclError> {
        let net = match text.split_once('/') {
            Some((first, prefix)) => address(first)
                .zip(prefix.parse().ok())
                .and_then(|(ip, bits)| IpNet::new(ip, bits).ok()),
            None => {
                let wild = text.rsplit(separator).take_while(|group| *group == "*").count();
                let first =
                    address(&text.replace('*', "0")).filter(|_| wild == text.matches('*').count());
                first.and_then(|ip| {
                    let bits = usize::from(IpNet::from(ip).max_prefix_len())
                        .checked_sub(wild * group_bits)?;
                    IpNet::new(ip, bits as u8).ok()
                })
            }
        };
        match net.ok_or(malformed)? {
            net if net.prefix_len() == 0 => Err(AclError::Everyone),
            net if net != net.trunc() => Err(AclError::HostBits(net.trunc())),
            net => Ok(Self(net)),
        }
    }

    pub fn first(self) -> IpAddr {
        self.0.network()
    }

    pub fn last(self) -> IpAddr {
        self.0.broadcast()
    }

    pub fn holds(self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0.contains(&other.0) || other.0.contains(&self.0)
    }
}

/// Reads four decimal numbers. EAGLE pads them with zeros, which the standard parser refuses.
pub(super) fn parse_v4(text: &str) -> Option<Ipv4Addr> {
    let octet =
        |part: &str| part.parse().ok().filter(|_| part.len() <= 3 && !part.starts_with('+'));
    let octets: Vec<u8> = text.split('.').map(octet).collect::<Option<_>>()?;
    <[u8; 4]>::try_from(octets).ok().map(Ipv4Addr::from)
}

impl Value for AclEntry {
    fn to_text(&self) -> String {
        self.0.to_string()
    }

    fn from_text(text: &str) -> Result<Self, String> {
        text.parse::<IpNet>().map(Self).map_err(|error| error.to_string())
    }
}

impl fmt::Display for AclEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self.0 {
            net if net.prefix_len() == net.max_prefix_len() => net.addr().to_string(),
            IpNet::V4(net) if net.prefix_len() % 8 == 0 => {
                let mut octets = net.addr().octets().map(|octet| octet.to_string());
                octets[usize::from(net.prefix_len() / 8)..].fill("*".into());
                octets.join(".")
            }
            net => net.to_string(),
        };
        f.pad(&text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wild_cards_stand_only_at_the_end() {
        assert_eq!(AclEntry::parse_v4("10.252.*.*"), AclEntry::parse_v4("10.252.0.0/16"));
        assert_eq!(AclEntry::parse_v4("10.252.0.0/16").unwrap().to_string(), "10.252.*.*");
        for bad in ["10.*.1.*", "10.1.*", "10.1.2.3*", "10.1.2.256", "10.0.0.0/33", "::1"] {
            assert_eq!(AclEntry::parse_v4(bad), Err(AclError::NotV4), "{bad}");
        }
        assert_eq!(AclEntry::parse_v4("*.*.*.*"), Err(AclError::Everyone));
        assert!(matches!(AclEntry::parse_v4("10.9.0.0/14"), Err(AclError::HostBits(_))));
    }

    #[test]
    fn an_ipv6_wild_card_is_one_group() {
        assert_eq!(AclEntry::parse_v6("2001:db8::*").unwrap().to_string(), "2001:db8::/112");
        assert_eq!(
            AclEntry::parse_v6("2001:db8:*:*:*:*:*:*").unwrap().to_string(),
            "2001:db8::/32"
        );
        assert_eq!(AclEntry::parse_v6("::ffff:10.0.0.1"), Err(AclError::NotV6));
    }
}
