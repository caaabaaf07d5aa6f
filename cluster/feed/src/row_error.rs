//! Why a row is refused, and the list of refused rows. Each message ends with the remedy.

use std::fmt;

use enumd_config::{BlockError, HexDigitsError, NumberError};
use indexmap::IndexMap;

use crate::text::{self, rows};

/// A refusal shows enough bad rows to see the pattern.
pub(crate) const MAX_LISTED_WHEN_REFUSED: usize = 20;

/// Skipped rows and unknown operators are listed for someone to correct, up to a few megabytes.
pub(crate) const MAX_LISTED: usize = 10_000;

/// What is wrong with a row. It allocates no text, because a wrong flag can make every row bad.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum RowError {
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
    EnumName,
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
    DuplicateColumn,
    #[error(
        "there is both a prefix and a number or block; keep one, or name only one with --columns"
    )]
    PrefixAndNumber,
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
    TooManyColumns { found: usize, expected: usize },
    #[error(
        "spaces cut this row into {found} columns and the first into {expected}; put quotes round a \
         value that holds a space, or give another --separator"
    )]
    UnevenColumns { found: usize, expected: usize },
    #[error("the row ends before this column; complete it, with a separator for each empty value")]
    Short,
    #[error(
        "this cannot be read as a date; correct it, say how dates are written with --date-format, or pass \
         over the file's dates with --ignore-dates"
    )]
    Date,
    #[error("this row would never begin; remove it, or leave it out with --where")]
    NeverBegins,
    #[error(
        "this is a formula whose result is not stored; open the workbook in a spreadsheet program \
         and save it, or export its values"
    )]
    Formula,
    #[error("this row comes before the header; move the header above it")]
    BeforeHeader,
    #[error("{0}")]
    Command(&'static str),
}

/// The count of a file's bad rows, and the first of them.
#[derive(Debug, Default)]
pub struct BadRows {
    pub first: Vec<BadRow>,
    /// For each operator that is not known, its first row and its count of rows. They are not in `first`.
    operators: IndexMap<Vec<u8>, (BadRow, u64), foldhash::fast::RandomState>,
    pub count: u64,
}

impl BadRows {
    /// Counts a bad row, and lists it if fewer than `max_listed` are listed.
    pub(crate) fn push(&mut self, max_listed: usize, describe: impl FnOnce() -> BadRow) {
        self.count += 1;
        if self.first.len() < max_listed {
            self.first.push(describe());
        }
    }

    /// Counts a row whose operator is unknown. Each operator is listed once.
    pub(crate) fn push_operator(&mut self, name: &[u8], describe: impl FnOnce() -> BadRow) {
        /// Longer than any company's name, in any alphabet.
        const MAX_NAME_CHARS: usize = 300;
        self.count += 1;
        let name = &name[..name.len().min(4 * MAX_NAME_CHARS)];
        if let Some((_, count)) = self.operators.get_mut(name) {
            *count += 1;
        } else if self.operators.len() < MAX_LISTED {
            let value = text::display_up_to(name, MAX_NAME_CHARS).replace("\"\"", "\"");
            self.operators.insert(name.into(), (BadRow { value, ..describe() }, 1));
        }
    }
}

impl fmt::Display for BadRows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bad row{}:", self.count, if self.count == 1 { "" } else { "s" })?;
        self.first.iter().try_for_each(|row| write!(f, "\n  {row}"))?;
        let mut listed = self.first.len() as u64;
        for (row, count) in self.operators.values() {
            write!(f, "\n  {row} ({})", rows(*count))?;
            listed += count;
        }
        match self.count.saturating_sub(listed) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

#[derive(Debug)]
pub struct BadRow {
    /// From 1. In a workbook it is the sheet's row.
    pub line: u64,
    /// The column's position and header, or a PDBI parameter. `None` if the whole row is at fault.
    pub column: Option<String>,
    /// Cut short if it is long, with control characters escaped.
    pub value: String,
    /// What is wrong, and the remedy.
    pub problem: String,
}

impl BadRow {
    pub(crate) fn new(line: u64, column: Option<String>, value: &[u8], problem: &RowError) -> Self {
        Self { line, column, value: text::display(value), problem: problem.to_string() }
    }
}

impl fmt::Display for BadRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.line)?;
        if let Some(column) = &self.column {
            write!(f, ", {column}")?;
        }
        write!(f, ", \"{}\": {}", self.value, self.problem)
    }
}
