//! Why a feed, or a flag's value, is refused. Each message ends with the remedy.

use std::io;

use enumd_config::{Code, Finding};
use itertools::Itertools;

use crate::row_error::BadRows;

/// Why a whole feed is refused.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read the file: {0}")]
    Read(io::Error),
    #[error("cannot write in the temporary folder: {0}; set TMPDIR to one with room")]
    TempFile(io::Error),
    /// An error from the caller's sink, or from `Options::stored`.
    #[error("{0}")]
    Sink(io::Error),
    #[error("the file is empty: check the export that made it")]
    Empty,
    #[error("the file is {0}, which cannot be imported: give CSV, XML, PDBI, .xlsx, .gz or .zip")]
    Unsupported(&'static str),
    #[error(
        "the file is an enumd backup, and no feed: restore it with `enumd restore`, or make a feed with `enumd numbers export`"
    )]
    Backup,
    #[error("the archive is cut off or damaged ({0}): fetch it again")]
    Damaged(String),
    #[error("the archive has several parts with numbers ({0}): import each as a file of its own")]
    SeveralParts(String),
    #[error(
        "this is an export of several layers: give it to `enumd numbers import` as it was exported or gzipped, or take one layer with --where layer=NAME"
    )]
    SeveralLayers,
    #[error("the file unpacks to more than {0}, which no real feed does: check where it came from")]
    TooLarge(String),
    #[error("line {line} is longer than {limit} bytes: check that this file is a feed")]
    LongLine { line: u64, limit: usize },
    /// The columns cannot be found, or do not make a feed.
    #[error("{0}")]
    Columns(String),
    /// A flag does not apply to this kind of file.
    #[error("{0}: leave the flag out, or check that this is the right file")]
    Flag(&'static str),
    #[error(
        "the file is a DNS zone (line {0}), whose digits run backwards and whose routes are in its \
         records: turn it into a script and a feed with `enumd convert`"
    )]
    Zone(u64),
    #[error(
        "the file is a DNS zone in BIND's raw format: make it text with `named-compilezone -f raw`, \
         and turn that into a script and a feed with `enumd convert`"
    )]
    RawZone,
    #[error("the XML cannot be read at line {line}: {cause}")]
    Xml { line: u64, cause: String },
    #[error("the file has more than {0}: split it")]
    Limit(String),
    /// The rows parse, but the result is implausible, so the file must have been misread.
    #[error("{}", .0.text)]
    Misread(Finding),
    /// The warnings, which `--strict` turns into an error.
    #[error("--strict allows no doubt; --allow CODE waives one kind:\n  {}", .0.iter().join("\n  "))]
    Strict(Vec<Finding>),
    #[error("the file is incomplete: {0}; fetch or export it again")]
    Incomplete(String),
    #[error(
        "the file says that it has {declared} rows, and has {found}: fetch it again or, if it \
         was edited on purpose, correct its count"
    )]
    Miscounted { declared: u64, found: u64 },
    #[error("the file has {0}")]
    BadRows(BadRows),
}

impl Error {
    /// The reasons for the refusal, each with its code.
    pub fn findings(&self) -> Vec<Finding> {
        let code = match self {
            Self::Strict(findings) => return findings.clone(),
            Self::Misread(finding) => finding.code,
            Self::Read(_) | Self::TempFile(_) | Self::Sink(_) => Code::Unreadable,
            Self::Empty => Code::EmptyFile,
            Self::Unsupported(_) | Self::Backup | Self::Zone(_) | Self::RawZone => Code::WrongKind,
            Self::Damaged(_) | Self::Xml { .. } => Code::Damaged,
            Self::SeveralParts(_) | Self::SeveralLayers => Code::SeveralParts,
            Self::TooLarge(_) | Self::LongLine { .. } | Self::Limit(_) => Code::TooLarge,
            Self::Columns(_) | Self::Flag(_) => Code::Columns,
            Self::Incomplete(_) | Self::Miscounted { .. } => Code::Incomplete,
            Self::BadRows(_) => Code::BadRows,
        };
        vec![code.with(self.to_string())]
    }

    /// The message with its code, which ends its first line.
    pub fn with_code(&self) -> String {
        let message = self.to_string();
        match (self, message.split_once(":\n")) {
            (Self::Strict(_), _) => message,
            (_, Some((first_line, rest))) => {
                format!("{first_line} [{}]:\n{rest}", self.findings()[0].code)
            }
            (_, None) => self.findings()[0].to_string(),
        }
    }
}

/// A reader that refuses a feed passes its [`Error`] up inside an `io::Error`.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Read)
    }
}

/// Why a flag's value is refused.
#[derive(Debug, thiserror::Error)]
pub enum OptionError {
    #[error("{0:?} is not FIELD=COLUMN, as in number=Phone, rn=3 or number=Area+Local")]
    Pair(String),
    #[error(
        "{0:?} is not a field: use number, start, end, prefix, rn, sp, operator, lsblset, action, count, effective or until"
    )]
    Field(String),
    #[error("the field {0} is given twice")]
    Repeated(&'static str),
    #[error("columns are counted from 1")]
    Position,
    #[error("{0:?} is not a country calling code, which has 1 to 3 digits, such as 1, 44 or 358")]
    Country(String),
    #[error("{0:?} is not WORD=set, WORD=delete or WORD=skip")]
    Action(String),
    #[error("the word {0:?} is given twice")]
    RepeatedWord(String),
    #[error("{0:?} is not COLUMN=VALUE or COLUMN!=VALUE, as in Status=Allocated or 2!=Free")]
    Condition(String),
    #[error("{0:?} is not a separator: give one character but a digit or a quote, or tab or space")]
    Separator(String),
    #[error("{0:?} is not 1 to 14 digits")]
    Digits(String),
    #[error(
        "{0:?} is not a format for dates: give dmy, mdy or ymd, or a pattern such as '%d/%m/%Y %H:%M'"
    )]
    DateFormat(String),
}
