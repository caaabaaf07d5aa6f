//! UDP sockets, and sending in batches.

mod send;
mod socket;
mod spares;

pub use send::{BatchSender, Datagram, Path, SendQueue, SendReport};
pub use socket::{BUFFER_BYTES, socket_for};
pub use spares::Spares;
