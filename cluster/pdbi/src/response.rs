//! Responses. Clients search their text, so its spelling is exact.

use std::fmt::Display;

/// EPAP's return codes, the `rc` of a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReturnCode {
    Success = 0,
    InternalError = 1001,
    NotConnected = 1002,
    AlreadyConnected = 1003,
    ParseFailed = 1004,
    WriteUnavailable = 1005,
    NoWritePermission = 1006,
    NoMate = 1007,
    StandbySide = 1008,
    NoActiveTransaction = 1009,
    ActiveTransaction = 1010,
    WriteInReadTransaction = 1011,
    InvalidValue = 1012,
    NotFound = 1013,
    ConflictFound = 1014,
    PartialSuccess = 1016,
    NoUpdates = 1017,
    BadArguments = 1019,
    TooManyConnections = 1020,
    EntityNotFound = 1021,
    UnknownVersion = 1023,
    TransactionTooBig = 1029,
    EntityLimit = 1044,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    code: ReturnCode,
    /// The text inside `data (…)`.
    data: Option<String>,
}

impl ReturnCode {
    pub fn with(self, data: impl Display) -> Response {
        Response { code: self, data: Some(data.to_string()) }
    }

    pub fn with_reason(self, reason: impl Display) -> Response {
        self.with(format_args!("reason \"{}\"", quotable(reason.to_string().as_bytes())))
    }
}

impl From<ReturnCode> for Response {
    fn from(code: ReturnCode) -> Self {
        Self { code, data: None }
    }
}

/// `text`, shortened, with `?` for any character that could end its quotes, its brackets or the
/// response.
pub(crate) fn quotable(text: &[u8]) -> String {
    const MAX_CHARS: usize = 200;
    let is_plain = |byte: u8| (byte.is_ascii_graphic() || byte == b' ') && !b"\"()".contains(&byte);
    text.iter()
        .take(MAX_CHARS)
        .map(|&byte| if is_plain(byte) { byte.into() } else { '?' })
        .collect()
}

impl Response {
    /// The response's text, without its terminator.
    pub fn to_text(&self, iid: Option<u32>) -> String {
        let iid = iid.map(|iid| format!("iid {iid}, ")).unwrap_or_default();
        let data = self.data.as_ref().map(|data| format!(", data ({data})")).unwrap_or_default();
        format!("rsp ({iid}rc {}{data})", self.code as u16)
    }
}
