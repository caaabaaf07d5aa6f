//! From a file to lines of text, whatever it is packed in.

pub(super) mod decode;
pub(super) mod limits;
pub(super) mod lines;
mod sheet;
pub(super) mod unpack;
