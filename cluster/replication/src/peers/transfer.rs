//! Streams a whole state from one card to another, in the snapshot format.
//!
//! The sender encodes its live state, not its file, so it is current and never passes on damage.
//! The receiver decodes as it goes, and asks for each piece in turn.

use std::io::{self, BufWriter, Read, Write};
use std::sync::Arc;

use serde_bytes::ByteBuf;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, mpsc};
use tokio::task::spawn_blocking;

use super::link::Link;
use crate::format::{Reply, Request};
use crate::state::State;
use crate::storage::snapshot;

const PIECE_BYTES: usize = 1 << 20;

/// The sending end, one for each connection.
#[derive(Default)]
pub(crate) struct OutgoingTransfer(Mutex<Option<mpsc::Receiver<Vec<u8>>>>);

struct PieceWriter(mpsc::Sender<Vec<u8>>);

impl Write for PieceWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.blocking_send(bytes.to_vec()).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl OutgoingTransfer {
    /// Returns the next piece. The first call starts encoding `state`; later calls ignore theirs.
    pub(crate) async fn next_piece(&self, state: Arc<State>) -> Reply {
        let mut pieces = self.0.lock().await;
        let pieces = pieces.get_or_insert_with(|| {
            let (sender, pieces) = mpsc::channel(2);
            spawn_blocking(move || {
                snapshot::write(&state, BufWriter::with_capacity(PIECE_BYTES, PieceWriter(sender)))
            });
            pieces
        });
        Reply::Piece(ByteBuf::from(pieces.recv().await.unwrap_or_default()))
    }
}

struct PieceReader {
    link: Link,
    runtime: Handle,
    piece: io::Cursor<Vec<u8>>,
}

impl Read for PieceReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            match self.runtime.block_on(self.link.call(Request::Pull)) {
                Ok(Reply::Piece(piece)) => self.piece = io::Cursor::new(piece.into_vec()),
                Ok(other) => return Err(io::Error::other(other.into_cause())),
                Err(error) => return Err(io::Error::other(error)),
            }
        }
        self.piece.read(buffer)
    }
}

/// Pulls and verifies the peer's state. `link` must be unused, since a connection carries only one
/// transfer.
pub(crate) async fn pull(link: Link) -> io::Result<State> {
    let reader = PieceReader { link, runtime: Handle::current(), piece: io::Cursor::default() };
    spawn_blocking(|| snapshot::read(reader)).await?
}
