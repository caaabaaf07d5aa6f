//! Length-prefixed values on a connection. TLS guards their integrity.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use crate::format::Format;
use crate::format::codec::{self, HEADER_BYTES, MAX_VALUE_BYTES, Magic, damaged};

const MAGIC: &Magic = b"ENUMDNET";
/// A frame may take any time to come, as long as it keeps coming.
const MID_FRAME_SILENCE: Duration = Duration::from_secs(10);

pub(super) fn push(value: &impl Serialize, bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.extend([0; 4]);
    codec::encode_into(value, bytes);
    let length = (bytes.len() - start - 4) as u32;
    bytes[start..][..4].copy_from_slice(&length.to_le_bytes());
}

pub(super) async fn send(out: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    out.write_all(bytes).await?;
    out.flush().await
}

/// Sets `heard` whenever bytes come.
pub(super) async fn receive<T: DeserializeOwned>(
    input: &mut (impl AsyncRead + Unpin),
    heard: &AtomicBool,
) -> io::Result<T> {
    let length = input.read_u32_le().await? as usize;
    if length > MAX_VALUE_BYTES {
        return Err(damaged(format!(
            "a frame of {length} bytes is over the limit of {MAX_VALUE_BYTES}"
        )));
    }
    let mut body = Vec::with_capacity(length.min(1 << 20));
    let mut input = input.take(length as u64);
    while body.len() < length {
        if timeout(MID_FRAME_SILENCE, input.read_buf(&mut body)).await?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        heard.store(true, Relaxed);
    }
    codec::decode(&body)
}

/// Each side starts with its active format, so that either can refuse a newer peer. Gives the peer's.
pub(super) async fn open(
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    active: Format,
) -> io::Result<Format> {
    send(stream, &codec::header(MAGIC, active)).await?;
    let mut header = [0; HEADER_BYTES];
    stream.read_exact(&mut header).await?;
    if header.starts_with(b"HTTP/") {
        return Err(io::Error::other(
            "this is a card's admin port; give its peer address, which by default has port 7053",
        ));
    }
    Ok(codec::check_header(MAGIC, &header)?.0)
}

pub(super) async fn send_one(
    out: &mut (impl AsyncWrite + Unpin),
    value: &impl Serialize,
) -> io::Result<()> {
    let mut bytes = Vec::new();
    push(value, &mut bytes);
    send(out, &bytes).await
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::format::codec::{decode, encode};
    use crate::format::{Request, Vote};
    use crate::state::tests::{System, port};

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), cases: 4000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn an_altered_frame_is_refused_or_leaves_the_state_sound(changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
            let mut system = System::default();
            let entries = vec![system.entry(port(12025550101, Some("12"))), system.entry(system.edit("ent-enum-acl:ipaddr=10.*.*.*"))];
            let vote = Vote { term: 1, candidate: 1, won: true };
            let mut bytes = encode(&Request::Append { vote, previous: None, entries, committed: None });
            changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
            if let Ok(Request::Append { entries, .. }) = decode(&bytes) {
                entries.iter().for_each(|entry| drop(system.state.apply(entry)));
                prop_assert!(system.state.verify());
            }
        }
    }
}
