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
/// A frame may take any time to arrive, as long as no pause within it is longer than this.
const MID_FRAME_TIMEOUT: Duration = Duration::from_secs(10);
/// A frame starts with its length, as a little-endian `u32`.
const LENGTH_BYTES: usize = size_of::<u32>();
/// No more than this is allocated for a frame before its bytes have arrived.
const MAX_PREALLOCATED_BYTES: usize = 1 << 20;

/// Appends `value` to `bytes` as one frame.
pub(super) fn append(value: &impl Serialize, bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.extend([0; LENGTH_BYTES]);
    codec::encode_into(value, bytes);
    let length = (bytes.len() - start - LENGTH_BYTES) as u32;
    bytes[start..][..LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
}

pub(super) async fn send(out: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    out.write_all(bytes).await?;
    out.flush().await
}

/// Reads one frame. Sets `progress` whenever some of its bytes arrive.
pub(super) async fn receive<T: DeserializeOwned>(
    input: &mut (impl AsyncRead + Unpin),
    progress: &AtomicBool,
) -> io::Result<T> {
    let length = input.read_u32_le().await? as usize;
    if length > MAX_VALUE_BYTES {
        return Err(damaged(format!(
            "a frame of {length} bytes is over the limit of {MAX_VALUE_BYTES}"
        )));
    }
    let mut body = Vec::with_capacity(length.min(MAX_PREALLOCATED_BYTES));
    let mut input = input.take(length as u64);
    while body.len() < length {
        if timeout(MID_FRAME_TIMEOUT, input.read_buf(&mut body)).await?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        progress.store(true, Relaxed);
    }
    codec::decode(&body)
}

/// Sends this card's active format, and returns the peer's. Both sides start with this, so that
/// either can refuse a newer peer.
pub(super) async fn exchange_headers(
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
    append(value, &mut bytes);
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
            for (at, byte) in &changes {
                  *at.get_mut(&mut bytes) = *byte;
              }
            if let Ok(Request::Append { entries, .. }) = decode(&bytes) {
                for entry in &entries {
                      system.state.apply(entry);
                  }
                prop_assert!(system.state.verify());
            }
        }
    }
}
