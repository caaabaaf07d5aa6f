//! The transport between cards: calls over mutual TLS. Each connection is checked for the cluster
//! key, the system and the member that it is meant to reach.

mod frames;
mod link;
mod network;
mod server;
mod transfer;
mod transport;
mod versions;

pub(crate) use link::{Dialer, Link, LinkError, Links, Purpose};
pub(crate) use network::{MemberSet, Network};
pub(crate) use server::{PeerHandler, serve};
pub(crate) use transfer::{OutgoingTransfer, pull};
#[cfg(test)]
pub(crate) use transport::{Connection, Opening};
pub(crate) use transport::{TlsTransport, Transport};
