//! Responses. Clients search their text, so its spelling is exact.

use std::fmt::Display;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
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
    code: Code,
    /// What stands in `data (…)`.
    data: Option<String>,
}

impl Code {
    pub fn with(self, data: impl Display) -> Response {
        Response { code: self, data: Some(data.to_string()) }
    }

    pub fn because(self, reason: impl Display) -> Response {
        self.with(format_args!("reason \"{}\"", quotable(reason.to_string().as_bytes())))
    }
}

impl From<Code> for Response {
    fn from(code: Code) -> Self {
        Self { code, data: None }
    }
}

/// Text that cannot end its quotes, its brackets or the response.
pub(crate) fn quotable(text: &[u8]) -> String {
    const LONGEST: usize = 200;
    let is_plain = |byte: u8| (byte.is_ascii_graphic() || byte == b' ') && !b"\"()".contains(&byte);
    text.iter().take(LONGEST).map(|&byte| if is_plain(byte) { byte.into() } else { '?' }).collect()
}

impl Response {
    /// Without the character that ends it.
    pub fn spell(&self, iid: Option<u32>) -> String {
        let iid = iid.map(|iid| format!("iid {iid}, ")).unwrap_or_default();
        let data = self.data.as_ref().map(|data| format!(", data ({data})")).unwrap_or_default();
        format!("rsp ({iid}rc {}{data})", self.code as u16)
    }
}
