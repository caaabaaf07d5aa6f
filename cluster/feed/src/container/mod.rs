//! From a file to lines of text, whatever it is packed in.

pub(super) mod decode;
mod gzip;
pub(super) mod limits;
pub(super) mod lines;
pub(crate) mod sheet;
pub(super) mod unpack;
pub(crate) mod wrong_kind;
