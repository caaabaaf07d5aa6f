//! DNS as a [`Protocol`](crate::query::Protocol): reads queries and writes replies, with no I/O and no clock.

mod encoding;
mod explain;
mod protocol;
mod read;
mod records;
mod screen;
mod suffixes;
#[cfg(test)]
pub(crate) mod tests;
mod text;
mod write;

pub(crate) use explain::{explain, explained_key};
pub(crate) use protocol::Dns;
pub(crate) use text::{TracedText, traced_text};
pub use write::MAX_REPLY_BYTES;
