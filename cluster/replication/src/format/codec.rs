//! The one place that knows bincode, and the versioned header of every file and peer connection.

use std::io::{self, Read, Write};

use bincode::config;
use enumd_numbers::Chunk;
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use enumd_config::Format;

pub(crate) const HEADER_BYTES: usize = 16;
/// The most that one value may claim as it is decoded: an edit of full tables, with room to spare.
pub(crate) const MAX_VALUE_BYTES: usize = 64 << 20;
/// The same for a state without its numbers, with every table, feed and history at its limit.
const MAX_STATE_BYTES: usize = 1 << 30;

/// What a file or a connection is.
pub(crate) type Magic = [u8; 8];

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_into(value, &mut bytes);
    bytes
}

pub(crate) fn encode_into(value: &impl Serialize, bytes: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, bytes, config::standard())
        .expect("our types encode, and a vector takes any write");
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    decode_within::<T, MAX_VALUE_BYTES>(bytes)
}

fn decode_within<T: DeserializeOwned, const LIMIT: usize>(bytes: &[u8]) -> io::Result<T> {
    match bincode::serde::borrow_decode_from_slice(bytes, config::standard().with_limit::<LIMIT>())
    {
        Ok((value, used)) if used == bytes.len() => Ok(value),
        Ok(_) => Err(damaged("a value is followed by stray bytes")),
        Err(error) => Err(damaged(format!("a value cannot be decoded: {error}"))),
    }
}

/// Writes a part of a state, after its length.
pub(crate) fn write_value(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let bytes = encode(value);
    out.write_all(&(bytes.len() as u64).to_le_bytes())?;
    out.write_all(&bytes)
}

pub(crate) fn read_value<T: DeserializeOwned>(input: &mut impl Read) -> io::Result<T> {
    let mut length = [0; 8];
    input.read_exact(&mut length)?;
    let mut bytes = Vec::new();
    input.take(u64::from_le_bytes(length).min(MAX_STATE_BYTES as u64)).read_to_end(&mut bytes)?;
    decode_within::<_, MAX_STATE_BYTES>(&bytes)
}

/// The error for bytes that are not what was written.
pub(crate) fn damaged(what: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.into())
}

/// The magic, the version, and a checksum by which a newer version is told from a damaged one.
pub(crate) fn header(magic: &Magic, format: Format) -> [u8; HEADER_BYTES] {
    versioned_header(magic, format.into())
}

fn versioned_header(magic: &Magic, version: u32) -> [u8; HEADER_BYTES] {
    let mut header = [0; HEADER_BYTES];
    header[..8].copy_from_slice(magic);
    header[8..12].copy_from_slice(&version.to_le_bytes());
    let checksum = xxh3_64(&header[..12]) as u32;
    header[12..].copy_from_slice(&checksum.to_le_bytes());
    header
}

/// Gives the format, and what follows the header. A newer version is `Unsupported`.
pub(crate) fn check_header<'a>(magic: &Magic, bytes: &'a [u8]) -> io::Result<(Format, &'a [u8])> {
    let (found, rest) =
        bytes.split_first_chunk::<HEADER_BYTES>().ok_or_else(|| damaged("it is cut short"))?;
    let version = u32::from_le_bytes([found[8], found[9], found[10], found[11]]);
    if *found != versioned_header(magic, version) {
        return Err(damaged("it does not start as enumd writes it"));
    }
    let format = Format::try_from(version)
        .map_err(|newer| io::Error::new(io::ErrorKind::Unsupported, newer))?;
    Ok((format, rest))
}

/// Stores a persistent collection as a list. imbl's own form allocates whatever length the bytes claim.
pub(crate) mod as_list {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(crate) fn serialize<S: Serializer>(
        collection: impl IntoIterator<Item: Serialize>,
        out: S,
    ) -> Result<S::Ok, S::Error> {
        collection.into_iter().collect::<Vec<_>>().serialize(out)
    }

