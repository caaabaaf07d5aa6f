//! Spare sockets, which send replies when the listening socket's send buffer is full.
//!
//! Linux holds about 200 KiB of datagrams for each next hop that does not answer ARP, and charges
//! them to the socket. At the usual `net.core.wmem_max`, two dead gateways fill its buffer, and
//! every other client's replies fail. Another socket on the same address has a buffer of its own.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::OnceLock;

use socket2::SockRef;

use super::socket::socket_for;

/// With the smallest usual buffers, this is enough for 40 dead next hops.
const MAX_SPARES: usize = 20;

/// The spare sockets of one listening socket, which must allow `SO_REUSEPORT`. They open as needed.
#[derive(Default)]
pub struct Spares([OnceLock<UdpSocket>; MAX_SPARES]);

impl Spares {
    /// The spares of `main`. Each is opened when an iterator first reaches it.
    pub(crate) fn of<'a>(&'a self, main: &'a UdpSocket) -> impl Iterator<Item = &'a UdpSocket> {
        self.0.iter().map_while(|spare| {
            spare.get().or_else(|| open(main).ok().map(|opened| spare.get_or_init(|| opened)))
        })
    }
}

fn open(main: &UdpSocket) -> io::Result<UdpSocket> {
    /// No client sends from this port.
    const DISCARD_PORT: u16 = 9;
    let mut address: SocketAddr = main.local_addr()?;
    let spare = socket_for(address)?;
    if address.is_ipv6() {
        spare.set_only_v6(SockRef::from(main).only_v6()?)?;
    }
    spare.set_reuse_port(true)?;
    spare.bind(&address.into())?;
    // Once connected it gets none of the port's queries, and it can still send to anyone.
    address.set_port(DISCARD_PORT);
    spare.connect(&address.into())?;
    Ok(spare.into())
}
