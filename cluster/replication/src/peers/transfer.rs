//! Streams a whole state from one card to another, in the snapshot format.
//!
//! The sender encodes its live state, not its file, so it is current and never passes on damage.
//! The receiver asks for each piece in turn, and decodes as it goes.

use std::io::{self, BufWriter, Read, Write};
use std::sync::Arc;

use serde_bytes::ByteBuf;
use tokio::sync::mpsc::error::{TryRecvError, TrySendError};
use tokio::sync::{Mutex, mpsc};

use super::link::Link;
use crate::environment::{has_threads, spawn_blocking};
use crate::format::{Reply, Request};
use crate::state::State;
use crate::storage::snapshot;

const PIECE_BYTES: usize = 1 << 20;

/// A queue between a task and a blocking thread. Without threads, it must hold the whole state.
fn piece_queue<T>() -> (mpsc::Sender<T>, mpsc::Receiver<T>) {
    mpsc::channel(if has_threads() { 2 } else { 1 << 20 })
}

/// The sending end, one for each connection.
#[derive(Default)]
pub(crate) struct OutgoingTransfer(Mutex<Option<mpsc::Receiver<Vec<u8>>>>);

struct PieceWriter(mpsc::Sender<Vec<u8>>);

impl Write for PieceWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let is_sent = match self.0.try_send(bytes.to_vec()) {
            Err(TrySendError::Full(piece)) => self.0.blocking_send(piece).is_ok(),
            sent => sent.is_ok(),
        };
        if is_sent { Ok(bytes.len()) } else { Err(io::ErrorKind::BrokenPipe.into()) }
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
            let (sender, pieces) = piece_queue();
            let out = BufWriter::with_capacity(PIECE_BYTES, PieceWriter(sender));
            drop(spawn_blocking(move || snapshot::write(&state, out)));
            pieces
        });
        Reply::Piece(ByteBuf::from(pieces.recv().await.unwrap_or_default()))
    }
}

struct PieceReader {
    pieces: mpsc::Receiver<io::Result<Vec<u8>>>,
    piece: io::Cursor<Vec<u8>>,
}

impl Read for PieceReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            let next = match self.pieces.try_recv() {
                Err(TryRecvError::Empty) => self.pieces.blocking_recv(),
                received => received.ok(),
            };
            self.piece = io::Cursor::new(next.transpose()?.unwrap_or_default());
        }
        self.piece.read(buffer)
    }
}

/// Asks for pieces until the last has come, a call has failed, or the reader has gone.
async fn fetch(link: Link, pieces: mpsc::Sender<io::Result<Vec<u8>>>) {
    loop {
        let piece = match link.call(Request::Pull).await {
            Ok(Reply::Piece(piece)) => Ok(piece.into_vec()),
            Ok(other) => Err(io::Error::other(other.into_cause())),
            Err(error) => Err(io::Error::other(error)),
        };
        let has_more = piece.as_ref().is_ok_and(|piece| !piece.is_empty());
        if pieces.send(piece).await.is_err() || !has_more {
            return;
        }
    }
}

/// Pulls and verifies the peer's state. `link` must be unused, since a connection carries only one
/// transfer.
pub(crate) async fn pull(link: Link) -> io::Result<State> {
    let (sender, pieces) = piece_queue();
    let reader = PieceReader { pieces, piece: io::Cursor::default() };
    if !has_threads() {
        fetch(link, sender).await;
        return snapshot::read(reader);
    }
    let ((), decoded) =
        tokio::join!(fetch(link, sender), spawn_blocking(|| snapshot::read(reader)));
    decoded?
}
