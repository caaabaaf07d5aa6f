//! The sources that the balancer serves.

use std::net::IpAddr;

use ipnet::IpNet;

/// The networks whose queries are served, or loopback if there are none. Cards see only the
/// balancer's address, so this stands in for their ACL.
#[derive(Clone)]
pub(crate) struct SourceAcl(pub(crate) Vec<IpNet>);

impl SourceAcl {
    pub(crate) fn admits(&self, source: IpAddr) -> bool {
        let source = source.to_canonical();
        match self.0.as_slice() {
            [] => source.is_loopback(),
            networks => networks.iter().any(|network| network.contains(&source)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_loopback_is_admitted_by_default() {
        let admits = |source: &str| SourceAcl(Vec::new()).admits(source.parse().unwrap());
        assert!(admits("127.0.0.9") && admits("::1") && admits("::ffff:127.0.0.1"));
        assert!(!admits("192.0.2.1") && !admits("2001:db8::1") && !admits("::ffff:192.0.2.1"));
    }

    #[test]
    fn a_mapped_address_is_admitted_by_its_ipv4_network() {
        let acl = SourceAcl(vec!["192.0.2.0/24".parse().unwrap()]);
        assert!(acl.admits("::ffff:192.0.2.1".parse().unwrap()));
    }
}