    pub(crate) fn deserialize<'de, C, D: Deserializer<'de>>(input: D) -> Result<C, D::Error>
    where
        C: IntoIterator<Item: Deserialize<'de>> + FromIterator<C::Item>,
    {
        Vec::<C::Item>::deserialize(input).map(C::from_iter)
    }
}

const CHUNK_MAGIC: &Magic = b"ENUMDCHK";

/// A chunk of a load, as the command line sends it to a card. It goes in the first format that
/// can hold it, so that any card takes it.
pub fn encode_chunk(chunk: &Chunk) -> Vec<u8> {
    let mut bytes = header(CHUNK_MAGIC, chunk.first_format()).to_vec();
    frame(chunk, &mut bytes);
    bytes
}

pub fn decode_chunk(bytes: &[u8]) -> io::Result<Chunk> {
    Ok(unframe(check_header(CHUNK_MAGIC, bytes)?.1)?.0)
}

/// A record's length and checksum.
pub(crate) const FRAME_BYTES: usize = 12;

/// Appends `value` with its length and checksum.
pub(crate) fn frame(value: &impl Serialize, bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.extend([0; FRAME_BYTES]);
    encode_into(value, bytes);
    let (head, body) = bytes[start..].split_at_mut(FRAME_BYTES);
    head[..4].copy_from_slice(&(body.len() as u32).to_le_bytes());
    head[4..].copy_from_slice(&xxh3_64(body).to_le_bytes());
}

/// The framed value at the start of `bytes`, and how many bytes it takes.
pub(crate) fn unframe<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<(T, usize)> {
    let whole = || {
        let (length, rest) = bytes.split_first_chunk()?;
        let (checksum, rest) = rest.split_first_chunk()?;
        let body = rest.get(..u32::from_le_bytes(*length) as usize)?;
        (xxh3_64(body) == u64::from_le_bytes(*checksum)).then_some(body)
    };
    let body = whole().ok_or_else(|| damaged("a record fails its checksum"))?;
    Ok((decode(body)?, FRAME_BYTES + body.len()))
}

/// A small file's bytes: two copies of `value`, each padded to `size`, so that a torn write or one
/// bad byte leaves a whole one.
pub(crate) fn two_copies(
    magic: &Magic,
    format: Format,
    value: &impl Serialize,
    size: usize,
) -> Vec<u8> {
    let mut copy = header(magic, format).to_vec();
    frame(value, &mut copy);
    copy.resize(copy.len().max(size), 0);
    copy.repeat(2)
}

pub(crate) fn either_copy<T: DeserializeOwned>(
    magic: &Magic,
    bytes: &[u8],
) -> io::Result<(Format, T)> {
    let read = |copy| {
        let (format, rest) = check_header(magic, copy)?;
        Ok((format, unframe(rest)?.0))
    };
    read(bytes).or_else(|error: io::Error| match error.kind() {
        io::ErrorKind::Unsupported => Err(error),
        _ => read(&bytes[bytes.len() / 2..]),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAGIC: &Magic = b"ENUMDTST";

    #[test]
    fn a_newer_version_is_told_from_damage() {
        let newer = check_header(MAGIC, &versioned_header(MAGIC, u32::from(Format::NEWEST) + 1))
            .unwrap_err();
        assert!(
            newer.kind() == io::ErrorKind::Unsupported
                && newer.to_string().contains("upgrade enumd")
        );
        let mut flipped = header(MAGIC, Format::V1);
        flipped[9] ^= 1;
        assert_eq!(check_header(MAGIC, &flipped).unwrap_err().kind(), io::ErrorKind::InvalidData);
    }

    #[test]
    fn one_bad_byte_leaves_a_whole_copy() {
        let bytes = two_copies(MAGIC, Format::V2, &"value", 64);
        for at in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[at] ^= 0x40;
            assert_eq!(
                either_copy::<String>(MAGIC, &altered).unwrap(),
                (Format::V2, "value".into())
            );
        }
        assert!(either_copy::<String>(MAGIC, &[0; 128]).is_err());
    }
}
