//! Tells systemd how the card is, if systemd started it.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr as UnixAddr, UnixDatagram};

pub(super) fn notify(state: &str) {
    let Ok(name) = env::var("NOTIFY_SOCKET") else { return };
    let address = name
        .strip_prefix('@')
        .map_or_else(|| UnixAddr::from_pathname(&name), UnixAddr::from_abstract_name);
    if let Err(error) = address
        .and_then(|address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address))
    {
        tracing::warn!("cannot tell systemd {state}: {error}");
    }
}
