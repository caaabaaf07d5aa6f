//! The networking that cards, the balancer and the command line share.
//!
//! This crate is internal to enumd. Its interface may change in any release.

mod address;
pub mod dns;
mod limiter;
pub mod tcp;
#[cfg(feature = "tls")]
pub mod tls;
pub mod udp;

pub use address::{is_local, with_interface};
pub use limiter::{ConnectionLimiter, Permit};
pub use udp::Spares;
