//! Reading primitives and errors that all the stored forms share.

use std::io::{self, ErrorKind, Read};

pub(crate) fn invalid(fault: &'static str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, fault)
}

pub(crate) fn read_array<const N: usize>(input: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// Reports truncated input as invalid data, and passes any other error on.
pub(crate) fn eof_as_invalid(error: io::Error) -> io::Error {
    if error.kind() == ErrorKind::UnexpectedEof { invalid("the rows are cut off") } else { error }
}
