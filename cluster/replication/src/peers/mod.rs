//! How cards talk: calls over mutual TLS, each connection checked for key, system and member.

mod frames;
mod link;
mod network;
mod server;
mod transfer;
mod versions;

pub(crate) use link::{Dialer, Link, LinkError, Links, Purpose};
pub(crate) use network::{MemberSet, Network};
pub(crate) use server::{PeerHandler, serve};
pub(crate) use transfer::{OutgoingTransfer, pull};
use versions::VersionLog;
