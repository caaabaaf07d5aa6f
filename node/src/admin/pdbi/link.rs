//! Requests and responses on a stream.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use enumd_pdbi::{Response, ReturnCode, iid_of};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::time::timeout;

/// The longest real request, with eight numbers and every attribute, has under 500.
const MAX_REQUEST_BYTES: usize = 4096;
/// How long a client may take to accept one response.
const SEND_TIMEOUT: Duration = Duration::from_secs(20);

/// Detects that a client has closed its end, even while its requests are still unread.
pub(super) struct HangUpDetector(OwnedFd);

impl HangUpDetector {
    pub(super) fn new(socket: impl AsFd) -> io::Result<Self> {
        socket.as_fd().try_clone_to_owned().map(Self)
    }

    pub(super) fn has_hung_up(&self) -> bool {
        let closed = PollFlags::from_bits_retain(nix::libc::POLLRDHUP);
        poll(&mut [PollFd::new(self.0.as_fd(), closed)], PollTimeout::ZERO) == Ok(1)
    }
}

pub(super) struct Link<S> {
    stream: BufReader<S>,
    /// The byte that ends each response.
    pub(super) end: u8,
    /// The `iid` of the request that is being answered.
    iid: Option<u32>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Link<S> {
    pub(super) fn new(stream: S) -> Self {
        Self { stream: BufReader::new(stream), end: 0, iid: None }
    }

    /// The next request, which ends at a NUL, a CR or an LF. `None` if the client has closed, or
    /// was refused for an overlong request.
    pub(super) async fn receive(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut request = Vec::new();
        loop {
            let buffer = self.stream.fill_buf().await?;
            if buffer.is_empty() {
                return Ok(None);
            }
            let end = buffer.iter().position(|byte| b"\0\r\n".contains(byte));
            request.extend_from_slice(&buffer[..end.unwrap_or(buffer.len())]);
            let taken = end.map_or(buffer.len(), |end| end + 1);
            self.stream.consume(taken);
            self.iid = iid_of(&request);
            if request.len() > MAX_REQUEST_BYTES {
                let reason = format!("A request has at most {MAX_REQUEST_BYTES} bytes");
                return self
                    .send(&ReturnCode::ParseFailed.with_reason(reason))
                    .await
                    .map(|()| None);
            } else if end.is_some() && !request.trim_ascii().is_empty() {
                return Ok(Some(request));
            }
        }
    }

    pub(super) async fn send(&mut self, response: &Response) -> io::Result<()> {
        let mut bytes = response.to_text(self.iid).into_bytes();
        bytes.push(self.end);
        let sending = async {
            self.stream.write_all(&bytes).await?;
            self.stream.flush().await
        };
        timeout(SEND_TIMEOUT, sending).await?
    }

    pub(super) async fn close(mut self) -> io::Result<()> {
        timeout(SEND_TIMEOUT, self.stream.shutdown()).await?
    }
}
