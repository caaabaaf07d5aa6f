//! The encoding of the history and the schedule: integers in LEB128, and byte strings and lists
//! preceded by their length. Reading takes memory only in proportion to the input.

use std::io::{self, Read, Write};

use crate::Record;
use crate::decode::{eof_as_invalid, invalid};

#[inline]
pub(crate) fn write(out: &mut impl Write, value: u64) -> io::Result<()> {
    leb128::write::unsigned(out, value).map(drop)
}

#[inline]
pub(crate) fn push(bytes: &mut Vec<u8>, value: u64) {
    write(bytes, value).expect("a vector takes any write");
}

#[inline]
pub(crate) fn read(input: &mut impl Read) -> io::Result<u64> {
    leb128::read::unsigned(input).map_err(|error| match error {
        leb128::read::Error::IoError(cause) => eof_as_invalid(cause),
        leb128::read::Error::Overflow => invalid("an integer is too large"),
    })
}

/// Takes one integer from the front of `bytes`.
#[inline]
pub(crate) fn take(bytes: &mut &[u8]) -> Option<u64> {
    leb128::read::unsigned(bytes).ok()
}

pub(crate) fn write_bytes(out: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    write(out, bytes.len() as u64)?;
    out.write_all(bytes)
}

pub(crate) fn read_bytes(input: &mut impl Read) -> io::Result<Vec<u8>> {
    /// No more than this is allocated before the bytes have been read.
    const MAX_PREALLOCATED_BYTES: u64 = 16 << 20;
    let length = read(input)?;
    let mut bytes = Vec::with_capacity(length.min(MAX_PREALLOCATED_BYTES) as usize);
    if input.take(length).read_to_end(&mut bytes)? as u64 != length {
        return Err(invalid("the rows are cut off"));
    }
    bytes.shrink_to_fit();
    Ok(bytes)
}

pub(crate) fn read_list<R: Read, T>(
    input: &mut R,
    mut read_item: impl FnMut(&mut R) -> io::Result<T>,
) -> io::Result<Vec<T>> {
    (0..read(input)?).map(|_| read_item(input)).collect()
}

pub(crate) fn write_record(out: &mut impl Write, record: Record) -> io::Result<()> {
    let (id, rest) = record.words();
    write(out, id)?;
    write(out, rest.into())
}

pub(crate) fn read_record(input: &mut impl Read) -> io::Result<Record> {
    let id = read(input)?;
    let rest = read(input)?;
    let record = u32::try_from(rest).ok().and_then(|rest| Record::from_words(id, rest));
    record.ok_or_else(|| invalid("a record is malformed"))
}
