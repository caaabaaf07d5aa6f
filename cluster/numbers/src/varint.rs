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
    // Nearly all have one or two bytes, and a card reads tens of millions as it starts.
    let (value, rest) = match **bytes {
        [low @ ..0x80, ref rest @ ..] => (low.into(), rest),
        [low, high @ ..0x80, ref rest @ ..] => (u64::from(low & 0x7f) | u64::from(high) << 7, rest),
        _ => return leb128::read::unsigned(bytes).ok(),
    };
    *bytes = rest;
    Some(value)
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
    let (id, rest) = record.short_form();
    write(out, id)?;
    write(out, rest.into())?;
    write_attributes_if_any(out, record)
}

pub(crate) fn read_record(input: &mut impl Read) -> io::Result<Record> {
    let id = read(input)?;
    let rest = u32::try_from(read(input)?).map_err(|_| malformed_record())?;
    record_from(id, rest, input)
}

/// Writes what follows a record's two words: nothing for a short form, or else its attributes.
pub(crate) fn write_attributes_if_any(out: &mut impl Write, record: Record) -> io::Result<()> {
    if record.has_short_form() { Ok(()) } else { write_attributes(out, record) }
}

fn write_attributes(out: &mut impl Write, record: Record) -> io::Result<()> {
    write(out, record.attributes().count() as u64)?;
    for (tag, value) in record.attributes() {
        write(out, tag.into())?;
        write(out, value)?;
    }
    Ok(())
}

/// The record that begins with these two words. Its attributes, if they follow, are read from `input`.
pub(crate) fn record_from(id: u64, rest: u32, input: &mut impl Read) -> io::Result<Record> {
    if (id, rest) != Record::LIST_FOLLOWS {
        return Record::from_short_form(id, rest).ok_or_else(malformed_record);
    }
    let attributes = read_list(input, |input| {
        let tag = u32::try_from(read(input)?).map_err(|_| malformed_record())?;
        Ok((tag, read(input)?))
    })?;
    Record::from_attributes(&attributes).ok_or_else(malformed_record)
}

fn malformed_record() -> io::Error {
    invalid("a record is malformed")
}

#[cfg(test)]
mod tests {
    use enumd_config::{Entity, EntityKind};

    use super::*;

    #[test]
    fn a_record_is_read_from_its_list_of_attributes_and_an_unknown_tag_is_refused() {
        let (id, rest) = Record::LIST_FOLLOWS;
        for kind in [EntityKind::Rn, EntityKind::Sp] {
            let entity = Some(Entity { kind, id: "0d25".parse().unwrap() });
            let record = Record { entity, label_set: Some(0) };
            let mut list = Vec::new();
            write_attributes(&mut list, record).unwrap();
            assert_eq!(record_from(id, rest, &mut &list[..]).unwrap(), record);
        }
        assert!(record_from(id, rest, &mut &[1, 99, 0][..]).is_err());
    }
}
