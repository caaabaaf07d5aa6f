//! This host's own addresses.

use std::io;
use std::net::{SocketAddr, UdpSocket};

use nix::ifaddrs::getifaddrs;

/// `address` as it can be bound. A link-local one that names no interface gets the first that has it.
pub fn with_interface(mut address: SocketAddr) -> SocketAddr {
    if let SocketAddr::V6(v6) = &mut address
        && v6.ip().is_unicast_link_local()
        && v6.scope_id() == 0
    {
        let interfaces = getifaddrs().into_iter().flatten();
        let mut held = interfaces.filter_map(|it| it.address?.as_sockaddr_in6().copied());
        v6.set_scope_id(held.find(|it| it.ip() == *v6.ip()).map_or(0, |it| it.scope_id()));
    }
    address
}

/// False, if this host does not have the address, so that nothing can arrive at it.
pub fn is_local(mut address: SocketAddr) -> bool {
    address.set_port(0);
    // A link-local address that no interface has is invalid.
    let absent = [io::ErrorKind::AddrNotAvailable, io::ErrorKind::InvalidInput];
    !UdpSocket::bind(with_interface(address)).is_err_and(|error| absent.contains(&error.kind()))
}
