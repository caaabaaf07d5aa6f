//! This host's own addresses.

use std::io;
use std::net::{SocketAddr, UdpSocket};

use nix::ifaddrs::getifaddrs;

/// Makes `address` bindable: a link-local IPv6 address without a scope gets that of the first
/// interface that has the address.
pub fn with_interface(mut address: SocketAddr) -> SocketAddr {
    if let SocketAddr::V6(v6) = &mut address
        && v6.ip().is_unicast_link_local()
        && v6.scope_id() == 0
    {
        let interfaces = getifaddrs().into_iter().flatten();
        let mut assigned =
            interfaces.filter_map(|interface| interface.address?.as_sockaddr_in6().copied());
        let found = assigned.find(|own| own.ip() == *v6.ip());
        v6.set_scope_id(found.map_or(0, |own| own.scope_id()));
    }
    address
}

/// Whether this host has the address. It is false only if a test bind shows that it does not.
pub fn is_local(mut address: SocketAddr) -> bool {
    address.set_port(0);
    // Binding a link-local address that no interface has fails with `InvalidInput`.
    let absent = [io::ErrorKind::AddrNotAvailable, io::ErrorKind::InvalidInput];
    !UdpSocket::bind(with_interface(address)).is_err_and(|error| absent.contains(&error.kind()))
}
