//! One lane's UDP socket on one connection.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use enumd_net::{Spares, udp, with_interface};

pub(crate) struct LaneSocket {
    pub udp: Arc<UdpSocket>,
    pub(super) spares: Spares,
    /// Set while the connection is CLOSING.
    closing: Arc<AtomicBool>,
}

impl LaneSocket {
    /// Binds one socket for each of `lanes`, between which the kernel spreads the clients.
    pub(crate) fn bind_all(
        address: SocketAddr,
        only_v6: bool,
        lanes: usize,
        closing: &Arc<AtomicBool>,
    ) -> io::Result<Vec<Arc<Self>>> {
        let bind = |lane| {
            let socket = udp::socket_for(address)?;
            if address.is_ipv6() {
                socket.set_only_v6(only_v6)?;
            }
            // The first is bound without SO_REUSEPORT, or it would silently share the port with another server.
            socket.set_reuse_port(lane > 0)?;
            socket.bind(&with_interface(address).into())?;
            socket.set_reuse_port(true)?;
            let udp = Arc::new(socket.into());
            Ok(Arc::new(Self { udp, spares: Spares::default(), closing: closing.clone() }))
        };
        (0..lanes).map(bind).collect()
    }

    #[inline]
    pub(super) fn is_closing(&self) -> bool {
        self.closing.load(Relaxed)
    }
}
