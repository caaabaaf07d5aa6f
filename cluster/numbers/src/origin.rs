//! Who asked for a change, and how.

use std::io::{self, Read, Write};
use std::sync::Arc;

use crate::varint;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Origin {
    pub author: Arc<str>,
    /// The command, or the file's name.
    pub source: Arc<str>,
}

impl Origin {
    pub fn new(author: &str, source: &str) -> Self {
        Self { author: author.into(), source: source.into() }
    }

    pub(crate) fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        varint::write_bytes(out, self.author.as_bytes())?;
        varint::write_bytes(out, self.source.as_bytes())
    }

    pub(crate) fn read_from(input: &mut impl Read) -> io::Result<Self> {
        let mut text =
            || varint::read_bytes(input).map(|bytes| String::from_utf8_lossy(&bytes).into());
        Ok(Self { author: text()?, source: text()? })
    }
}
