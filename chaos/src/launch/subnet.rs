//! A loopback /24 that no other launcher is using.

use std::io;
use std::net::{Ipv4Addr, UdpSocket};

/// Whoever holds this UDP port on a subnet's last address owns the subnet.
const CLAIM_PORT: u16 = 7052;

/// Far more than the clusters that one machine can run at a time.
const ATTEMPTS: usize = 100;

pub(super) struct Subnet {
    /// The subnet's address, 127.x.y.0.
    network: Ipv4Addr,
    _claim: UdpSocket,
}

impl Subnet {
    pub(super) fn claim() -> io::Result<Self> {
        for _ in 0..ATTEMPTS {
            let network = Ipv4Addr::new(127, rand::random_range(16..=250), rand::random(), 0);
            match UdpSocket::bind((network | Ipv4Addr::from_bits(254), CLAIM_PORT)) {
                Ok(claim) => return Ok(Self { network, _claim: claim }),
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                Err(error) => {
                    let message = format!("all of 127.0.0.0/8 must be on loopback: {error}");
                    return Err(io::Error::new(error.kind(), message));
                }
            }
        }
        Err(io::Error::other(format!("UDP port {CLAIM_PORT} is taken on every loopback address")))
    }

    pub(super) fn host(&self, host: usize) -> Ipv4Addr {
        let host = u8::try_from(host).expect("a subnet has 254 hosts");
        self.network | Ipv4Addr::from_bits(host.into())
    }
}
