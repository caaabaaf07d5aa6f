//! Why a feed, or one of its rows, is refused. Each message ends with the remedy.

use std::io;

use enumd_config::{BlockError, HexDigitsError, NumberError};

use super::BadRows;

/// Why a whole feed is refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot read the file: {0}")]
    Read(io::Error),
    #[error("cannot write in the temporary folder: {0}; set TMPDIR to one with room")]
    Spool(io::Error),
    /// The error that the sink returned, or `Options::stored`.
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
    #[error("the file unpacks to more than {0}, which no real feed does: check where it came from")]
    TooLarge(String),
    #[error("line {line} is longer than {limit} bytes: check that this file is a feed")]
    LongLine { line: u64, limit: usize },
    /// The columns cannot be found, or do not make a feed.
    #[error("{0}")]
    Columns(String),
    #[error("{0}: leave the flag out, or check that this is the right file")]
    Flag(&'static str),
    #[error(
        "the file is a DNS zone (line {0}), whose digits run backwards and whose routes are in its \
         records: turn it into a script and a feed with `enumd convert`"
    )]
    Zone(u64),
    #[error("the XML cannot be read at line {line}: {cause}")]
    Xml { line: u64, cause: String },
    #[error("the file has more than {0}: split it")]
    Limit(String),
    /// The rows can be read, and cannot mean what they would then say.
    #[error("{0}")]
    Misread(String),
    #[error("--strict allows no doubt:\n  {}", .0.join("\n  "))]
    Doubted(Vec<String>),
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

/// A reader that refuses a feed passes its [`Error`] up inside an `io::Error`.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Read)
    }
}

/// Why a flag's value is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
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

/// What is wrong with a row. It holds no text, as a wrong flag can make every row bad.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("{0}; correct it")]
    Number(#[from] NumberError),
    #[error(
        "{0}; correct it or, if the rows are prefixes, name the column with --columns prefix=COLUMN"
    )]
    TooShort(NumberError),
    #[error("{0}; correct its ends")]
    Block(#[from] BlockError),
    #[error(
        "{0}; if a spreadsheet took leading zeros from a joined column, export it again with the \
         column formatted as text"
    )]
    JoinedBlock(BlockError),
    #[error(
        "this is a range in one cell; put its ends in two columns, and name them with --columns start=,end="
    )]
    Range,
    #[error("this is a prefix; name its column with --columns prefix=COLUMN")]
    Wildcard,
    #[error("this is an ENUM name, whose digits run backwards; write the number itself")]
    Reversed,
    #[error("this is not an entity's id: {0}; correct it, or leave it empty for none")]
    Entity(#[from] HexDigitsError),
    #[error("this is a national number; give its country's calling code with --country")]
    National,
    #[error(
        "a spreadsheet turned this into scientific notation, and digits are lost; export it \
         again from the source, with the column formatted as text"
    )]
    Scientific,
    #[error(
        "a spreadsheet kept this as a number, which loses leading zeros, and here they count; \
         export it again from the source, with the column formatted as text"
    )]
    LostZeros,
    #[error("this reads as a date, a fraction or a negative number; write the digits alone")]
    NotDigits,
    #[error(
        "there is no number; give a number, a prefix, or both the start and the end of a block"
    )]
    NoTarget,
    #[error("there is both a number and a block; keep one, or name the columns with --columns")]
    TwoTargets,
    #[error("a row has one entity at most; keep one of rn, sp and operator")]
    TwoEntities,
    #[error("another column for this field differs; choose one by position with --columns")]
    Twin,
    #[error(
        "there is both a prefix and a number or block; keep one, or name only one with --columns"
    )]
    PrefixToo,
    #[error(
        "the record has several values for this; give --record the element that holds one, or name \
         the value by its path, as in Recipient/Id"
    )]
    SeveralValues,
    #[error("one of the joined columns is empty; fill it in")]
    EmptyPart,
    #[error("this operator is not in the --operators file; add it there")]
    UnknownOperator,
    #[error("this fits several operators in the --operators file; spell it there exactly as here")]
    AmbiguousOperator,
    #[error("an operator needs a name, and one entity only; correct or remove this row")]
    OperatorName,
    #[error("a label set is 0 to 65535; correct it, or leave it empty")]
    LabelSet,
    #[error(
        "an action is add, set or delete, or a usual word for one; say what this one means with --actions WORD=set|delete|skip"
    )]
    Action,
    #[error("a count is a whole number, the same wherever it is given; correct it")]
    Count,
    #[error(
        "the row has {found} columns and the header {expected}; put quotes round a value that \
         holds the separator"
    )]
    Wide { found: usize, expected: usize },
    #[error(
        "spaces cut this row into {found} columns and the first into {expected}; put quotes round a \
         value that holds a space, or give another --separator"
    )]
    Uneven { found: usize, expected: usize },
    #[error("the row ends before this column; complete it, with a separator for each empty value")]
    Short,
    #[error(
        "this cannot be read as a date; correct it, say how dates are written with --date-format, or pass \
         over the file's dates with --ignore-dates"
    )]
    Date,
    #[error("this row comes before the header; move the header above it")]
    BeforeHeader,
    #[error("{0}")]
    Command(&'static str),
}
