//! From a query's bytes to the reply's: read, screen, route, write. Nothing here does I/O or reads
//! the time.

mod exchange;
mod explain;
mod read;
mod reasons;
mod records;
mod screen;
mod suffixes;
#[cfg(test)]
pub(crate) mod tests;
mod view;
mod write;

pub(crate) use exchange::{Exchange, Gate, Request, Resolution, answer, validate};
pub(crate) use explain::{explain, key, rcode_of, records_of};
pub(crate) use reasons::Asked;
pub(crate) use view::CurrentView;
pub use view::View;
pub use write::MAX_REPLY_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Availability {
    Normal,
    /// The card is not IS-NR.
    Out,
    /// The connection is CLOSING.
    Closing,
}
