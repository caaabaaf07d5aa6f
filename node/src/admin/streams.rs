//! What the HTTP and PDBI ports share: detecting TLS, and closing without losing the last reply.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

/// The first byte of every TLS connection: the record type of a handshake.
const TLS_HANDSHAKE: u8 = 0x16;
/// How long a closed connection is still read, so that a client that is still sending gets its refusal.
const LINGER: Duration = Duration::from_secs(2);

/// Whether the client speaks TLS. It waits for the first byte, and leaves it unread.
pub(super) async fn starts_with_tls(stream: &TcpStream) -> io::Result<bool> {
    let mut first = [0];
    stream.peek(&mut first).await?;
    Ok(first == [TLS_HANDSHAKE])
}

/// Closes the connection after draining it. Closing with bytes unread would reset it, and could
/// destroy a reply that is on its way.
pub(super) async fn linger(mut stream: TcpStream) -> io::Result<()> {
    stream.shutdown().await.ok();
    let mut unread = vec![0; 16 << 10];
    timeout(LINGER, async {
        while stream.read(&mut unread).await? > 0 {}
        Ok(())
    })
    .await?
}
